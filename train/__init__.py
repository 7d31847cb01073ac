"""Fits models and scores them. May import: device, recordings."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beatwire.train.beats.classifier import train
    from beatwire.train.beats.feature_table import beat_features
    from beatwire.train.beats.sklearn_import import from_sklearn
    from beatwire.train.imported.onnx_import import from_onnx
    from beatwire.train.imported.teaching import teach
    from beatwire.train.rhythm.tune import train_rhythm
    from beatwire.train.scoring.beats import score_beats
    from beatwire.train.scoring.evaluation import AnnotationFiles, evaluate
    from beatwire.train.scoring.matching import match_beats
    from beatwire.train.wearer.personalize import personalize, read_wearer

__all__ = [
    "AnnotationFiles",
    "beat_features",
    "evaluate",
    "from_onnx",
    "from_sklearn",
    "match_beats",
    "personalize",
    "read_wearer",
    "score_beats",
    "teach",
    "train",
    "train_rhythm",
]
_MODULES = {
    "AnnotationFiles": "scoring.evaluation",
    "beat_features": "beats.feature_table",
    "evaluate": "scoring.evaluation",
    "from_onnx": "imported.onnx_import",
    "from_sklearn": "beats.sklearn_import",
    "match_beats": "scoring.matching",
    "personalize": "wearer.personalize",
    "read_wearer": "wearer.personalize",
    "score_beats": "scoring.beats",
    "teach": "imported.teaching",
    "train": "beats.classifier",
    "train_rhythm": "rhythm.tune",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that scoring does not wait for scikit-learn to load."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
