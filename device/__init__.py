"""What runs on the wearable: the integer pipeline and its models. May import: nothing."""

from beatwire.device.pipeline import Pipeline, run
from beatwire.device.reference.constants import EVENT_KINDS, FEATURE_NAMES, LABELS, NO_SIGNAL
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.model import Model, ModelError
from beatwire.device.reference.results import Episode, Results
from beatwire.device.store import load_model, save_model

__all__ = [
    "EVENT_KINDS",
    "FEATURE_NAMES",
    "LABELS",
    "NO_SIGNAL",
    "Episode",
    "Limits",
    "Model",
    "ModelError",
    "Pipeline",
    "Results",
    "load_model",
    "run",
    "save_model",
]
