"""Runs the recipe of the shipped models, and prints its cross-validated figures beside theirs.

Each step is kept in build/recipe, so only what a change affects is made again.
"""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from accuracy import moving
from accuracy.alarms.outcomes import Figures
from accuracy.folds import FOLD_FOLDER, fold_models, leaving_out
from accuracy.rhythm import FOR_CHOOSING, PARTS, figures
from accuracy.thresholds import USUAL, fit_thresholds
from beatwire.device import Model, load_model, save_model
from beatwire.train.rhythm.biases import with_thresholds
from beatwire.train.scoring.table import table
from beatwire.train.shipped import recipe
from beatwire.train.shipped.cache import folder
from beatwire.train.shipped.files import SHIPPED_SEED, write_shipped
from beatwire.train.shipped.folds import ALL, FOLDS


def _finished(seed: int) -> list[Model]:
    """Each fold's model, and then that of all records."""
    models = recipe.fit_folds(seed, recipe.FULL, "mlp", ALL + 1)
    thresholds = fit_thresholds(models[:FOLDS])
    return [with_thresholds(model, thresholds) for model in models]


def ship() -> None:
    thresholds = _finished(SHIPPED_SEED)[ALL].card["thresholds"]
    for kind in recipe.KINDS:
        shipped = write_shipped(kind, thresholds)
        for fold, model in enumerate(recipe.fit_folds(SHIPPED_SEED, recipe.FULL, kind, FOLDS)):
            card = {"fold": fold, "of": f"{shipped.hash:08x}"}
            save_model(
                replace(with_thresholds(model, thresholds), card=card),
                FOLD_FOLDER / f"{kind}-{fold}.bwm",
            )


def trial(seed: int) -> dict[str, Figures]:
    """Short fits, at the shipped thresholds; beside the last trial's figures."""
    thresholds = load_model().card.get("thresholds", USUAL)
    models = [
        with_thresholds(m, thresholds) for m in recipe.fit_folds(seed, recipe.QUICK, "mlp", FOLDS)
    ]
    kept = folder() / "trial.json"
    columns = {"last": json.loads(kept.read_text())} if kept.exists() else {}
    columns["now"] = figures(leaving_out(models), FOR_CHOOSING)
    kept.write_text(json.dumps(columns["now"]))
    return columns


def _reported(models: list[Model]) -> Figures:
    return figures(leaving_out(models), PARTS) | moving.all_leads(leaving_out(models))


def spread(seeds: list[int]) -> dict[str, Figures]:
    columns = {"shipped": _reported(fold_models())}
    for seed in seeds:
        columns[f"seed {seed}"] = _reported(_finished(seed))
    rows = {name: [each[name] or 0 for each in columns.values()] for name in columns["shipped"]}
    return columns | {"spread": {name: max(row) - min(row) for name, row in rows.items()}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("ship", help="write the shipped models, and those of the folds")
    commands.add_parser("trial", help=trial.__doc__).add_argument("--seed", type=int, default=0)
    more = commands.add_parser("spread", help="the whole recipe with other seeds")
    more.add_argument("seeds", type=int, nargs="*", default=[1, 2])
    args = parser.parse_args()
    if args.command == "ship":
        return ship()
    columns = trial(args.seed) if args.command == "trial" else spread(args.seeds)
    names = list(columns.values())[-1]
    rows = [[name, *(each.get(name) for each in columns.values())] for name in names]
    print(table([["", *columns], *rows]))


if __name__ == "__main__":
    main()
