"""The shipped recipe on a wearer who moves, cross-validated by patient. Shares are in %."""

import argparse
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from accuracy import leads, rhythm
from accuracy.alarms.motion import LEVELS_DB
from accuracy.alarms.outcomes import Figures, ModelFor, named
from accuracy.folds import fold_models, leaving_out
from beatwire.device import load_model
from beatwire.train.scoring.table import table

# Each row, with the figures that it shows.
ROWS = {
    "false vt, vf and asystole an hour of motion, at 12; 6; 0 dB": [
        f"motion {level} dB false emergencies an hour" for level in LEVELS_DB
    ],
    "V at 6 dB, Se; +P; and the motion that is unreadable": [
        f"motion 6 dB {name}" for name in ("V Se", "V +P", "unreadable, %")
    ],
    "starts after a minute of motion: with other labels; with an emergency": [
        f"motion noisy starts with {name}, %" for name in ("other labels", "an emergency")
    ],
    "fast V runs of mitdb and svdb that raise vt or vf; false ones a day": [
        "runs raised, %",
        "runs false a day",
    ],
    "ptbxl with a V: PVC records; those without ectopic beats": [
        f"ptbxl {name} with a V, %" for name in ("PVC", "no ectopy")
    ],
    "its sinus arrhythmia with an S; its sinus rhythm with af": [
        "ptbxl sinus arrhythmia with an S, %",
        "ptbxl sinus with af, %",
    ],
    "its flutter with af": ["ptbxl flutter with af, %"],
    "V on svdb with one lead, Se; +P": ["svdb V Se", "svdb V +P"],
    "the same with all leads": ["all leads svdb V Se", "all leads svdb V +P"],
    "V on DS2 with all leads": ["all leads ds2 V Se", "all leads ds2 V +P"],
    "the eight files of wearers' faults that are right": ["wearers right"],
}


def all_leads(model_for: ModelFor) -> Figures:
    return named("all leads", leads.figures(leads.Joining(model_for), ("svdb", "ds2")))


def figures(model_for: ModelFor) -> Figures:
    one = rhythm.figures(model_for, ("motion", "runs", "ptbxl", "svdb", "wearers"))
    return one | all_leads(model_for)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", help="score every record with this model instead")
    model = (name := parser.parse_args().model) and load_model(name)
    measured = figures((lambda database, record: model) if model else leaving_out(fold_models()))
    rows = [
        [row, "; ".join(f"{measured[name]:.3g}" for name in names)]
        for row, names in ROWS.items()
        if names[0] in measured
    ]
    print(table(rows))


if __name__ == "__main__":
    main()
