"""Models of formats 2 and 3 with set answers, so that no test rests on any training."""

from dataclasses import replace

from support.rhythm_models import steady_model, with_rhythm

from beatwire.device import save_model


def format_2(kind="mlp", verdict="other", af=False):
    """A released model with a rhythm model that keeps every beat, and raises `af` or nothing."""
    steady = steady_model(verdict, ends_run=256, af=2048 if af else -256)
    return with_rhythm(steady.rhythm, f"{kind}-1")


def format_3(kind="mlp", **answers):
    model = format_2(kind, **answers)
    return replace(model, rhythm=replace(model.rhythm, thresholds=(), table=model.rhythm.rules))


def saved(model, path):
    save_model(model, path)
    return path
