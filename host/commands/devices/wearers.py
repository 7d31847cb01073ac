"""The monitor's configuration file: for each wearer a source, a model and alarm limits."""

import argparse
import math
import tomllib
from pathlib import Path
from typing import Any

from beatwire.host.commands.limits import LIMIT_FIELDS

VERSION = 1
_TEXTS = ("port", "replay", "model", "lead", "send")
_NUMBERS = ("baud", "fs", "gain", *LIMIT_FIELDS)
_WHOLE = ("baud", "bradycardia", "tachycardia", "vt-beats", "vt-rate")


def read_wearers(path: str, flags: argparse.Namespace) -> dict[str, argparse.Namespace]:
    """Each wearer's settings, as the flags with the file's values in their place."""
    try:
        file = tomllib.loads(Path(path).read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not TOML in UTF-8: {error}") from None
    if (version := file.pop("version", VERSION)) != VERSION:
        raise ValueError(f"{path} has version {version!r}; this beatwire reads version {VERSION}")
    wearers = file.pop("wearers", None)
    if file or not wearers or not isinstance(wearers, dict):
        found = f"has {next(iter(file))!r} outside a wearer" if file else "names no wearer"
        raise ValueError(f"{path} {found}; give each a section, such as [wearers.anna]")
    settings = {}
    for name, own in wearers.items():
        try:
            values = _checked(own, Path(path).parent)
        except ValueError as error:
            raise ValueError(f"{path}, wearer {name!r}: {error}") from None
        unset = {"port": None, "replay": None, "model": None}
        settings[name] = argparse.Namespace(**vars(flags) | unset | values)
    return settings


def _checked(own: Any, folder: Path) -> dict[str, Any]:
    from beatwire.device.store import is_shipped_name

    if not isinstance(own, dict):
        raise ValueError("it is no section")
    values = {}
    for spelled, value in own.items():
        key = spelled.replace("_", "-")
        if key not in _TEXTS + _NUMBERS:
            raise ValueError(f"there is no setting {spelled!r}; use {', '.join(_TEXTS + _NUMBERS)}")
        if key in _TEXTS and not (isinstance(value, str) and value):
            raise ValueError(f"{key} is {value!r}; give text in quotes")
        kinds = (int,) if key in _WHOLE else (int, float)
        if key in _NUMBERS and not (type(value) in kinds and 0 < value < math.inf):
            raise ValueError(
                f"{key} is {value!r}; give a {'whole ' * (key in _WHOLE)}number above 0"
            )
        values[LIMIT_FIELDS.get(key, key)] = value
    if values.get("send", "signal") not in ("signal", "events"):
        raise ValueError(f"send is {values['send']!r}; use signal or events")
    if "port" in values and "replay" in values:
        raise ValueError("it has both a port and a replay")
    if "model" in values and not is_shipped_name(values["model"]):
        values["model"] = str(folder / values["model"])
    # Otherwise it may name a record of a database.
    beside = folder / values.get("replay", "")
    if "replay" in values and (beside.exists() or Path(f"{beside}.hea").exists()):
        values["replay"] = str(beside)
    return values
