import platform

import pytest
from conftest import skip_outside_ci
from release.format_2 import format_2
from release.pins import MODELS

from beatwire.device import load_model, save_model, store
from beatwire.export import export_model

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


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """Today's export of the released MLP: the runtimes as a user gets them."""
    folder = tmp_path_factory.mktemp("exported")
    export_model(MODELS["mlp"], folder)
    return folder


@pytest.fixture
def later_models(tmp_path_factory, monkeypatch):
    """`mlp` and `knn` are of format 2, whichever ones are shipped."""
    folder = tmp_path_factory.mktemp("shipped")
    for kind, released in store.RELEASED.items():
        current = load_model(kind)
        save_model(current if current.pipeline > 1 else format_2(kind), folder / f"{kind}.bwm")
        save_model(load_model(released), folder / f"{released}.bwm")
    monkeypatch.setattr(store, "SHIPPED_FOLDER", folder)
