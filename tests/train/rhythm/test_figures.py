"""Fails if the alarms get worse: the shipped model's, or those of the folds on what they left out.

Each part runs where its own databases are at hand, so mitdb, svdb and nstdb are enough for some.
"""

import tomllib
from pathlib import Path

import pytest
from conftest import skip_outside_ci

from accuracy.alarms.signals import SCORED
from accuracy.folds import FOLDS, fold_models, leaving_out
from accuracy.rhythm import figures
from beatwire.device import load_model

GUARDS = tomllib.loads(Path(__file__).with_name("guards.toml").read_text())
COLUMNS = ("shipped", "cross-validated")


def shipped(database, record):
    return load_model()


def need(data, database):
    """Other records than those that were measured would give other figures."""
    wanted, names = GUARDS["records"][database], SCORED.get(database, [f"{database}/**/*"])
    if sum(len(list(data.glob(f"{name}.hea"))) for name in names) != wanted:
        skip_outside_ci(f"needs the {wanted} records of {database} in docs/training.md")


@pytest.mark.parametrize(("column", "part"), [(c, part) for c in COLUMNS for part in GUARDS[c]])
def test_the_figures_have_not_fallen(data, column, part):
    for database in GUARDS["needs"].get(part, [part]):
        need(data, database)
    measured = figures(shipped if column == "shipped" else leaving_out(fold_models()), part)
    broken = {
        name: measured[name]
        for name, limit in GUARDS[column][part].items()
        if not limit.get("least", 0) <= measured[name] <= limit.get("most", 100)
    }
    assert broken == {}


@pytest.mark.parametrize("kind", ["mlp", "knn"])
def test_the_folds_were_made_with_the_shipped_model(kind):
    cards = [model.card for model in fold_models(kind)[:FOLDS]]
    assert cards == [{"fold": n, "of": f"{load_model(kind).hash:08x}"} for n in range(FOLDS)]


def test_the_known_faults_stay_mended(shared_faults):
    measured = figures(shipped, ["faults", "wearers"])
    assert measured["faults right"] == 7
    mended = (
        "after-noise-false-s",
        "after-noise-lost-beats",
        "electrode-pop",
        "amplifier-recovery",
    )
    most = dict.fromkeys(mended, 0) | {
        "sinus-speeds-up": 5,
        "steady-exercise-false-s": 5,
        "breathing-arrhythmia": 2,
        "coarse-motion": 7,
    }
    assert [name for name in most if measured[f"wearers {name}, errors"] > most[name]] == []
