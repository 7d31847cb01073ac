"""A MicroPython board's files and REPL, through mpremote."""

import ast
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from beatwire.host.link.errors import LinkError

# In the order of their numbers in a .mpy file.
_ARCHITECTURES = (
    *(None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc", "rv64imc"),
)
# MicroPython as a process on a computer: it has no flash, and runs no main.py by itself.
_PROCESSES = ("linux", "darwin")
_START_UP_S = 5
_SLOWEST_BYTES_A_SECOND = 500
_MARK = "beatwire:"

# An interrupted program may have left the root of the flash, and an interrupted mpremote its file
# `f` open.
_DESCRIBE = f"""
import os, sys
if sys.platform not in {_PROCESSES}:
    mounted = sys.platform not in ('rp2', 'esp32') and 'flash' in os.listdir('/')
    os.chdir('/flash' if mounted else '/')
if hasattr(globals().get('f'), 'close'):
    f.close()
i = sys.implementation
return sys.platform, getattr(i, '_machine', ''), tuple(i.version), getattr(i, '_mpy', 0)
"""
_CHECKSUMS = """
from binascii import crc32
sums = []
for path in {paths!r}:
    total = 0
    with open(path, 'rb') as file:
        while data := file.read(256):
            total = crc32(data, total)
    sums.append(total)
return sums
"""


@dataclass(frozen=True)
class Firmware:
    """What a board says of its MicroPython. `architecture` is None if it runs no machine code."""

    platform: str
    machine: str
    version: str
    mpy_version: str
    architecture: str | None

    @property
    def is_process(self) -> bool:
        return self.platform in _PROCESSES


class Remote:
    """Each call interrupts what the board is running, and leaves it at the REPL."""

    def __init__(self, port: str, timeout_s: float) -> None:
        self.port, self.timeout_s = port, timeout_s

    def describe(self) -> Firmware:
        """Ask the board what it is, and go to the folder where it looks for main.py."""
        platform, machine, version, mpy = self.call(_DESCRIBE)
        number = mpy >> 10 & 15
        architecture = _ARCHITECTURES[number] if number < len(_ARCHITECTURES) else None
        release = ".".join(map(str, version[:3]))
        return Firmware(platform, machine, release, f"{mpy & 255}.{mpy >> 8 & 3}", architecture)

    def call(self, body: str) -> Any:
        """Run a function's body on the board, and give what it returns: a Python literal."""
        indented = "".join(f" {line}\n" for line in body.strip().splitlines())
        output = self._run(["exec", f"def _():\n{indented}print({_MARK!r}, repr(_()))\ndel _"])
        try:
            return ast.literal_eval(output.rpartition(_MARK)[2].strip().splitlines()[0])
        except (ValueError, SyntaxError, IndexError):
            raise LinkError(f"the board on {self.port} answered {output[-200:]!r}") from None

    def list(self, folder: str) -> Sequence[str]:
        """The names in a folder, or none if there is no such folder."""
        return self.call(
            f"import os\ntry:\n return os.listdir({folder!r})\nexcept OSError:\n return []"
        )

    def read(self, path: str) -> bytes:
        with tempfile.TemporaryDirectory(prefix="beatwire-") as scratch:
            size = self.call(f"import os\nreturn os.stat({path!r})[6]")
            self._run(["cp", f":{path}", "file"], size, scratch)
            data = Path(scratch, "file").read_bytes()
        self._check({path: data})
        return data

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write files in order. None is replaced until all have arrived whole."""
        spares = {f"{path}.part": data for path, data in files.items()}
        try:
            with tempfile.TemporaryDirectory(prefix="beatwire-") as scratch:
                words: list[str] = []
                for number, (path, data) in enumerate(spares.items()):
                    Path(scratch, str(number)).write_bytes(data)
                    words += ["cp", "-f", str(number), f":{path}", "+"]
                self._run(words[:-1], sum(map(len, files.values())), scratch)
            self._check(spares)
        except LinkError:
            with suppress(LinkError):
                self.call(
                    f"import os\nfor path in {[*spares]!r}:\n"
                    " try:\n  os.remove(path)\n except OSError:\n  pass"
                )
            raise
        self.rename(dict(zip(spares, files, strict=True)))

    def rename(self, new_paths: Mapping[str, str]) -> None:
        self.call(f"import os\nfor pair in {[*new_paths.items()]!r}:\n os.rename(*pair)")

    def _check(self, files: Mapping[str, bytes]) -> None:
        """The REPL has no checksums of its own."""
        sums = self.call(_CHECKSUMS.format(paths=[*files]))
        for (path, data), theirs in zip(files.items(), sums, strict=True):
            if theirs != zlib.crc32(data):
                raise LinkError(f"{path} was damaged on the line to {self.port}: try again")

    def _run(self, words: Sequence[str], size: int = 0, folder: str | None = None) -> str:
        port = str(Path(self.port).absolute()) if Path(self.port).exists() else self.port
        # Without `resume` mpremote resets the board, which ends MicroPython as a process.
        command = [sys.executable, "-P", "-m", "mpremote", "connect", f"port:{port}", "resume"]
        limit_s = _START_UP_S + self.timeout_s + size / _SLOWEST_BYTES_A_SECOND
        try:
            result = subprocess.run(
                [*command, *words],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=limit_s,
            )
        except subprocess.TimeoutExpired:
            raise LinkError(f"mpremote got no answer from {self.port} in {limit_s:.0f} s") from None
        output = result.stdout.decode(errors="replace")
        if result.returncode:
            lines = (result.stderr.decode(errors="replace").strip() or output).strip().splitlines()
            raise LinkError(f"mpremote failed on {self.port}: {''.join(lines[-1:])}")
        return output
