"""Keeps each step of the recipe on disk, under a key of all that made it.

The key covers the step's arguments, the data folder, the C runtime, and the code and constants of
`beatwire.train` that the step reaches. So a change refits only what depends on it.
"""

import dis
import hashlib
import inspect
import os
import pickle
import re
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from functools import cache, partial, wraps
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, ParamSpec, TypeVar

from beatwire.device import store
from beatwire.recordings import data_folder

Given = ParamSpec("Given")
Made = TypeVar("Made")

_DEVICE = store.SHIPPED_FOLDER.parent
_TRAIN = Path(__file__).parents[1]
_STAGES = ("tables", "fixed", "beats/*", "rhythm/rhythm", "rhythm/rhythm_cues")
_OURS = "beatwire.train"


def folder() -> Path:
    return Path(os.environ.get("BEATWIRE_BUILD") or _DEVICE.parent / "build") / "recipe"


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _is_ours(thing: Any) -> bool:
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", "")
    return str(name).startswith(_OURS) and name != __name__


def _late_imports(codes: list[CodeType]) -> Iterator[Path]:
    steps = (step for code in codes for step in dis.get_instructions(code))
    for name in sorted({step.argval for step in steps if step.opname == "IMPORT_NAME"}):
        if name.startswith(_OURS):
            yield from sorted(_TRAIN.joinpath(*name.split(".")[2:]).glob("*.py"))


def _function_facts(function: FunctionType, seen: set[int]) -> Iterator[str]:
    codes = list(_codes(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    # What it imports only when called counts as a whole, since importing it here might start JAX.
    for source in _late_imports(codes):
        yield source.read_text()
    for code in codes:
        yield f"{code.co_code.hex()} {code.co_names}"
        values = [each for each in code.co_consts if each is not function.__doc__]
        yield from _facts([each for each in values if not isinstance(each, CodeType)], seen)
    yield from _facts([function.__defaults__, function.__kwdefaults__], seen)
    yield from _facts([cell.cell_contents for cell in function.__closure__ or ()], seen)
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if isinstance(value, ModuleType):
            value = [getattr(value, n) for n in names if _is_ours(value) and n in vars(value)]
        yield from _facts(value, seen)


def _facts(thing: Any, seen: set[int]) -> Iterator[str]:
    """All that a value, or calling it, depends on; but not where in a file its code stands."""
    thing = inspect.unwrap(thing) if callable(thing) else thing
    if isinstance(thing, FunctionType | type):
        yield thing.__qualname__
        if _is_ours(thing) and id(thing) not in seen:
            seen.add(id(thing))
            if isinstance(thing, FunctionType):
                yield from _function_facts(thing, seen)
            else:
                members = (
                    getattr(m, "__func__", None)
                    or getattr(m, "func", None)
                    or getattr(m, "fget", m)
                    for m in vars(thing).values()
                )
                yield from _facts([m for m in members if isinstance(m, FunctionType)], seen)
    elif isinstance(thing, partial):
        yield from _facts([thing.func, thing.args, thing.keywords], seen)
    elif isinstance(thing, dict):
        yield from _facts(list(thing.items()), seen)
    elif isinstance(thing, set | frozenset):
        yield from _facts(sorted(thing), seen)
    elif isinstance(thing, list | tuple):
        yield f"{len(thing)} items"
        for item in thing:
            yield from _facts(item, seen)
    elif is_dataclass(thing):
        yield from _facts(vars(thing), seen)
    elif " at 0x" not in (text := repr(thing)):
        yield text


def fingerprint(*things: object) -> str:
    return hashlib.sha256("\n".join(_facts(things, set())).encode()).hexdigest()[:16]


_step_fingerprint = cache(fingerprint)


@cache
def _data() -> str:
    files = sorted(path for path in data_folder().glob("*/*"))
    return fingerprint([f"{path.parent.name}/{path.name} {path.stat().st_size}" for path in files])


@cache
def _runtime() -> str:
    """The stages that make features and cues. The rest only reads the model, or reports."""
    sources = (path for stem in _STAGES for path in sorted(_DEVICE.glob(f"c/{stem}.[ch]")))
    return fingerprint(
        [re.sub(r"/\*.*?\*/|\s", "", path.read_text(), flags=re.S) for path in sources]
    )


def kept(uses_runtime: bool = True) -> Callable[[Callable[Given, Made]], Callable[Given, Made]]:
    """For a step whose arguments name it when printed. Only its latest result for them is kept.

    A step that runs only released models needs no runtime in its key: their results are fixed.
    """

    def decorate(step: Callable[Given, Made]) -> Callable[Given, Made]:
        def place(*given: object) -> Path:
            key = fingerprint(_step_fingerprint(step), given, _data(), uses_runtime and _runtime())
            return folder() / " ".join([step.__name__, *map(str, given)]) / key

        @wraps(step)
        def made(*given: Given.args, **named: Given.kwargs) -> Made:
            path = place(*given, *named.values())
            if path.exists():
                # Nothing but this function writes there.
                return pickle.loads(path.read_bytes())
            result = step(*given, **named)
            path.parent.mkdir(parents=True, exist_ok=True)
            for stale in path.parent.iterdir():
                stale.unlink(missing_ok=True)
            unfinished = path.with_suffix(f".{os.getpid()}")
            unfinished.write_bytes(pickle.dumps(result, pickle.HIGHEST_PROTOCOL))
            unfinished.replace(path)
            return result

        made.is_kept = lambda *given: place(*given).exists()  # type: ignore[attr-defined]
        return made

    return decorate
