"""Bare-metal images: the runtime, a model and a board's folder, cross-compiled and cached."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from beatwire.export.c_model import c_array
from beatwire.export.cache import cached
from beatwire.host.firmware.builds import DEVICE_FOLDER, include_flags
from beatwire.host.firmware.tools import require, run_tool

RUNTIME = DEVICE_FOLDER / "c"
BOARDS = DEVICE_FOLDER / "boards"
BARE = BOARDS / "bare"
OPTIMISATION = "-Os"
_FLAGS = ("-std=c99", "-ffreestanding", "-ffunction-sections", "-fdata-sections")


@dataclass(frozen=True)
class Processor:
    compiler: str
    flags: tuple[str, ...]


PROCESSORS = {
    "cortex-m0": Processor("arm-none-eabi-gcc", ("-mcpu=cortex-m0", "-mthumb")),
    "cortex-m4": Processor("arm-none-eabi-gcc", ("-mcpu=cortex-m4", "-mthumb")),
    "rv32imac": Processor(
        "riscv64-unknown-elf-gcc", ("-march=rv32imac", "-mabi=ilp32", "-misa-spec=2.2")
    ),
}


def compile_command(cpu: str) -> list[str]:
    """The compiler with the flags that every image for this processor is built with."""
    processor = PROCESSORS[cpu]
    return [processor.compiler, *processor.flags, OPTIMISATION, *_FLAGS, *include_flags()]


def build_image(
    cpu: str, board: Path, model: bytes, sources: Sequence[Path] = (), flags: Sequence[str] = ()
) -> Path:
    """An ELF file of a board's C files and `memory.ld`, `sources`, the runtime and a model file."""
    command = compile_command(cpu)
    require(f"firmware for {cpu}", command[0])
    objects = _runtime_objects(command)
    own = [*sorted(board.glob("*.c")), *sources, BARE / "memory.c"]

    def build(folder: Path) -> None:
        for name, content in c_array(model).items():
            (folder / name).write_bytes(content)
        inputs = [*own, folder / "model_data.c", *sorted(objects.glob("*.o"))]
        linking = ["-nostdlib", "-Wl,--gc-sections", f"-L{BARE}", f"-T{board / 'memory.ld'}"]
        output = ["-o", "firmware.elf"]
        run_tool(
            [*command, "-I.", f"-I{BARE}", *linking, *inputs, *flags, "-lgcc", *output], folder
        )

    settings = [objects.name, *flags, repr(c_array(model))]
    read = [*own, *sorted(path for folder in (board, BARE) for path in folder.glob("*.[hl]*"))]
    return cached(board.name, settings, read, build) / "firmware.elf"


def _runtime_objects(command: list[str]) -> Path:
    def build(folder: Path) -> None:
        run_tool([*command, "-c", *sorted(RUNTIME.rglob("*.c"))], folder)

    compiler = Path(shutil.which(command[0]) or "")
    return cached("objects", command, [compiler, *sorted(RUNTIME.rglob("*.[ch]"))], build)
