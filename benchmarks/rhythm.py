"""Measures the rhythm events on cudb, vfdb, mitdb, svdb and cinc2017 (nstdb gives the noise)."""

import argparse
import json

from beatwire.device import load_model
from beatwire.train.evaluation_text import table
from beatwire.train.rhythm_figures import (
    cross_validated_outcomes,
    figures,
    shipped_outcomes,
    vf_delays,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="mlp", help="a model file, or mlp or knn")
    parser.add_argument(
        "--shipped",
        action="store_true",
        help="score the judges that ship, on records they were fitted to, without cross-validation",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    args = parser.parse_args()
    model = load_model(args.model)
    outcomes = shipped_outcomes(model) if args.shipped else cross_validated_outcomes(model)
    measured = figures(outcomes) | vf_delays(model)
    print(json.dumps(measured, indent=2) if args.json else table(list(measured.items())))


if __name__ == "__main__":
    main()
