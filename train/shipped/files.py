"""Writes the shipped models, with their cards."""

from collections.abc import Mapping

from beatwire.device import Model, save_model
from beatwire.device.store import SHIPPED_FOLDER
from beatwire.train.beats.classifier import Kind, with_card
from beatwire.train.rhythm.biases import with_thresholds
from beatwire.train.shipped import recipe
from beatwire.train.shipped.data import CREDIT
from beatwire.train.shipped.folds import ALL, FOLDS

SHIPPED_SEED = 0
_DATABASES = {
    "arrests": "cudb and vfdb",
    "spot_checks": "cinc2017",
    "resting": "chapman",
    "alarms": "cinc2015",
    "hook_ups": "cinc2011",
    "clinic": "ptbxl",
}


def write_shipped(kind: Kind, thresholds: Mapping[str, float]) -> Model:
    fitted = recipe.fit_folds(SHIPPED_SEED, recipe.FULL, kind, ALL + 1)[ALL]
    parts = [recipe.corpus(part) for part in range(FOLDS)]
    patients = [leads for part in parts for leads in part.patients]
    others = {name: sum(len(getattr(p, own)) for p in parts) for own, name in _DATABASES.items()}
    model = with_thresholds(fitted, thresholds)
    model = with_card(model, patients, SHIPPED_SEED, data=CREDIT, other_records=others)
    save_model(model, SHIPPED_FOLDER / f"{kind}.bwm")
    print(f"{kind} {model.hash:08x}: {model.card['scores_on_training_records']}")
    return model
