"""Compares what today's code offers with what a release offered.

A release's offer is stored as facts, one a line. Each kind lets through only what breaks no caller:

    NAME                 exists
    NAME is VALUE        has just this value
    NAME reaches N       is N or more
    NAME has A, B        has these, in any order, and maybe more
    NAME needs A, B      requires these at most
    NAME starts A, B     has these first, in this order
    NAME takes A, B=1    can still be called in every way that these parameters allow

To pin a later release, set BEATWIRE_PIN to a new folder in tests/stored and run tests/release.
"""

import inspect
import os
import re
from pathlib import Path

STORED = Path(__file__).resolve().parents[1] / "stored"
# By file, since the shipped names will come to mean later models.
MODELS = {kind: STORED / f"{kind}-1.bwm" for kind in ("mlp", "knn")}
EVERY_MODEL = MODELS | {f"{kind}-2": STORED / f"{kind}-2.bwm" for kind in MODELS}
# 228 s of simulated ECG in which the first models find every kind of event.
RHYTHMS = STORED / "release-1" / "rhythms"

_FACT = re.compile(r"(.+?)(?: (is|reaches|has|needs|starts|takes)(?: (.*))?)?")
_JSON_TYPES = {bool: "bool", int: "number", float: "number", str: "text", list: "[]", dict: "{}"}


def fact(name, verb, items):
    return f"{name} {verb} {', '.join(map(str, items))}".rstrip()


def _parse(line):
    name, verb, rest = _FACT.fullmatch(line).groups()
    return (name, verb), rest.split(", ") if rest else []


def _split_parameters(items):
    """Those that a position can give, and those that only a name can."""
    star = next((at for at, item in enumerate(items) if item.startswith("*")), len(items))
    return items[:star], [item for item in items[star:] if item != "*"]


def _still_callable(old, new):
    def same(was, now):
        return was in (now, now.partition("=")[0])

    (placed, named), (placed_now, _) = _split_parameters(old), _split_parameters(new)
    added = placed_now[len(placed) :] + _split_parameters(new)[1]
    return (
        len(placed) <= len(placed_now)
        and all(map(same, placed, placed_now))
        and all(any(same(was, now) for now in added) for was in named)
        and all("=" in now or now[0] == "*" or now in named for now in added)
    )


def _has(old, new):
    """Items may be `key:type`. A JSON null has no type, and agrees with any."""
    was, now = (dict(item.partition(":")[::2] for item in items) for items in (old, new))
    return all(key in now and len({kind, now[key]} - {""}) < 2 for key, kind in was.items())


_HOLDS = {
    None: lambda old, new: True,
    "is": lambda old, new: old == new,
    "reaches": lambda old, new: int(new[0]) >= int(old[0]),
    "has": _has,
    "needs": lambda old, new: set(new) <= set(old),
    "starts": lambda old, new: new[: len(old)] == old,
    "takes": _still_callable,
}


def broken(released, today):
    """The released facts that no longer hold, each with what holds instead."""
    now = {_parse(line)[0]: line for line in today}
    faults = []
    for line in released:
        key, old = _parse(line)
        if key not in now or not _HOLDS[key[1]](old, _parse(now[key])[1]):
            faults.append(f"released: {line}\n   today: {now.get(key, 'gone')}")
    return faults


def assert_kept(file, section, today, public=lambda line: True):
    """Checks a section of each release's `file`. `public` picks the facts that a new pin keeps."""
    today = list(dict.fromkeys(today))
    if folder := os.environ.get("BEATWIRE_PIN"):
        path = STORED / folder / f"{file}.txt"
        path.parent.mkdir(exist_ok=True)
        if not _section(path, section):
            with path.open("a") as out:
                print(f"# {section}", *filter(public, today), "", sep="\n", file=out)
    paths = sorted(STORED.glob(f"release-*/{file}.txt"))
    released = [line for path in paths for line in _section(path, section)]
    assert released, f"no release has recorded {section!r} in {file}.txt"
    faults = broken(released, today)
    assert not faults, "\n".join([f"{len(faults)} released facts no longer hold", *faults])


def _section(path, section):
    blocks = path.read_text().split("\n\n") if path.exists() else []
    lines = [block.splitlines() for block in blocks]
    return next((block[1:] for block in lines if block[:1] == [f"# {section}"]), [])


def literal(value):
    """A value in words that do not depend on where its class lives, or on fields that it gains."""
    if isinstance(value, int) and not isinstance(value, bool):
        return str(int(value))
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    # A longer one is a named constant, which may grow.
    if isinstance(value, tuple | list) and len(value) < 5:
        return f"({' '.join(map(literal, value))})"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return repr(value) if isinstance(value, str | bytes | float | bool | None) else "..."


def parameters(function):
    items = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(item[0] == "*" for item in items):
            items.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        default = "" if each.default is each.empty else f"={literal(each.default)}"
        if each.kind is each.POSITIONAL_ONLY:
            items.append(f"_{default}")
        elif each.name != "self":
            items.append(f"{stars}{each.name}{default}")
    return items


def json_facts(name, *documents, opaque=()):
    """The keys, with their types, of every object. Those of the `opaque` objects are data."""
    objects, versions = {}, set()

    def visit(path, value):
        if isinstance(value, list):
            for item in value:
                visit(f"{path}[]", item)
        elif isinstance(value, dict):
            keys = objects.setdefault(path, {})
            for key, item in value.items():
                keys[key] = keys.get(key) or _JSON_TYPES.get(type(item))
                if key not in opaque:
                    visit(f"{path}.{key}", item)

    for document in documents:
        visit("$", document)
        if isinstance(document.get("version"), int):
            versions.add(document["version"])
    facts = [fact(f"{name} $.version", "is", sorted(versions))] if versions else []
    for path, keys in objects.items():
        typed = [f"{key}:{kind}" if kind else key for key, kind in keys.items()]
        facts.append(fact(f"{name} {path}", "has", typed))
    return facts
