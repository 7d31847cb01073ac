"""Arduino sketches for the Mega 2560, built on the exported library and cached."""

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from beatwire.device import Model
from beatwire.export.arduino import arduino_files
from beatwire.export.cache import cached
from beatwire.host.firmware.tools import require, run_tool

_HARDWARE = Path("/usr/share/arduino/hardware")
AVR_CORE = _HARDWARE / "arduino" / "avr"
_BUILDER = Path("/usr/share/arduino-builder")
# avr-gcc's largest array.
_LARGEST_MODEL = 32767
# Debian's avr-gcc lacks a constant that the Arduino core uses.
_FLAGS = ("-DDECIMAL_DIG=__DECIMAL_DIG__",)


def build_sketch(files: Sequence[Path], model: bytes, flags: Sequence[str] = ()) -> Path:
    """An ELF file of a sketch, its `.ino` first, on the library with a model file."""
    require("firmware for the Mega 2560", "arduino-builder", "avr-gcc")
    if not AVR_CORE.is_dir():
        raise OSError(
            "firmware for the Mega 2560 needs a core: sudo apt-get install arduino-core-avr"
        )
    if len(model) > _LARGEST_MODEL:
        raise ValueError(f"the model has {len(model):,} bytes; an AVR takes {_LARGEST_MODEL:,}")
    library = arduino_files(Model.from_bytes(model))
    sketch = Path(files[0].stem, files[0].name)
    contents = {Path("libraries/Beatwire", name): content for name, content in library.items()}
    contents |= {sketch.parent / path.name: path.read_bytes() for path in files}

    def build(folder: Path) -> None:
        with tempfile.TemporaryDirectory(prefix="beatwire-") as name:
            scratch = Path(name)
            for path, content in contents.items():
                (scratch / path).parent.mkdir(parents=True, exist_ok=True)
                (scratch / path).write_bytes(content)
            (scratch / "build").mkdir()
            options: dict[str, list[object]] = {
                "hardware": [_HARDWARE, _BUILDER],
                "tools": [_BUILDER],
                "libraries": [scratch / "libraries"],
                "fqbn": ["arduino:avr:mega:cpu=atmega2560"],
                "build-path": [scratch / "build"],
                "prefs": [f"compiler.cpp.extra_flags={' '.join([*_FLAGS, *flags])}"],
            }
            words = [f"-{option}={value}" for option, values in options.items() for value in values]
            run_tool(["arduino-builder", "-compile", *words, scratch / sketch], scratch)
            shutil.copy(scratch / "build" / f"{sketch.name}.elf", folder / "firmware.elf")

    compiler = Path(shutil.which("avr-gcc") or "")
    return cached("mega2560", [*flags, repr(contents)], [compiler], build) / "firmware.elf"
