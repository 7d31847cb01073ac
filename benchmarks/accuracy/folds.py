"""The shipped recipe's models with each quarter of every database's records left out.

`make models` writes them beside the shipped ones, so that anyone can check their figures.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from accuracy.alarms.outcomes import ModelFor
from beatwire.device import Model, load_model
from beatwire.recordings.databases.find import SPLITS
from beatwire.train.shipped.folds import FOLDS, fold_of

FOLD_FOLDER = Path(__file__).parent / "fold_models"


def leaving_out(models: Sequence[Model]) -> ModelFor:
    """From each fold's model, and last the one for what none of them saw."""

    def model_for(database: str, record: str) -> Model:
        is_ds2 = database == "mitdb" and record in SPLITS["mitdb:ds2"].split()
        return models[
            -1 if is_ds2 or database in ("nstdb", "faults") else fold_of(database, record)
        ]

    return model_for


@cache
def fold_models(kind: str = "mlp") -> list[Model]:
    """Each fold's, and then the shipped one."""
    folds = [load_model(FOLD_FOLDER / f"{kind}-{fold}.bwm") for fold in range(FOLDS)]
    return [*folds, load_model(kind)]
