"""Firmware in QEMU, with its UART on a pseudo-terminal and a recording for its ADC."""

import logging
import os
import select
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from elftools.elf.elffile import ELFFile

from beatwire.device.reference.results import sample_step
from beatwire.host.firmware.images import BARE, BOARDS, PROCESSORS, build_image
from beatwire.host.firmware.sketches import build_sketch
from beatwire.host.firmware.tools import require
from beatwire.host.link.errors import LinkError
from beatwire.host.link.ports import known_boot
from beatwire.host.link.processes import Adc

# As in device/boards/bare/recording.h.
_RECORDING = struct.Struct("<IIIHH")
# What the boards' timers can count.
_SLOWEST_TIMER_HZ = 31
_BOOT_S = 10
_AVR_READABLE_BYTES, _LEAST_ROOM = 64 << 10, 1 << 10
# QEMU ends when this shell's input does, so it cannot outlive a host that is killed. A line wakes
# its event loop, which otherwise may never notice that the firmware has turned its receiver on.
_TETHER = '"$@" & while read -r _; do kill -ALRM $!; done; kill -KILL $!; wait'


@dataclass(frozen=True)
class Board:
    folder: str
    cpu: str | None  # None for the Arduino
    emulator: tuple[str, ...]  # the command, up to the image's name
    recording: range | None  # its addresses, as in memory.ld; None for after the program
    fastest_hz: int  # the most samples a second that the emulated UART keeps up with


TARGETS = {
    "qemu-m0": Board(
        "microbit",
        "cortex-m0",
        ("qemu-system-arm", "-M", "microbit", "-kernel"),
        recording=range(0x28000, 0x40000),
        fastest_hz=4000,
    ),
    "qemu-m4": Board(
        "mps2-an386",
        "cortex-m4",
        ("qemu-system-arm", "-M", "mps2-an386", "-kernel"),
        recording=range(0x21000000, 0x22000000),
        fastest_hz=4000,
    ),
    "qemu-rv32": Board(
        "riscv-virt",
        "rv32imac",
        ("qemu-system-riscv32", "-M", "virt", "-bios", "none", "-kernel"),
        recording=range(0x81000000, 0x82000000),
        fastest_hz=4000,
    ),
    "qemu-avr": Board(
        "mega2560",
        None,
        ("qemu-system-avr", "-M", "mega2560", "-bios"),
        recording=None,
        fastest_hz=2000,
    ),
}


def build_firmware(target: str, model: bytes) -> Path:
    """The image that `qemu_device` boots for a model file."""
    board = TARGETS[target]
    folder = BOARDS / board.folder
    if board.cpu is None:
        return build_sketch(
            [*sorted(folder.glob("*.ino")), *sorted(folder.glob("*.S")), BARE / "recording.h"],
            model,
        )
    shared = [BARE / "main.c", BARE / "slots.c"]
    return build_image(board.cpu, folder, model, shared, ["-DRECORDED_ADC"])


@contextmanager
def qemu_device(target: str, model: bytes, adc: Adc | None = None) -> Iterator[str]:
    """Build and boot a target with a model file's bytes, and give the name of its port."""
    if sys.platform == "win32":
        raise OSError("emulated devices need pseudo-terminals, which Windows lacks: use WSL")
    board = TARGETS[target]
    builders = [PROCESSORS[board.cpu].compiler] if board.cpu else ["arduino-builder", "avr-gcc"]
    require(f"the target {target}", *builders, board.emulator[0])
    image = build_firmware(target, model)
    room = board.recording or _after_sketch(image)
    with tempfile.TemporaryDirectory(prefix="beatwire-") as folder:
        Path(folder, "recording").write_bytes(_recording(target, adc, len(room)))
        loader = f"loader,file=recording,addr={room.start},force-raw=on"
        command = [*board.emulator, str(image), "-device", loader]
        with emulate(command, Path(folder)) as port:
            yield port


def _after_sketch(image: Path) -> range:
    with image.open("rb") as file:
        elf = ELFFile(file)
        used = sum(s["sh_size"] for s in elf.iter_sections() if s.name in (".text", ".data"))
    if (excess := used + _LEAST_ROOM - _AVR_READABLE_BYTES) > 0:
        raise ValueError(f"the model is {excess:,} bytes too large for QEMU's Mega 2560")
    return range(used, _AVR_READABLE_BYTES)


def _recording(target: str, adc: Adc | None, room: int) -> bytes:
    if adc is None:
        return bytes(_RECORDING.size)
    sample_step(adc.fs)
    if not len(adc.samples):
        raise ValueError("the recording has no samples")
    board = TARGETS[target]
    samples = np.asarray(adc.samples[: (room - _RECORDING.size) // 2], "<i2")
    if len(samples) < len(adc.samples):
        logging.getLogger(__name__).warning(
            "%s has room for %.0f s of the recording, and plays those in a loop",
            target,
            len(samples) / adc.fs,
        )
    timer_hz = max(min(round(adc.fs * adc.speed), board.fastest_hz), _SLOWEST_TIMER_HZ)
    gain = round(adc.counts_per_mv or 0)
    header = (len(samples), round(adc.fs * 1000), timer_hz, gain if 0 < gain < 2**16 else 0)
    return _RECORDING.pack(*header, adc.events_only) + samples.tobytes()


@contextmanager
def emulate(command: Sequence[str], folder: Path) -> Iterator[str]:
    """Run QEMU with no console or network, and give the pseudo-terminal of its first UART.

    QEMU's own `-serial pty` drops what a device says until it notices a host, once a second.
    """
    import tty

    device_end, host_end = os.openpty()
    uart = ["-add-fd", f"fd={device_end},set=1", "-serial", "pipe:/dev/fdset/1"]
    with open(host_end, "rb", 0), tempfile.TemporaryFile() as log:
        with open(device_end, "rb", 0):
            tty.setraw(host_end)
            os.set_blocking(device_end, False)
            process = subprocess.Popen(
                ["sh", "-c", _TETHER, "sh", *command, "-nodefaults", "-display", "none", *uart],
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                pass_fds=[device_end],
                process_group=0,
            )
        with process:
            if process.stdin and select.select([host_end], [], [], _BOOT_S)[0]:
                os.write(process.stdin.fileno(), b"\n")
            try:
                with known_boot(os.ttyname(host_end)) as port:
                    yield port
            except LinkError as error:
                log.seek(0)
                lines = log.read().decode(errors="replace").splitlines()
                if last_words := "\n".join(line for line in lines if "warning" not in line):
                    raise LinkError(f"{error}\n{last_words[-2000:]}") from error
                raise
