"""Sets a model's operating point: how much sooner than at even odds each logit says yes."""

from collections.abc import Mapping
from dataclasses import replace

from beatwire.device import EVENT_KINDS, LABELS, Model, load_model
from beatwire.device.reference.model import Layer, RhythmModel
from beatwire.train.learners.quantise import LOGIT_UNIT

_BIASED = ("is_beat", "is_early", *EVENT_KINDS)
# Those of the released models of format 2, whose cards do not hold them.
_SECOND_BIASES = {"vf": 0.75, "af": 0.8, "unreadable": 0.5, "is_beat": -0.3, "vt": 2.25}


def biases_of(model: Model) -> dict[str, float]:
    """Those of its rhythm networks, which are the shipped ones unless its card says otherwise."""
    if model.pipeline == 2:
        return _SECOND_BIASES
    told = model.card.get("thresholds") or load_model().card.get("thresholds", {})
    return {name: told[f"{name} bias"] for name in _BIASED if f"{name} bias" in told}


def shifted(layers: tuple[Layer, ...], logits: Mapping[int, float]) -> tuple[Layer, ...]:
    """With so much added to some outputs, by their numbers."""
    *hidden, last = layers
    bias = last.bias.copy()
    for output, logit in logits.items():
        bias[output] += round(logit * LOGIT_UNIT) << last.shift
    return *hidden, replace(last, bias=bias)


def with_biases(model: RhythmModel, biases: Mapping[str, float]) -> RhythmModel:
    """`biases` names kinds of event, `is_beat` or `is_early`."""
    frame: dict[int, float] = {}
    beat: dict[int, float] = {}
    sources = {name: kind.source for name, kind in model.rules.kinds.items()}
    sources |= {"is_beat": 0, "is_early": model.rules.settings.early_source}
    for name, logit in biases.items():
        (beat if name in ("is_beat", "is_early", "vt") else frame)[sources[name]] = logit
    return replace(model, frame=shifted(model.frame, frame), beat=shifted(model.beat, beat))


def with_thresholds(model: Model, thresholds: Mapping[str, float]) -> Model:
    """For a model at even odds. The names are those of settings, or such as `V bias`, `af bias`,
    `af start` and `af end`. The card keeps them."""
    assert model.rhythm
    told = replace(model, card=model.card | {"thresholds": dict(thresholds)})
    table, kinds, numbers = model.rhythm.rules, dict(model.rhythm.rules.kinds), {}
    for name, value in thresholds.items():
        kind, _, part = name.partition(" ")
        if part in ("start", "end"):
            kinds[kind] = kinds[kind]._replace(**{part: round(value)})
        elif not part:
            numbers[name] = round(value)
    table = replace(table, kinds=kinds, settings=replace(table.settings, **numbers))
    rhythm = with_biases(replace(model.rhythm, table=table), biases_of(told))
    if model.prototypes:
        return replace(told, rhythm=rhythm)
    classes = {index: thresholds.get(f"{label} bias", 0) for index, label in enumerate(LABELS)}
    return replace(told, rhythm=rhythm, layers=shifted(model.layers, classes))
