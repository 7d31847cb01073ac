"""Writes the shared constants for the C and MicroPython runtimes: `make tables`."""

import re
import textwrap
from dataclasses import asdict
from pathlib import Path

from beatwire.device.reference import constants
from beatwire.device.reference.constants import EVENT_KINDS, FEATURE_NAMES
from beatwire.device.reference.limits import RANGES, Limits
from beatwire.device.reference.link import constants as link
from beatwire.device.reference.model import inputs, table
from beatwire.device.reference.model.released import SECOND_TABLE
from beatwire.device.reference.rhythm import constants as rhythm
from beatwire.device.reference.rhythm.first_pipeline import FIRST_RHYTHM

_DEVICE = Path(__file__).parent
_NOTICE = "Written by `make tables` from device/reference. Do not edit."


def arrays() -> dict[str, list[int]]:
    """FIRST_RHYTHM is laid out as in format 3. The SECOND ones are what format 2 leaves out."""
    bounds = [value for name in RANGES for value in (*RANGES[name], getattr(Limits(), name))]
    return {
        "LIMIT_BOUNDS": bounds,
        "LIMIT_BYTES": [byte for value in bounds for byte in value.to_bytes(2, "little")],
        "BEAT_FEATURES": [FEATURE_NAMES.index(name) for name in inputs.BEAT_FEATURES],
        "FIRST_RHYTHM": list(FIRST_RHYTHM.to_bytes()),
        "SECOND_TABLE": list(SECOND_TABLE.rows()),
        "SECOND_INPUTS": list(table.input_bytes(sum(SECOND_TABLE.inputs, ()))),
        "HIGHEST_SETTINGS": list(table.HIGHEST_SETTINGS.values()),
    }


def values() -> dict[str, int]:
    """Every whole number in the reference's constants modules, and the index of every name."""
    found: dict[str, int] = {}
    for module in (constants, link, rhythm, inputs, table):
        found |= {n: v for n, v in vars(module).items() if re.match("[A-Z]", n) and type(v) is int}
    for prefix, members in (
        ("LABEL", constants.LABELS),
        ("EVENT", EVENT_KINDS),
        ("CUE", constants.CUE_NAMES),
        ("FEATURE", FEATURE_NAMES),
        ("VERDICT", constants.VERDICTS),
        ("RHYTHM_CUE", inputs.RHYTHM_CUES),
        ("SETTING", tuple(table.HIGHEST_SETTINGS)),
        ("BEAT_OUTPUT", constants.BEAT_OUTPUTS),
        ("FRAME_OUTPUT", constants.FRAME_OUTPUTS),
        ("LIMIT", tuple(RANGES)),
    ):
        found |= {f"{prefix}_{name.upper()}": index for index, name in enumerate(members)}
        found[f"{prefix}_COUNT"] = len(members)
    for name, default in asdict(Limits()).items():
        for prefix, value in zip(("DEFAULT", "MIN", "MAX"), (default, *RANGES[name]), strict=True):
            found[f"{prefix}_{name.upper()}"] = value
    found |= {f"FLAG_{flag.name}": flag.value for flag in table.Flag}
    for name, names in zip(("FRAME", "BEAT", "VERDICT"), SECOND_TABLE.inputs, strict=True):
        found[f"SECOND_{name}_INPUTS"] = len(names)
    found["MODEL_MAGIC"] = int.from_bytes(constants.MODEL_MAGIC, "little")
    return found


def c_header() -> str:
    lines = [
        f"#define BW_{name} {value if value >= 0 else f'({value})'}"
        for name, value in values().items()
    ]
    for name, array in arrays().items():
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
    numbers, lists = values(), arrays()

    def number(line: re.Match[str]) -> str:
        return f"_{line[1]} = const({numbers[line[1]]})" if line[1] in numbers else line[0]

    def array(line: re.Match[str]) -> str:
        return _bytes_assignment(line[1], lists[line[1]]) if line[1] in lists else line[0]

    source = re.sub(r"^_(\w+) = const\(-?\d+\)", number, source, flags=re.M)
    return re.sub(r'^_(\w+) = (?:b".*"|\(\n(?:    b".*"\n)+\))', array, source, flags=re.M)


def generated_files() -> dict[Path, str]:
    """What each generated file should hold."""
    modules = sorted(
        path for name in ("micropython", "natmod") for path in (_DEVICE / name).rglob("*.py")
    )
    files = {path: micropython_source(path.read_text()) for path in modules}
    return files | {_DEVICE / "c" / "tables.h": c_header()}


if __name__ == "__main__":
    for path, text in generated_files().items():
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
