"""Writes the shared constants for the C and MicroPython runtimes: `make tables`."""

import importlib
import pkgutil
import re
import textwrap
from dataclasses import asdict
from pathlib import Path

from beatwire.device import reference
from beatwire.device.reference import constants, rhythm_tables
from beatwire.device.reference.limits import RANGES, Limits

_DEVICE = Path(constants.__file__).parents[1]
_NOTICE = "Written by `make tables` from device/reference. Do not edit."


def values() -> dict[str, int]:
    """Every whole number in the reference's constants modules, and the index of every name."""
    table: dict[str, int] = {}
    for module in pkgutil.iter_modules(reference.__path__):
        if module.name.endswith("constants"):
            names = vars(importlib.import_module(f"{reference.__name__}.{module.name}"))
            table |= {n: v for n, v in names.items() if re.match("[A-Z]", n) and type(v) is int}
    for prefix, members in (
        ("LABEL", constants.LABELS),
        ("EVENT", constants.EVENT_KINDS),
        ("CUE", constants.CUE_NAMES),
        ("FEATURE", constants.FEATURE_NAMES),
    ):
        table |= {f"{prefix}_{name.upper()}": index for index, name in enumerate(members)}
        table[f"{prefix}_COUNT"] = len(members)
    for name, default in asdict(Limits()).items():
        for prefix, value in zip(("DEFAULT", "MIN", "MAX"), (default, *RANGES[name]), strict=True):
            table[f"{prefix}_{name.upper()}"] = value
    table["MODEL_MAGIC"] = int.from_bytes(constants.MODEL_MAGIC, "little")
    return table | rhythm_tables.indices()


def c_header() -> str:
    lines = [
        f"#define BW_{name} {value if value >= 0 else f'({value})'}"
        for name, value in values().items()
    ]
    for name, array in rhythm_tables.arrays().items():
        rows = textwrap.wrap(", ".join(map(str, array)), 92)
        lines.append(" \\\n    ".join([f"#define BW_{name} {{", *rows]) + "}")
    guard = "#ifndef BW_TABLES_H\n#define BW_TABLES_H"
    return "\n".join([f"/* {_NOTICE} */", guard, "", *lines, "", "#endif", ""])


def _bytes_assignment(name: str, array: list[int]) -> str:
    escapes = "".join(f"\\x{value & 255:02x}" for value in array)
    line = f'_{name} = b"{escapes}"'
    if len(line) <= 100:
        return line
    rows = "".join(f'    b"{escapes[at : at + 92]}"\n' for at in range(0, len(escapes), 92))
    return f"_{name} = (\n{rows})"


def micropython_source(source: str) -> str:
    """A module with today's values in its `_NAME = const(n)` and `_NAME = b"..."` lines.

    MicroPython inlines a constant only within its module, and a module of them would fill the heap.
    """
    numbers, arrays = values(), rhythm_tables.arrays()

    def number(line: re.Match[str]) -> str:
        return f"_{line[1]} = const({numbers[line[1]]})" if line[1] in numbers else line[0]

    def array(line: re.Match[str]) -> str:
        return _bytes_assignment(line[1], arrays[line[1]]) if line[1] in arrays else line[0]

    source = re.sub(r"^_(\w+) = const\(-?\d+\)", number, source, flags=re.M)
    return re.sub(r'^_(\w+) = (?:b".*"|\(\n(?:    b".*"\n)+\))', array, source, flags=re.M)


def generated_files() -> dict[Path, str]:
    """What each generated file should hold."""
    modules = sorted((_DEVICE / "micropython").glob("*.py"))
    files = {path: micropython_source(path.read_text()) for path in modules}
    return files | {_DEVICE / "c" / "tables.h": c_header()}


if __name__ == "__main__":
    for path, text in generated_files().items():
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
