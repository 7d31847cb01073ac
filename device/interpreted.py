"""The MicroPython runtime under CPython, in place of the extension where that was not built.

The reference cannot take a stream in pieces. This can, with the same results, but slowly.
"""

import builtins
import ctypes
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from beatwire.device.reference.constants import LABELS

_FOLDER = Path(__file__).parent / "micropython"
_LABEL_AT = 4 + 2 * len(LABELS)


def _pointer(kind: Any, target: Any) -> Any:
    """Like viper's, an array of ctypes cuts what is stored in it to size."""
    view = memoryview(target)
    array = kind * (view.nbytes // ctypes.sizeof(kind))
    return array.from_buffer_copy(target) if view.readonly else array.from_buffer(target)


_POINTERS = {
    "ptr8": partial(_pointer, ctypes.c_uint8),
    "ptr16": partial(_pointer, ctypes.c_uint16),
    "ptr32": partial(_pointer, ctypes.c_uint32),
}


def _viper(function: Any) -> Callable[..., Any]:
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    kinds = enumerate(map(function.__annotations__.get, names))
    casts = [(at, kind) for at, kind in kinds if kind in _POINTERS.values()]

    def call(*given: Any) -> Any:
        values = list(given)
        for at, cast in casts:
            values[at] = cast(values[at])
        return function(*values)

    return call if casts else function


def _import(name: str, importer: Any, _: Any = None, __: Any = (), level: int = 0) -> Any:
    if level:
        return _module(".".join([*importer["__name__"].split(".")[:-level], name]))
    return SimpleNamespace(viper=_viper, const=int) if name == "micropython" else __import__(name)


@cache
def _module(name: str) -> Any:
    module, path = ModuleType(name), _FOLDER / f"{name.replace('.', '/')}.py"
    vars(module)["__builtins__"] = vars(builtins) | _POINTERS | {"__import__": _import}
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


class _Sink:
    """Packs records as device/_native.c does."""

    def __init__(self) -> None:
        self.records = [bytearray() for _ in range(6)]

    def beat(self, record: bytearray) -> None:
        scores, label, features = record[4:_LABEL_AT], record[_LABEL_AT], record[_LABEL_AT + 1 :]
        self.records[0] += record[:4] + bytes([0, 0, 0, 0, label]) + scores + features

    def event(self, record: bytearray) -> None:
        self.records[1] += record[:4] + bytes(4) + record[4:]

    def vitals(self, record: bytearray) -> None:
        self.records[2] += record[:4] + bytes(4) + record[4:]

    def block(self, record: bytearray) -> None:
        self.records[3] += record

    def take(self) -> tuple[bytearray, ...]:
        taken, self.records = self.records, [bytearray() for _ in self.records]
        return tuple(taken)


def start(model_file: bytes, step: int, limits: tuple[int, ...], trace: bool, _: bool) -> Any:
    stream = _module("pipeline").Pipeline(_module("model").Model(bytearray(model_file)), _Sink())
    stream.trace = trace
    if stream.start(step, limits):
        raise ValueError("the sampling rate or an alarm limit is out of range")
    return stream


def push(stream: Any, samples: Any) -> tuple[bytearray, ...]:
    stream.push(bytearray(samples.astype("<i2").tobytes()), len(samples))
    return stream.sink.take()


def flush(stream: Any) -> tuple[bytearray, ...]:
    stream.flush()
    return stream.sink.take()


def verdict(stream: Any) -> int:
    found = stream.verdict()
    return -1 if found is None else found
