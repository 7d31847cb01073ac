"""The shipped recipe, refitted with each quarter of every database's records left out.

Fitted folds are kept in build/folds; delete that after changing the recipe. Given numbers from 0
to 3, this script fits just those folds, so that several processes can share the work.
"""

import sys
import zlib
from dataclasses import asdict
from functools import cache
from pathlib import Path

import numpy as np

from beatwire.device import Model, load_model, save_model
from beatwire.recordings.databases.find import SPLITS
from beatwire.train.examples.annotated import Rows

FOLDS = 4
_KEPT = Path(__file__).resolve().parents[2] / "build" / "folds"


def fold_of(record: str) -> int:
    return zlib.crc32(record.encode()) % FOLDS


@cache
def fold_model(fold: int, kind: str) -> Model:
    path = _KEPT / f"{kind}-{fold}.bwm"
    if not path.exists():
        _fit(fold)
    return load_model(path)


def fold_rows(fold: int) -> Rows:
    """The beats that the fold's classifiers were fitted on."""
    fold_model(fold, "mlp")
    return Rows(**np.load(_KEPT / f"rows-{fold}.npz"))


def model_without(database: str, record: str, kind: str = "mlp") -> Model:
    """The shipped model for what it never saw, and else that of the record's fold."""
    unseen = database in ("nstdb", "faults") or record in SPLITS["mitdb:ds2"].split()
    return _shipped(kind) if unseen else fold_model(fold_of(record), kind)


_shipped = cache(load_model)


def _fit(fold: int) -> None:
    from beatwire.train.shipped.data import read_corpus
    from beatwire.train.shipped.recipe import Groundwork, fit_models

    print(f"Fitting fold {fold}", file=sys.stderr)
    corpus = read_corpus(lambda database, record: fold_of(record) != fold)
    groundwork = Groundwork.of(corpus)
    _KEPT.mkdir(parents=True, exist_ok=True)
    np.savez(_KEPT / f"rows-{fold}.npz", **asdict(groundwork.rows))
    for kind, model in fit_models(corpus, groundwork).items():
        save_model(model, _KEPT / f"{kind}-{fold}.bwm")


if __name__ == "__main__":
    for number in sys.argv[1:] or range(FOLDS):
        fold_model(int(number), "knn")
