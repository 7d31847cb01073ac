"""Fits the shipped `mlp` and `knn`: `make models`."""

import os

from tqdm import tqdm

from beatwire.device import save_model
from beatwire.device.store import SHIPPED_FOLDER
from beatwire.train.beats.classifier import with_card
from beatwire.train.shipped.data import CREDIT, read_corpus
from beatwire.train.shipped.recipe import SEED, Groundwork, fit_models

# JAX splits its sums by the number of cores, so only a fixed number gives the same weights.
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

corpus = read_corpus()
others = {
    "cudb and vfdb": len(corpus.arrests),
    "cinc2017": len(corpus.spot_checks),
    "chapman": len(corpus.resting),
    "cinc2015": len(corpus.alarms),
    "cinc2011": len(corpus.hook_ups),
}
for kind, fitted in fit_models(corpus, Groundwork.of(corpus, tqdm), tqdm).items():
    model = with_card(fitted, corpus.patients, SEED, data=CREDIT, other_records=others)
    save_model(model, SHIPPED_FOLDER / f"{kind}.bwm")
    print(f"{kind} {model.hash:08x}: {model.card['scores_on_training_records']}")
