"""The settings that put a MicroPython board's link on Bluetooth."""

import json
import re
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from beatwire.host.deploy.mpremote import Remote

_SETTINGS, _BONDS = "radio.json", "bonds.json"
VERSION = 1
# With the flags, a longer name would not fit an advertisement.
_NAME = re.compile(r"[A-Za-z0-9_.-]{1,26}")
_CAN_PAIR = """
try:
 import bluetooth
except ImportError:
 return None
return hasattr(bluetooth.BLE(), 'gap_passkey')
"""


@dataclass(frozen=True)
class RadioWish:
    """`bluetooth` is a name, True for any name, False for none, or None to change nothing."""

    bluetooth: str | bool | None
    allow_changes: bool

    def __post_init__(self) -> None:
        if isinstance(self.bluetooth, str) and not _NAME.fullmatch(self.bluetooth):
            raise ValueError(
                f"{self.bluetooth!r} is no name for Bluetooth: use up to 26 letters from A to Z, "
                "digits, _ . or -"
            )
        if self.allow_changes and not self.bluetooth:
            raise ValueError("--allow-changes goes with --bluetooth")


def radio_files(
    remote: Remote, wish: RadioWish, on_step: Callable[[str], object]
) -> dict[str, bytes]:
    """What to install. The passkey and the name are kept, so that paired hosts go on working."""
    if not wish.bluetooth:
        return {}
    if (pairs := remote.call(_CAN_PAIR)) is None:
        raise ValueError(
            f"the MicroPython on {remote.port} has no bluetooth module: take a board with a "
            "radio, such as a Pico W or an ESP32, and the firmware that is made for it"
        )
    old = _old_settings(remote)
    name = old.get("name") or f"bw-{secrets.token_hex(2)}"
    settings = {
        "version": VERSION,
        "name": name if wish.bluetooth is True else wish.bluetooth,
        "passkey": old.get("passkey") or 100_000 + secrets.randbelow(900_000),
        "allow_changes": wish.allow_changes,
    }
    on_step(f"On Bluetooth it will be ble://{settings['name']}")
    if pairs:
        on_step(
            f"Pair with it within two minutes of its start. The passkey is {settings['passkey']}"
        )
    else:
        who = ", and" if wish.allow_changes else ". Only the cable can"
        on_step(
            "This MicroPython cannot pair. ANYONE IN RANGE can read the ECG, and stop or occupy "
            f"the stream{who} replace its model and change its limits"
        )
    return {_SETTINGS: json.dumps(settings).encode()}


def _old_settings(remote: Remote) -> dict[str, Any]:
    if _SETTINGS not in remote.list("beatwire"):
        return {}
    try:
        return dict(json.loads(remote.read(f"beatwire/{_SETTINGS}")))
    except (ValueError, TypeError):
        return {}


def remove_radio(remote: Remote, on_step: Callable[[str], object]) -> None:
    names = [name for name in remote.list("beatwire") if name in (_SETTINGS, _BONDS)]
    remote.call(f"import os\nfor name in {names!r}:\n os.remove('beatwire/' + name)")
    on_step("Bluetooth is off, and its passkey and pairings are forgotten")
