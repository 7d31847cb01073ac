"""How right the alarms are on real recordings. Se, Sp, +P, F1 and the score are in %."""

import argparse
import json
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from accuracy.alarms import faults, holter, labelled, made, motion, ventricular
from accuracy.alarms.outcomes import Figures, ModelFor, Runner
from accuracy.folds import fold_models, leaving_out
from beatwire.device import load_model
from beatwire.train.scoring.table import table

FOR_THRESHOLDS: dict[str, Callable[[Runner], Figures]] = {
    "cinc2015": labelled.cinc2015,
    "cinc2017": labelled.cinc2017,
    "ptbxl": labelled.ptbxl,
    "vf": ventricular.vf,
    "ds1": holter.ds1,
    "svdb": holter.svdb,
    "qtdb-sinus": holter.qtdb_sinus,
    "made": made.figures,
    "training-runs": holter.training_runs,
    "em": motion.for_choosing,
}
# The parts that may guide the choice of a model.
FOR_CHOOSING = FOR_THRESHOLDS | {
    "cinc2011": labelled.cinc2011,
    "chapman": labelled.chapman,
    "vf-delays": ventricular.vf_delays,
    "paced": holter.paced,
    "faults": faults.faults,
    "wearers": faults.wearers,
}
# These hold DS2 or nstdb's noise, which must stay unseen until a model is chosen.
FOR_REPORTING: dict[str, Callable[[Runner], Figures]] = {
    "ds2": holter.ds2,
    "mitdb": holter.mitdb,
    "nstdb": holter.nstdb,
    "0db": holter.nstdb_at_0_db,
    "runs": holter.runs,
    "motion": motion.reported,
}
PARTS = FOR_CHOOSING | FOR_REPORTING


def figures(model_for: ModelFor, only: Iterable[str] = PARTS) -> Figures:
    """Every figure of some parts, by name; None where there is nothing to divide by.

    `model_for(database, record)` names the model that scores each record, so that the caller can
    cross-validate. Recordings stay in memory between calls.
    """
    parts = [only] if isinstance(only, str) else list(only)
    if unknown := [part for part in parts if part not in PARTS]:
        raise ValueError(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    run = Runner(model_for)
    return {name: value for part in parts for name, value in PARTS[part](run).items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="mlp", help="a model file, or a shipped model's name")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--only", choices=PARTS, action="append", help="one part; may be repeated")
    which.add_argument(
        "--choosing",
        action="store_true",
        help=f"leave out the parts that are for reporting only: {', '.join(FOR_REPORTING)}",
    )
    parser.add_argument(
        "--cross-validate",
        action="store_true",
        help="score each record with the recipe refitted without it",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    args = parser.parse_args()
    model = load_model(args.model)
    parts = args.only or (FOR_CHOOSING if args.choosing else PARTS)
    if args.cross_validate:
        if args.model not in ("mlp", "knn"):
            parser.error("only the recipes of mlp and knn can be cross-validated")
        measured = figures(leaving_out(fold_models(args.model)), parts)
    else:
        measured = figures(lambda database, record: model, parts)
    if not measured:
        parser.error("the recordings of that part are not at hand")
    print(json.dumps(measured, indent=2) if args.json else table(list(measured.items())))


if __name__ == "__main__":
    main()
