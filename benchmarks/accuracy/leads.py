"""One lead beside `--lead all`, with the folds' models. Se, +P and the score are in %."""

import argparse
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from accuracy.alarms.outcomes import Figures, ModelFor, Outcome, Runner
from accuracy.alarms.signals import Signal
from accuracy.folds import fold_models, leaving_out
from accuracy.rhythm import PARTS
from beatwire.device import Limits, Model, Results, load_model, run
from beatwire.device.joining import join_leads
from beatwire.recordings import open_recording
from beatwire.recordings.formats.all_leads import open_other_leads
from beatwire.train.scoring.table import table


@cache
def _each_lead(signal: Signal, model: Model, limits: Limits | None) -> list[Results]:
    others = [lead.read() for lead in open_other_leads(open_recording(signal.path))]
    return [run(ecg.samples, ecg.fs, model, limits) for ecg in (signal.recording, *others)]


@dataclass(frozen=True)
class Joining(Runner):
    def _outcome(self, signal: Signal, limits: Limits | None) -> Outcome:
        model = self.model_for(signal.database, signal.recording.name)
        return Outcome(signal, model, join_leads(_each_lead(signal, model, limits), limits))


def figures(runner: Runner, parts: tuple[str, ...] = ("cinc2015", "mitdb", "svdb")) -> Figures:
    return {name: value for part in parts for name, value in PARTS[part](runner).items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", help="score with this model instead")
    model = (name := parser.parse_args().model) and load_model(name)
    model_for: ModelFor = (lambda database, record: model) if model else leaving_out(fold_models())
    one, every = (figures(runner(model_for)) for runner in (Runner, Joining))
    rows = [
        [name, *(round(side[name], 2) for side in (one, every))]
        for name in one
        if None not in (one[name], every[name])
    ]
    print(table([["", "one lead", "all"], *rows]))


if __name__ == "__main__":
    main()
