"""Time, memory and file size of `beatwire report` on days of ECG, beside NeuroKit2.

    python benchmarks/cost/report_speed.py [--days 1 3] [--keep DIR]

The ECG is the 48 two-lead records of mitdb end to end (24 h 4 min at 360 Hz), repeated for more
days: far more shapes and episodes than one wearer has. The peer, `neurokit2.ecg_process`, finds
and delineates beats but writes no report; it gets the first ten minutes of one lead.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from beatwire.recordings import find_recordings, read_leads

FS = 360
DAY_BUDGET_S, DAY_BUDGET_MB = 30, 10
PEER_S = 600
PEER = (
    "import sys, neurokit2, wfdb; "
    f"signal = wfdb.rdrecord(sys.argv[1], sampto={PEER_S * FS}).p_signal[:, 0]; "
    f"neurokit2.ecg_process(signal, sampling_rate={FS})"
)


def write_days(folder: Path, days: int) -> Path:
    frames = 0
    with (folder / "long.dat").open("wb") as file:
        for path in find_recordings("mitdb") * days:
            leads = [lead.samples - round(lead.zero) for lead in read_leads(path)]
            frames += len(leads[0])
            file.write(np.column_stack(leads).astype("<i2").tobytes())
    signals = "".join(f"long.dat 16 200 16 0 0 0 0 {lead}\n" for lead in ("MLII", "V1"))
    (folder / "long.hea").write_text(f"long 2 {FS} {frames}\n{signals}")
    return folder / "long"


def measure(*words: str | Path) -> tuple[float, str]:
    """Run Python on one thread; gives its CPU seconds, and all figures as text."""
    started = time.monotonic()
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    child = subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{words} failed")
    cpu_s, wall_s = usage.ru_utime + usage.ru_stime, time.monotonic() - started
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return cpu_s, f"{cpu_s:5.1f} s CPU  {wall_s:5.1f} s wall  {peak_mb:5.0f} MB of memory"


def main() -> int:
    parser = argparse.ArgumentParser(description="The speed and size of a long report.")
    parser.add_argument("--days", type=int, nargs="+", default=[1, 3])
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the reports here")
    args = parser.parse_args()
    within_budget = True
    with tempfile.TemporaryDirectory() as folder:
        for days in args.days:
            record = write_days(Path(folder), days)
            page = Path(args.keep or folder, f"days-{days}.html")
            cpu_s, figures = measure("-m", "beatwire.host", "report", record, "--out", page)
            size_mb = page.stat().st_size / 1e6
            print(f"{f'beatwire, {24 * days} h':20}{figures}  {size_mb:.1f} MB of HTML", flush=True)
            within_budget &= days > 1 or (cpu_s < DAY_BUDGET_S and size_mb < DAY_BUDGET_MB)
        print(f"{f'NeuroKit2, {PEER_S // 60} min':20}{measure('-c', PEER, record)[1]}")
    return 0 if within_budget else 1


if __name__ == "__main__":
    sys.exit(main())
