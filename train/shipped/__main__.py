"""Refits the shipped `mlp` and `knn` at their present thresholds. `make models` fits those too."""

from beatwire.device import load_model
from beatwire.train.shipped.files import write_shipped
from beatwire.train.shipped.recipe import KINDS

thresholds = load_model().card.get("thresholds")
if thresholds is None:
    raise SystemExit("the shipped model's card holds no thresholds: run `make models`")
for kind in KINDS:
    write_shipped(kind, thresholds)
