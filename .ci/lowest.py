"""Checks the lower bounds in pyproject.toml, by installing exactly those versions and using them.

Each bound must therefore name a release. The environment stays in build/lowest.
"""

import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "build" / "lowest"
# wfdb writes the FLAC record, which beatwire then needs wfdb to read.
WRITE_RECORDINGS = """
import edfio, numpy, wfdb
from beatwire.recordings import simulate, write_recording

ecg = simulate(60, 250, v_share=0.1).recording
write_recording(ecg, "plain")
wfdb.wrsamp(
    "flac", ecg.fs, ["mV"], ["II"], d_signal=ecg.samples[:, None],
    fmt=["516"], adc_gain=[200], baseline=[0],
)
signal = edfio.EdfSignal(ecg.millivolts(), ecg.fs, label="ECG", physical_dimension="mV")
edfio.Edf([signal]).write("night.edf")
numpy.savetxt("watch.csv", ecg.samples, fmt="%d")
"""
COMMANDS = [
    "analyze plain flac night.edf watch.csv --fs 250 --out results",
    "export --model mlp --out mlp",
    "export --model knn --out knn",
    "verify plain --model mlp --model knn --target c --target onnx --target micropython",
    "verify --golden mlp/golden/vectors.bwg --target c",
]


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    pins = []
    for dependency in project["dependencies"]:
        if ">=" not in dependency.partition(";")[0]:
            sys.exit(f"{dependency} has no lower bound")
        pins.append(dependency.replace(">=", "==", 1))
    return pins


def run(program: str, *words: str | Path) -> None:
    if subprocess.run([FOLDER / "bin" / program, *words], cwd=FOLDER).returncode:
        sys.exit(f"{program} failed with the lowest versions, in {FOLDER}")


def main() -> None:
    pins = lowest_versions()
    venv.create(FOLDER, clear=True, symlinks=True, with_pip=True)
    run("pip", "install", "--quiet", "--disable-pip-version-check", ROOT, *pins)
    run("python", "-c", WRITE_RECORDINGS)
    for command in COMMANDS:
        print(f"$ beatwire {command}", flush=True)
        run("beatwire", *command.split())
    print("The lowest versions work.")


if __name__ == "__main__":
    main()
