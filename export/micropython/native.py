"""The C runtime as a .mpy native module, which stock MicroPython loads like any other.

The code is linked to run at any address, so the file needs only a few words filled in.
"""

import platform
import re
import shutil
import subprocess
import sys
from io import BytesIO
from pathlib import Path
from typing import Any

from elftools.elf.elffile import ELFFile

import beatwire.device
from beatwire.export.cache import cached

DEVICE_FOLDER = Path(beatwire.device.__file__).parent
NATMOD_FOLDER = DEVICE_FOLDER / "natmod"
MPY_VERSION = "6.3"

_ARM = "arm-none-eabi-gcc"
# Each architecture's number in a .mpy file, its compiler and its flags. MicroPython calls a
# Cortex-M3 armv7em too, so only those with an FPU are taken to have the DSP extension.
_TARGETS = {
    "x64": (2, "gcc", "-O2 -fcf-protection=none -static"),
    "armv6m": (4, _ARM, "-Os -mthumb -mcpu=cortex-m0"),
    "armv7m": (5, _ARM, "-Os -mthumb -mcpu=cortex-m3"),
    "armv7em": (6, _ARM, "-Os -mthumb -mcpu=cortex-m3"),
    "armv7emsp": (7, _ARM, "-Os -mthumb -mcpu=cortex-m4"),
    "armv7emdp": (8, _ARM, "-Os -mthumb -mcpu=cortex-m4"),
}
_FLAGS = (
    "-std=c99 -DBW_MICROPYTHON -fPIE -no-pie -ffreestanding -fno-stack-protector -nostdlib "
    "-ffunction-sections -fdata-sections -Wl,--gc-sections,--build-id=none"
)
_SMALL_INT_BITS = 31
_VIPER_CODE, _HAS_RELOCATIONS = 2, 0x10
# What the loader adds to a word: an address, or from 9 on an entry of the function table.
_OWN_ADDRESS, _NAMES, _FUNCTION_TABLE, _BUILT_IN_TYPE = 0, 6, 8, 9 + 81


def native_obstacle(architecture: str, mpy_version: str | None = None) -> str | None:
    """Why the native module cannot be built here for such a board, or None if it can."""
    if architecture not in _TARGETS:
        return f"there is no native module for {architecture}"
    if mpy_version not in (None, MPY_VERSION):
        return f"the native module needs .mpy format {MPY_VERSION}, of MicroPython 1.23 or later"
    if architecture == "x64" and (sys.platform, platform.machine()) != ("linux", "x86_64"):
        return "the native module for x64 is built only on Linux for x86-64"
    if not shutil.which(compiler := _TARGETS[architecture][1]):
        return f"the native module needs the compiler {compiler}"
    return None


def native_module(architecture: str) -> bytes:
    """The file `_native.mpy`."""
    number, compiler, flags = _TARGETS[architecture]
    folders = (DEVICE_FOLDER / "c", NATMOD_FOLDER)
    files = sorted(path for folder in folders for path in folder.rglob("*.[ch]"))
    files += [DEVICE_FOLDER / "boards" / "bare" / "memory.c", NATMOD_FOLDER / "module.ld"]
    command = [compiler, *flags.split(), *_FLAGS.split()]

    def build(folder: Path) -> None:
        includes = sorted({f"-I{path.parent}" for path in files if path.suffix == ".h"})
        sources = [path for path in files if path.suffix == ".c"]
        # Without it, calls and addresses of functions would go through a table.
        (folder / "hidden.h").write_text("#pragma GCC visibility push(hidden)\n")
        linking = [f"-T{NATMOD_FOLDER / 'module.ld'}", "-lgcc", "-o", "module.elf"]
        words: list[str | Path] = [*command, "-include", "hidden.h", *includes, *sources, *linking]
        result = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace")
        if result.returncode:
            raise OSError(f"the native module did not build:\n{result.stderr.strip()[-2000:]}")

    built = cached("natmod", command, [Path(shutil.which(compiler) or ""), *files], build)
    return _as_mpy(ELFFile(BytesIO((built / "module.elf").read_bytes())), number)


def _as_mpy(image: ELFFile, architecture: int) -> bytes:
    exports = re.findall(
        r"^ +(FUNCTION|SIZE)\((\w+)", (NATMOD_FOLDER / "module.c").read_text(), re.M
    )
    names = ["_native", *(name for _, name in exports)]
    sections: dict[str, Any] = {section.name: section for section in image.iter_sections()}
    symbols = {symbol.name: symbol["st_value"] for symbol in sections[".symtab"].iter_symbols()}
    table, strings, functions = (
        symbols[name] // (image.elfclass // 8) for name in ("function_table", "names", "functions")
    )
    fillings = [(table, _FUNCTION_TABLE), (strings, _NAMES)]
    for at in range(functions, functions + 3 * sum(kind == "FUNCTION" for kind, _ in exports), 3):
        fillings += [(at, _BUILT_IN_TYPE), (at + 2, _OWN_ADDRESS)]
    code = sections[".text"].data()
    major, minor = map(int, MPY_VERSION.split("."))
    return b"".join(
        [
            bytes([ord("M"), major, architecture << 2 | minor, _SMALL_INT_BITS, len(names), 0]),
            *(_number(len(name) << 1) + name.encode() + b"\0" for name in names),
            _number(len(code) << 3 | _VIPER_CODE) + code + _number(_HAS_RELOCATIONS),
            *(bytes([what << 1 | 1]) + _number(word << 1) for word, what in fillings),
            b"\xff",
        ]
    )


def _number(value: int) -> bytes:
    """Seven bits a byte, the highest first; the top bit says that more follow."""
    groups = [value >> shift & 0x7F for shift in range(0, max(value.bit_length(), 1), 7)]
    return bytes([*(group | 0x80 for group in groups[:0:-1]), groups[0]])
