"""Runs scripts in the real MicroPython, and the runtime's source as a 32-bit board would."""

import ast
import shutil
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
from support.boards import MICROPYTHON

from beatwire.device.reference.results import BEAT, BLOCK, EVENT, VITALS
from beatwire.export.micropython.compiling import RUNTIME_FOLDER
from beatwire.host.firmware.builds import build_micropython
from beatwire.host.link.processes import MICROPYTHON_HEAP

SCRIPTS = Path(__file__).parents[1] / "device" / "micropython" / "scripts"
# Each kind of record, with its fields in the order that the runtime packs them.
_RECORDS = {
    "beats": (BEAT, ("position", "scores", "label", "features")),
    "events": (EVENT, EVENT.names),
    "vitals": (VITALS, VITALS.names),
    "blocks": (BLOCK, BLOCK.names),
}


def run_script(name, folder, *arguments, heap=MICROPYTHON_HEAP, packed=True, native=False):
    """Runs a script with the compiled runtime, or else its source, and gives what it printed."""
    runtime = build_micropython("x64", native=native) if packed else RUNTIME_FOLDER
    shutil.copytree(runtime, folder / "beatwire", dirs_exist_ok=True)
    shutil.copy(SCRIPTS / name, folder)
    command = [*MICROPYTHON, "-X", f"heapsize={heap}", name, *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert not result.stderr and "Traceback" not in result.stdout, result.stdout + result.stderr
    return result.stdout


def _layout(full, names):
    return np.dtype([(name, "<u4" if name == "position" else full[name]) for name in names])


def assert_same_records(data, expected, first_tick=0):
    """`data` holds records as a sink got them, each after a byte for its kind."""
    layouts = [_layout(*record) for record in _RECORDS.values()]
    found, at = [bytearray() for _ in layouts], 0
    while at < len(data):
        end = at + 1 + layouts[data[at]].itemsize
        found[data[at]] += data[at + 1 : end]
        at = end
    for name, layout, records in zip(_RECORDS, layouts, found, strict=True):
        for field in layout.names:
            wanted = getattr(expected, name)[field]
            if field == "position":
                wanted = (wanted + 4 * first_tick) % 2**30
            actual = np.frombuffer(records, layout)[field]
            np.testing.assert_array_equal(actual, wanted, f"{name}: {field}")


def _wrap(value):
    return (value + 2**31) % 2**32 - 2**31 if type(value) is int else value


def _small(value):
    if type(value) is int and not -(2**30) <= value < 2**30:
        raise OverflowError(f"{value} would allocate on a 32-bit board")
    return value


def _shift(count):
    if not 0 <= count < 32:
        raise OverflowError(f"processors disagree on a shift by {count}")
    return count


class _Pointer:
    """Loads without a sign below 32 bits, truncates on storing, and checks its bounds."""

    def __init__(self, target, code):
        data = target.data if isinstance(target, _Pointer) else memoryview(target).cast("B")
        size = {"B": 1, "H": 2, "I": 4}[code]
        self.data, self.mask = data, 256**size - 1
        self.words = data[: len(data) // size * size].cast(code)

    def __getitem__(self, index):
        assert index >= 0
        return _wrap(self.words[index])

    def __setitem__(self, index, value):
        assert index >= 0
        self.words[index] = value & self.mask


_POINTERS = {
    name: lambda target, code=code: _Pointer(target, code)
    for name, code in (("ptr8", "B"), ("ptr16", "H"), ("ptr32", "I"))
}


def _viper(function):
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    casts = [function.__annotations__.get(name) for name in names]
    casts = [cast if cast in _POINTERS.values() else _small for cast in casts]

    def call(*values):
        return _small(function(*(cast(value) for cast, value in zip(casts, values, strict=True))))

    return call


class _Narrow(ast.NodeTransformer):
    """Arithmetic wraps at 32 bits in viper, and must stay a small int everywhere else."""

    check = "_small"

    def visit_FunctionDef(self, node):
        self.check = (
            "_wrap" if "micropython.viper" in map(ast.unparse, node.decorator_list) else "_small"
        )
        self.generic_visit(node)
        self.check = "_small"
        return node

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if self.check == "_wrap" and isinstance(node.op, ast.LShift | ast.RShift):
            node.right = ast.Call(ast.Name("_shift", ast.Load()), [node.right], [])
        return ast.Call(ast.Name(self.check, ast.Load()), [node], [])

    def visit_AugAssign(self, node):
        old = ast.parse(ast.unparse(node.target), mode="eval").body
        return self.visit(ast.Assign([node.target], ast.BinOp(old, node.op, node.value)))

    def visit_Assign(self, node):
        self.generic_visit(node)
        if any(isinstance(target, ast.Attribute) for target in node.targets):
            node.value = ast.Call(ast.Name("_small", ast.Load()), [node.value], [])
        return node


def import_at_32_bits(module, folder=RUNTIME_FOLDER):
    """A module of the runtime, run by CPython with a board's widths. Gives its globals."""
    micropython = types.SimpleNamespace(viper=_viper, const=int)
    loaded = {}

    def load(name, importer, _locals=None, names=(), level=0):
        if not level:
            return micropython if name == "micropython" else __import__(name)
        name = ".".join([*importer["__name__"].split(".")[:-level], name])
        if name not in loaded:
            path = folder / f"{name.replace('.', '/')}.py"
            tree = ast.parse(path.read_text())
            if name != "model":  # loading one may allocate
                tree = ast.fix_missing_locations(_Narrow().visit(tree))
            loaded[name] = types.ModuleType(name)
            vars(loaded[name]).update(__builtins__=built_in)
            exec(compile(tree, path, "exec"), vars(loaded[name]))
        return loaded[name]

    checks = {"_wrap": _wrap, "_small": _small, "_shift": _shift, "__import__": load}
    built_in = vars(sys.modules["builtins"]) | _POINTERS | checks
    return load(module, {"__name__": ""}, level=1)
