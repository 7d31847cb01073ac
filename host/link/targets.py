"""The devices that beatwire can start by name."""

import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial

from beatwire.device import Model
from beatwire.device.native import extension
from beatwire.host.firmware.builds import build_c_device, c_compiler
from beatwire.host.link.processes import Adc, c_device, micropython_device, simavr_device

# Each takes a model file's bytes and an optional ADC, and gives a port's name while it runs.
Launcher = Callable[[bytes, Adc | None], AbstractContextManager[str]]


def _qemu(target: str) -> Launcher:
    def start(model: bytes, adc: Adc | None) -> AbstractContextManager[str]:
        # Imported here because the firmware's modules build on this package.
        from beatwire.host.link.qemu import qemu_device

        return qemu_device(target, model, adc)

    return start


EMULATED: dict[str, Launcher] = {
    "c": c_device,
    "micropython": micropython_device,
    "micropython-native": partial(micropython_device, native=True),
    **{name: _qemu(name) for name in ("qemu-m0", "qemu-m4", "qemu-rv32", "qemu-avr")},
    "simavr": simavr_device,
}


def can_emulate() -> bool:
    """Whether the target `c` can run here: it needs a working compiler and a pseudo-terminal."""
    if sys.platform == "win32" or not (extension() and c_compiler()):
        return False
    try:
        for end in os.openpty():
            os.close(end)
        build_c_device()
    except (OSError, AttributeError):
        return False
    return True


def is_port(target: str) -> bool:
    """Whether a target looks like a serial port or a pyserial URL."""
    return "/" in target or "\\" in target or target.upper().startswith("COM")


def launch(target: str, model: Model, adc: Adc | None = None) -> AbstractContextManager[str]:
    """Start an emulated device and give its port. A port is given back as it is."""
    if target in EMULATED:
        return EMULATED[target](model.to_bytes(card=False), adc)
    if not is_port(target):
        raise ValueError(f"there is no device {target!r}; give a port, or {', '.join(EMULATED)}")
    return nullcontext(target)
