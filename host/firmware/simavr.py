"""What it takes to run a sketch on simavr's Mega 2560: the simulator, and both hex files."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

from beatwire.export.cache import cached
from beatwire.host.firmware.builds import c_compiler
from beatwire.host.firmware.images import BOARDS
from beatwire.host.firmware.sketches import AVR_CORE, build_sketch
from beatwire.host.firmware.tools import require, run_tool

AD8232_EXAMPLE = BOARDS / "arduino" / "examples" / "AD8232" / "AD8232.ino"
_BOOT_LOADER = AVR_CORE / "bootloaders" / "stk500v2" / "stk500boot_v2_mega2560.hex"


def simavr_command(
    model: bytes, sketch: Path = AD8232_EXAMPLE, flags: Sequence[str] = ()
) -> list[str]:
    """Up to the signal's file and rate, as device/boards/simavr/main.c takes them."""
    require("the target simavr", "arduino-builder", "avr-gcc")
    simulator = _build_simulator()
    image = build_sketch([sketch], model, flags)

    def convert(folder: Path) -> None:
        run_tool(["avr-objcopy", "-O", "ihex", "-R", ".eeprom", image, "sketch.hex"], folder)

    sketch_hex = cached("hex", [], [image], convert) / "sketch.hex"
    return [str(simulator), str(_BOOT_LOADER), str(sketch_hex)]


def _build_simulator() -> Path:
    compiler, source = c_compiler(), BOARDS / "simavr" / "main.c"
    header = b"#include <simavr/sim_avr.h>"
    if (
        not compiler
        or subprocess.run([*compiler, "-E", "-"], input=header, capture_output=True).returncode
    ):
        raise OSError("the target simavr needs its library: sudo apt-get install gcc libsimavr-dev")

    def build(folder: Path) -> None:
        run_tool([*compiler, "-O2", source, "-lsimavr", "-o", "mega2560"], folder)

    return cached("simavr", compiler, [source], build) / "mega2560"
