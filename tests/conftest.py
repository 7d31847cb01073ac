import os
import platform
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def skip_outside_ci(reason):
    if os.environ.get("CI") and SHARED.is_dir():
        pytest.fail(f"nothing may be skipped in CI: {reason}")
    pytest.skip(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of real databases; also sets BEATWIRE_DATA, so that `mitdb:ds1` resolves."""
    if not os.environ.get("BEATWIRE_DATA"):
        unpack = SHARED / "data" / "unpack"
        if not unpack.exists():
            skip_outside_ci("needs the real databases: set BEATWIRE_DATA")
        os.environ["BEATWIRE_DATA"] = subprocess.check_output([unpack], text=True).strip()
    return Path(os.environ["BEATWIRE_DATA"])


@pytest.fixture(scope="session")
def shared_inputs():
    """One real recording in the layouts of many devices."""
    if not (SHARED / "inputs").is_dir():
        skip_outside_ci("needs the sample files in ../shared/inputs")
    return SHARED / "inputs"


@pytest.fixture(scope="session")
def shared_faults(shared_inputs):
    """The same recording, in forms that once went wrong."""
    return SHARED / "faults"


@pytest.fixture(scope="session")
def need_tool():
    """`need_tool("qemu-system-arm", package="qemu-system-arm")` gives its path, or skips."""

    def find(program, package):
        path = shutil.which(program) or shutil.which(program, path="/usr/sbin")
        if path is None:
            skip_outside_ci(f"needs {program}: sudo apt-get install {package}")
        return path

    return find


@pytest.fixture
def cli(capsys):
    """`cli("analyze", path, "--out", folder)` gives (exit status, stdout, stderr)."""
    from beatwire.host.cli import main

    def call(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return call


ARM = {"arm-none-eabi-gcc": "gcc-arm-none-eabi", "qemu-system-arm": "qemu-system-arm"}
# Each target's programs, with their Debian packages.
TOOLS = {
    "qemu-m0": ARM,
    "qemu-m4": ARM,
    "qemu-rv32": {
        "riscv64-unknown-elf-gcc": "gcc-riscv64-unknown-elf",
        "qemu-system-riscv32": "qemu-system-misc",
    },
    "qemu-avr": {
        "arduino-builder": "arduino-builder arduino-core-avr",
        "avr-gcc": "gcc-avr avr-libc",
        "qemu-system-avr": "qemu-system-misc",
    },
}


@pytest.fixture(scope="session")
def need_target(need_tool):
    """`need_target("qemu-m0")` skips where that target cannot run."""

    def need(target):
        if target == "micropython" and platform.machine() != "x86_64":
            skip_outside_ci("needs MicroPython, which runs its machine code only on x86-64")
        for program, package in TOOLS.get(target, {}).items():
            need_tool(program, package=package)

    return need
