"""A Cortex-M image in Unicorn, whose functions can be called and their instructions counted."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import unicorn
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection
from unicorn import arm_const as arm

_CORES = {"cortex-m0": arm.UC_CPU_ARM_CORTEX_M0, "cortex-m4": arm.UC_CPU_ARM_CORTEX_M4}
_ARGUMENTS = (arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_R2, arm.UC_ARM_REG_R3)
# As in device/boards/meter/memory.ld.
_FLASH_BYTES, _RAM, _RAM_BYTES = 4 << 20, 0x20000000, 64 << 10
_RETURN = _FLASH_BYTES - 4
_UNUSED_STACK = b"\xa5"
# A Thumb instruction has two halves if its first has this high byte or more.
_WIDE = 0xE8


class Machine:
    """Counts each instruction that the core issues, those that an IT block skips included."""

    def __init__(self, image: Path, cpu: str) -> None:
        self.core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self.core.ctl_set_cpu_model(_CORES[cpu])
        self.core.mem_map(0, _FLASH_BYTES, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        self.core.mem_map(_RAM, _RAM_BYTES, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        self.flash_bytes = self.static_bytes = 0
        self.instructions = 0  # of the last call
        self._load(image)
        self._stack_room = _RAM_BYTES - self.static_bytes
        self.core.mem_write(_RAM + self.static_bytes, _UNUSED_STACK * self._stack_room)
        self._lengths: dict[tuple[int, int], int] = {}
        self._runs: Counter[tuple[int, int]] = Counter()
        self._trail: list[tuple[int, int]] = []
        note = self._trail.append
        self.core.hook_add(unicorn.UC_HOOK_BLOCK, lambda _, at, size, __: note((at, size)))

    def _load(self, image: Path) -> None:
        with image.open("rb") as file:
            elf = ELFFile(file)
            for section in elf.iter_sections():
                if section["sh_flags"] & SH_FLAGS.SHF_ALLOC and section["sh_size"]:
                    self.core.mem_write(section["sh_addr"], section.data())
                    self.flash_bytes += section["sh_size"] * (section["sh_type"] != "SHT_NOBITS")
                    self.static_bytes += section["sh_size"] * (section["sh_addr"] >= _RAM)
            tables = [s for s in elf.iter_sections() if isinstance(s, SymbolTableSection)]
            symbols = [symbol for table in tables for symbol in table.iter_symbols()]
        self.addresses: dict[str, int] = {symbol.name: symbol["st_value"] for symbol in symbols}
        self._functions = sorted(
            (s["st_value"] & ~1, s.name) for s in symbols if s["st_info"]["type"] == "STT_FUNC"
        )

    def write(self, variable: str, data: bytes) -> None:
        self.core.mem_write(self.addresses[variable], data)

    def read(self, variable: str, size: int) -> bytes:
        return bytes(self.core.mem_read(self.addresses[variable], size))

    def watch(self, callback: str, size: int, receive: Callable[[bytes], None]) -> None:
        """Whenever the image calls `callback`, pass on what its second argument points to."""

        def on_call(*_: object) -> None:
            receive(bytes(self.core.mem_read(self.core.reg_read(arm.UC_ARM_REG_R1), size)))

        address = self.addresses[callback] & ~1
        self.core.hook_add(unicorn.UC_HOOK_CODE, on_call, begin=address, end=address)

    def call(self, function: str, *arguments: int) -> int:
        """Run a function to its return, and give its result."""
        for register, value in zip(_ARGUMENTS, arguments, strict=False):
            self.core.reg_write(register, value)
        self.core.reg_write(arm.UC_ARM_REG_SP, _RAM + _RAM_BYTES)
        self.core.reg_write(arm.UC_ARM_REG_LR, _RETURN | 1)
        self.core.emu_start(self.addresses[function] | 1, _RETURN)
        runs = Counter(self._trail)
        self._trail.clear()
        for block in runs.keys() - self._lengths.keys():
            self._lengths[block] = self._length(*block)
        self._runs.update(runs)
        self.instructions = sum(count * self._lengths[block] for block, count in runs.items())
        return int(self.core.reg_read(arm.UC_ARM_REG_R0))

    def _length(self, address: int, size: int) -> int:
        code = self.core.mem_read(address, size)
        at = count = 0
        while at < size:
            at += 4 if code[at + 1] >= _WIDE else 2
            count += 1
        return count

    def take_profile(self) -> Counter[str]:
        """Instructions by function, since the last time."""
        profile: Counter[str] = Counter()
        for block, count in self._runs.items():
            index = bisect_right(self._functions, block[0], key=lambda function: function[0])
            profile[self._functions[index - 1][1]] += count * self._lengths[block]
        self._runs.clear()
        return profile

    @property
    def stack_bytes(self) -> int:
        """The deepest that any call has written, in whole words."""
        stack = self.core.mem_read(_RAM + self.static_bytes, self._stack_room)
        return -(-len(stack.lstrip(_UNUSED_STACK)) // 4) * 4
