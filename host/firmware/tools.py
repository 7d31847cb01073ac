"""The system tools that firmware needs, and the line that installs those that are missing."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

# Debian's and Ubuntu's packages.
PACKAGES = {
    "arm-none-eabi-gcc": "gcc-arm-none-eabi",
    "riscv64-unknown-elf-gcc": "gcc-riscv64-unknown-elf",
    "avr-gcc": "gcc-avr avr-libc",
    "arduino-builder": "arduino-builder arduino-core-avr",
    "qemu-system-arm": "qemu-system-arm",
    "qemu-system-riscv32": "qemu-system-misc",
    "qemu-system-avr": "qemu-system-misc",
}


def require(purpose: str, *programs: str) -> None:
    """Raise `OSError` with one install line for all the programs that are not on the path."""
    if missing := [program for program in programs if not shutil.which(program)]:
        packages = " ".join(PACKAGES[program] for program in missing)
        raise OSError(f"{purpose} needs {' and '.join(missing)}: sudo apt-get install {packages}")


def run_tool(command: Sequence[str | Path], folder: Path) -> None:
    """Run a build step in a folder, or raise `OSError` with what it said."""
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if result.returncode:
        said = (result.stdout + result.stderr).strip()
        if "region `FLASH' overflowed" in said:
            raise ValueError("the model is too large for this board's flash")
        raise OSError(f"the firmware did not build:\n{said[-3000:]}")
