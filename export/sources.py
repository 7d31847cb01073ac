"""A model with the source of a runtime, ready for a C or a MicroPython project."""

from pathlib import Path

import beatwire.device
from beatwire.device import Model, run
from beatwire.export.c_model import c_array
from beatwire.export.micropython.compiling import compiled_files
from beatwire.recordings.simulate import simulate

DEVICE_FOLDER = Path(beatwire.device.__file__).parent
_TEMPLATES = Path(__file__).parent / "templates"
_EXAMPLE_HZ = 360


def _read(folder: Path, *patterns: str) -> dict[str, bytes]:
    paths = sorted(path for pattern in patterns for path in folder.rglob(pattern))
    if not paths:
        raise FileNotFoundError(f"{folder} has no sources; reinstall beatwire")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def c_runtime() -> dict[str, bytes]:
    """The C runtime's sources, by file name: users get them in one folder."""
    sources = _read(DEVICE_FOLDER / "c", "*.c", "*.h")
    return {Path(name).name: content for name, content in sources.items()}


def _example_data(model: Model) -> dict[str, bytes]:
    samples = simulate(30, _EXAMPLE_HZ, s_share=0.1, v_share=0.1).recording.samples
    results = run(samples, _EXAMPLE_HZ, model)
    beats = zip(results.samples.tolist(), results.labels.tolist(), strict=True)
    rows = "".join(f"{sample / _EXAMPLE_HZ:.3f},{sample},{label}\n" for sample, label in beats)
    return {
        "example_ecg.txt": "".join(f"{sample}\n" for sample in samples.tolist()).encode(),
        "example_beats.csv": f"time_s,sample,label\n{rows}".encode(),
    }


def c_files(model: Model) -> dict[str, bytes]:
    """The runtime, the model, a CMake target, and an example with its input and output."""
    templates = _read(_TEMPLATES, "example.c", "CMakeLists.txt", "README.md")
    return c_runtime() | c_array(model.to_bytes(card=False)) | templates | _example_data(model)


def micropython_files(model: Model) -> dict[str, bytes]:
    """The package `beatwire`. The model is a binary file: as source it would fill the heap."""
    files = _read(DEVICE_FOLDER / "micropython", "*.py")
    files["model.bwm"] = model.to_bytes(card=False)
    return {f"beatwire/{name}": content for name, content in files.items()} | compiled_files(model)
