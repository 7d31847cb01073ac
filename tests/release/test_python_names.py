"""Every released Python name still imports, and takes the arguments that it took."""

import enum
import importlib
import importlib.util
import inspect
import re
import typing
from dataclasses import fields, is_dataclass

import pytest
from release.pins import assert_kept, fact, literal, parameters

from beatwire.device import Results

WITH_ALL = [
    "device",
    "export",
    "host.analyze",
    "host.deploy",
    "host.link",
    "host.monitor",
    "host.parity",
    "host.report",
    "recordings",
    "recordings.simulate",
    "train",
    "train.methods",
    "train.methods.papers",
]
# What the pages use beside those, and the command's entry point.
DOCUMENTED = {
    "host.cli": ["main"],
    "host.demo": ["run_demo"],
    "host.firmware.cost": ["measure_cost"],
    "host.hrv": ["heart_rate_variability", "tachogram"],
    "host.intervals": ["measure_intervals", "typical_intervals"],
    "train.shape_labels": ["read_shape_labels", "write_shape_labels"],
    "train.shapes": ["beat_groups"],
}
# Results whose classes have no public name: a function, then the members that lead on from it.
RETURNED = {
    "host.analyze": ["analyze_recording"],
    "host.demo": ["run_demo"],
    "host.firmware.cost": ["measure_cost"],
    "host.hrv": ["heart_rate_variability", "tachogram"],
    "host.intervals": ["measure_intervals", "measure_intervals.limits"],
    "train": [
        "evaluate",
        "evaluate.beats",
        "evaluate.beats.of",
        "evaluate.records",
        "evaluate.records.pairs",
        "personalize",
        "personalize.held_out",
    ],
    "train.shapes": ["beat_groups"],
}
PROTOCOLS = {"__call__", "__enter__", "__exit__", "__iter__", "__len__", "__getitem__"}


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("beatwire.")


def class_facts(name, cls):
    members = [field.name for field in fields(cls)] if is_dataclass(cls) else []
    methods = []
    for owner in filter(is_ours, cls.__mro__):
        if "__init__" in vars(owner) and not is_dataclass(owner):
            members += re.findall(r"\bself\.([a-z]\w*)\b(?!\()", inspect.getsource(owner.__init__))
        for member, value in vars(owner).items():
            # scikit-learn adds the set_*_request methods, and may take them away.
            if member not in PROTOCOLS and re.fullmatch(r"_.*|set_\w+_request", member):
                continue
            if inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
                taken = [] if member[0] == "_" else parameters(getattr(cls, member))
                methods.append(fact(f"{name}.{member}", "takes", taken))
            else:
                members.append(member)
    return [fact(name, "has", dict.fromkeys(members)), *methods]


def facts_of(name, thing):
    if isinstance(thing, enum.EnumMeta):
        return [f"{name}.{key} is {item.value}" for key, item in thing.__members__.items()]
    if inspect.isclass(thing):
        # What an `except` or an `isinstance` may name.
        bases = [base.__name__ for base in thing.__mro__[1:] if issubclass(base, Exception)]
        facts = [fact(f"{name} bases", "has", bases)] if bases else []
        if not bases or inspect.isfunction(thing.__init__):
            facts.append(fact(name, "takes", parameters(thing)))
        return facts + class_facts(name, thing)
    if callable(thing):
        return [fact(name, "takes", parameters(thing))]
    if isinstance(thing, tuple):
        return [fact(name, "starts", thing)]
    if isinstance(thing, dict):
        return [fact(name, "has", thing)]
    return [f"{name} is {literal(thing)}"]


def class_within(hint):
    inner = filter(None, map(class_within, typing.get_args(hint)))
    return hint if is_ours(hint) else next(inner, None)


def returned_class(module, route):
    thing = module
    for step in route.split("."):
        member = getattr(thing, step, None)
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        is_call = inspect.isfunction(function)
        hints = typing.get_type_hints(function if is_call else thing)
        thing = class_within(hints["return" if is_call else step])
    return thing


@pytest.mark.parametrize("path", sorted({*WITH_ALL, *DOCUMENTED}))
def test_names_and_their_parameters_are_kept(path):
    module = importlib.import_module(f"beatwire.{path}")
    names = DOCUMENTED.get(path) or module.__all__
    facts = [line for name in names for line in facts_of(name, getattr(module, name))]
    for route in RETURNED.get(path, []):
        facts += class_facts(f"{route}()", returned_class(module, route))
    assert_kept("python", module.__name__, facts, public=lambda line: not line.endswith(" has"))


def test_the_fields_of_results_are_kept():
    empty, facts = Results(360), []
    for part in ("beats", "events", "vitals", "blocks"):
        layout = getattr(empty, part).dtype
        typed = [f"{name}:{layout[name].base}" for name in layout.names]
        facts.append(fact(f"Results.{part}", "starts", typed))
    assert_kept("python", "arrays", facts)


def test_the_documented_module_can_still_be_run():
    spec = importlib.util.find_spec("beatwire.train.rhythm")
    if spec.submodule_search_locations:
        assert importlib.util.find_spec(f"{spec.name}.__main__")
    else:
        assert '__name__ == "__main__"' in spec.loader.get_source(spec.name)
