"""The MicroPython runtime, compiled by mpy-cross for one kind of board."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import beatwire.device
from beatwire.device import Model
from beatwire.export.micropython.native import NATMOD_FOLDER, native_module, native_obstacle
from beatwire.export.micropython.pack import pack

RUNTIME_FOLDER = Path(beatwire.device.__file__).parent / "micropython"
# What boards build on. They stay modules of their own, so they cost RAM only where used.
_BOARD_HELPERS = ("console", "sampler", "radio", "relay")
# Pico, Cortex-M3, Pico 2 and STM32, ESP32, ESP32-C3, and MicroPython on a PC.
_USUAL_ARCHITECTURES = ("armv6m", "armv7m", "armv7emsp", "xtensawin", "rv32imc", "x64")


def compiled_files(model: Model) -> dict[str, bytes]:
    """The package `beatwire` with a model in it, for each of the usual architectures."""
    data = {"model.bwm": model.to_bytes(card=False)}
    return {
        f"compiled/{architecture}/beatwire/{name}": content
        for architecture in _USUAL_ARCHITECTURES
        for name, content in (
            _usual_runtime(architecture, not native_obstacle(architecture)) | data
        ).items()
    }


@cache
def _usual_runtime(architecture: str, native: bool) -> dict[str, bytes]:
    return compile_runtime(architecture, native=native)


def describe_runtime(architecture: str, mpy_version: str | None = None) -> str:
    """Which of the two runtimes such a board gets, and why."""
    obstacle = native_obstacle(architecture, mpy_version)
    return f"viper, as {obstacle}" if obstacle else "the native module"


def describe_usual_runtimes() -> dict[str, str]:
    return {architecture: describe_runtime(architecture) for architecture in _USUAL_ARCHITECTURES}


def compile_runtime(
    architecture: str,
    mpy_version: str | None = None,
    folder: Path = RUNTIME_FOLDER,
    *,
    native: bool = False,
) -> dict[str, bytes]:
    """The files of the compiled package `beatwire`, by name.

    `architecture` is as `mpy-cross -march` names it; `mpy_version` is the board's .mpy format,
    such as "6.3", and by default the newest. With `native` the C runtime does the work.
    """
    # The packed modules' line numbers would lead nowhere.
    flags = ["-O3"]
    if architecture == "x64" and not native:
        # On a PC objects are twice a board's size, but machine code is off the heap.
        flags += ["-X", "emit=native"]
    files = {
        f"{name}.mpy": compile_module(source, name, architecture, mpy_version, flags)
        for name, source in pack(folder, NATMOD_FOLDER if native else None).items()
    }
    if native:
        files["_native.mpy"] = native_module(architecture)
    for name in _BOARD_HELPERS:
        own = NATMOD_FOLDER / f"{name}.py"
        source = (own if native and own.exists() else folder / own.name).read_text()
        files[f"{name}.mpy"] = compile_module(source, name, architecture, mpy_version)
    return files


def compile_module(
    source: str,
    name: str,
    architecture: str,
    mpy_version: str | None = None,
    flags: Sequence[str] = (),
) -> bytes:
    """One module as a .mpy file."""
    with tempfile.TemporaryDirectory(prefix="beatwire-") as scratch:
        folder = Path(scratch)
        (folder / f"{name}.py").write_text(source, encoding="utf-8")
        command = [_compiler(mpy_version, folder), f"-march={architecture}", *flags, f"{name}.py"]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if result.returncode:
            reason = (result.stdout + result.stderr).strip()
            raise ValueError(f"mpy-cross cannot compile {name}.py for {architecture}:\n{reason}")
        return (folder / f"{name}.mpy").read_bytes()


def _compiler(mpy_version: str | None, scratch: Path) -> str:
    import mpy_cross

    newest = Path(mpy_cross.mpy_cross)
    for program in [newest, *sorted(newest.parent.glob("archive/v1.2*/mpy-cross*"), reverse=True)]:
        path = str(program)
        if not os.access(path, os.X_OK):  # as its wheel may leave it, where we cannot write
            path = shutil.copy(path, str(scratch))
            os.chmod(path, 0o700)
        if not mpy_version:
            return path
        banner = subprocess.run([path, "--version"], capture_output=True, text=True).stdout
        if banner.strip().endswith(f"mpy v{mpy_version}"):
            return path
    raise ValueError(
        f"the board takes .mpy format {mpy_version}, which the installed mpy-cross cannot write: "
        "update the board's MicroPython, or run `pip install --upgrade mpy-cross`"
    )
