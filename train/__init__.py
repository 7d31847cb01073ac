"""Beat sets, fitting, quantising and scoring."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beatwire.train.adaptation import personalize, read_wearer
    from beatwire.train.convert import from_sklearn
    from beatwire.train.evaluation import AnnotationFiles, evaluate
    from beatwire.train.features import beat_features
    from beatwire.train.fit import train
    from beatwire.train.matching import match_beats
    from beatwire.train.scoring import score_beats

__all__ = [
    "AnnotationFiles",
    "beat_features",
    "evaluate",
    "from_sklearn",
    "match_beats",
    "personalize",
    "read_wearer",
    "score_beats",
    "train",
]
_MODULES = {
    "AnnotationFiles": "evaluation",
    "beat_features": "features",
    "evaluate": "evaluation",
    "from_sklearn": "convert",
    "match_beats": "matching",
    "personalize": "adaptation",
    "read_wearer": "adaptation",
    "score_beats": "scoring",
    "train": "fit",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that scoring does not wait for scikit-learn to load."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
