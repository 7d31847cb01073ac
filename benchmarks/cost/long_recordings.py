"""Time and peak memory of `beatwire analyze` on days of ECG, beside sleepecg's beat detector.

    python benchmarks/cost/long_recordings.py [--days 1 10] [--formats wfdb edf npy csv]

The ECG is ten simulated minutes, repeated. Ten days of CSV take 7 GB of temporary disk space.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import edfio
import numpy as np

from beatwire.recordings import simulate

FS = 250
SECONDS = 600
SAMPLES = simulate(SECONDS, FS).recording.samples.astype("<i2")
MEMORY_BUDGET_MB = 400
# The peer holds the whole signal, so ten days would need several GB.
PEER_DAYS = 1
PEER = (
    "import sys, sleepecg, wfdb; record = wfdb.rdrecord(sys.argv[1]); "
    "print(len(sleepecg.detect_heartbeats(record.p_signal[:, 0], record.fs)))"
)


def append(path: Path, content: bytes, repeats: int) -> None:
    with path.open("ab") as file:
        file.writelines([content] * repeats)


def write_wfdb(folder: Path, repeats: int) -> Path:
    (folder / "long.hea").write_text(f"long 1 {FS} {repeats * len(SAMPLES)}\nlong.dat 16 1000\n")
    append(folder / "long.dat", SAMPLES.tobytes(), repeats)
    return folder / "long"


def write_edf(folder: Path, repeats: int) -> Path:
    content = edfio.Edf([edfio.EdfSignal(SAMPLES / 1000, FS, label="ECG")]).to_bytes()
    path = folder / "long.edf"
    path.write_bytes(content[:236] + f"{repeats * SECONDS:<8}".encode() + content[244:512])
    append(path, content[512:], repeats)
    return path


def write_npy(folder: Path, repeats: int) -> Path:
    path = folder / "long.npy"
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (repeats * len(SAMPLES),)}
        np.lib.format.write_array_header_1_0(file, header)
    append(path, (SAMPLES / 1000).astype("<f4").tobytes(), repeats)
    return path


def write_csv(folder: Path, repeats: int) -> Path:
    rows = [f".{n % FS * 1000 // FS:03},{value}\n" for n, value in enumerate(SAMPLES.tolist())]
    seconds = [["", *rows[start : start + FS]] for start in range(0, len(rows), FS)]
    path = folder / "long.csv"
    with path.open("w") as file:
        file.write("time_s,ecg_uV\n")
        file.writelines(str(s).join(seconds[s % SECONDS]) for s in range(repeats * SECONDS))
    return path


WRITERS = {"wfdb": write_wfdb, "edf": write_edf, "npy": write_npy, "csv": write_csv}


def measure(words: Sequence[object]) -> tuple[float, float, str]:
    """CPU seconds, peak MB and output of one Python process."""
    with subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{words} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return usage.ru_utime + usage.ru_stime, peak, output


def show(what: str, days: float, seconds: float, peak: float, beats: int) -> None:
    print(f"{what:24}{days:6g}{seconds:9.1f}{peak:9.0f}{beats:10}", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", nargs="+", type=float, default=[1, 10])
    parser.add_argument("--formats", nargs="+", choices=WRITERS, default=list(WRITERS))
    args = parser.parse_args()
    print(f"{'':24}{'days':>6}{'CPU s':>9}{'peak MB':>9}{'beats':>10}")
    highest = 0.0
    for form in args.formats:
        for days in args.days:
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                path = WRITERS[form](folder, max(1, round(days * 86400 / SECONDS)))
                command = ["-m", "beatwire.host", "analyze", path, "--out", folder, "--fs", FS]
                seconds, peak, _ = measure(command)
                beats = (folder / "long.beats.csv").read_bytes().count(b"\n") - 1
                show(f"beatwire, {form}", days, seconds, peak, beats)
                highest = max(highest, peak)
                if form == "wfdb" and days <= PEER_DAYS:
                    seconds, peak, output = measure(["-c", PEER, path])
                    show("wfdb + sleepecg", days, seconds, peak, int(output))
    return int(highest > MEMORY_BUDGET_MB)


if __name__ == "__main__":
    sys.exit(main())
