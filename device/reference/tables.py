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


def generated_files() -> dict[Path, str]:
    """What each generated file should hold."""
    return {_DEVICE / "c" / "tables.h": c_header()}


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text)
