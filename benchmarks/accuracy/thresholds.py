"""Fits the biases and thresholds to what the folds' models report on the records they left out.

Each concern has its own numbers, and a merit: what it finds, less what exceeds its budgets. The
concerns hardly affect one another, so one pass over the records tries a change in each of them.
"""

import sys
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from accuracy.alarms.outcomes import Figures
from accuracy.folds import leaving_out
from accuracy.rhythm import FOR_THRESHOLDS, figures
from beatwire.device import Model
from beatwire.train.rhythm.biases import with_thresholds
from beatwire.train.shipped.settings import RULES
from beatwire.train.shipped.workers import side_by_side

Thresholds = dict[str, float]


class Number(NamedTuple):
    usual: float
    step: float
    lowest: float = -8
    highest: float = 255


class Concern(NamedTuple):
    """`worth` weighs figures. Each of `budgets` has a limit, and the cost of twice that."""

    numbers: Mapping[str, Number]
    worth: Mapping[str, float]
    budgets: Mapping[str, tuple[float, float]]

    def merit(self, measured: Figures, thresholds: Thresholds) -> float:
        def value(name: str) -> float:
            return measured[name] or 0

        found = sum(weight * value(name) for name, weight in self.worth.items())
        over = sum(cost * max(value(n) / limit - 1, 0) for n, (limit, cost) in self.budgets.items())
        strayed = sum(
            abs(thresholds[n] - each.usual) / each.step for n, each in self.numbers.items()
        )
        return found - over - _STRAYING_COST * strayed


def _both(what: str, weight: float, sensitivity: float = 1) -> dict[str, float]:
    return {f"{what} Se": weight * sensitivity, f"{what} +P": weight}


# For each step from a number's usual value, so that chance alone moves nothing far.
_STRAYING_COST = 0.03
_ROUNDS = ((-4, -2, 2, 4), (-1, 1))
CONCERNS = (
    Concern(
        {"V bias": Number(0.1, 0.05)},
        _both("svdb V", 0.5, 1.5)
        | _both("ds1 V", 0.3, 1.5)
        | _both("em 6 dB V", 0.2, 1.5)
        | {"ptbxl PVC with a V, %": 0.6},
        {"ptbxl no ectopy with a V, %": (2.5, 12), "cinc2017 normal with a V, %": (7.2, 8)},
    ),
    Concern(
        {"S bias": Number(0.5, 0.1), "is_early bias": Number(1.8, 0.15)},
        _both("svdb S", 0.5, 1.2) | _both("ds1 S", 0.3, 1.2) | {"ptbxl PAC with an S, %": 0.1},
        {
            "ptbxl sinus arrhythmia with an S, %": (4, 15),
            "qtdb-sinus false S, % of beats": (0.45, 5),
            "deep breathing false S, % of beats": (3.3, 5),
            "exercise false S, % of beats": (3, 3),
        },
    ),
    Concern(
        {"is_beat bias": Number(0, 0.15)},
        _both("ds1 QRS", 5, 2)
        | _both("svdb QRS", 10, 2)
        | _both("em 6 dB QRS", 1, 3)
        | {
            "ds1 false pause a day": -0.05,
            "cinc2015 asystole TP": 0.5,
            "cinc2015 bradycardia TP": 0.3,
        },
        {},
    ),
    Concern(
        {
            "run_with_three_v": Number(44, 4, 0),
            "run_with_two_v": Number(54, 3, 0),
            "run_with_one_v": Number(64, 4, 0),
            "run_on_without_v": Number(88, 8, 0),
        },
        {
            "ds1 and svdb runs raised, %": 0.5,
            "ds1 and svdb runs with an N or S inside, %": -0.05,
            "cinc2015 vt TP": 1.5,
            "cinc2015 vt FP": -0.2,
            "vf or vt segments Se": 0.2,
        },
        {
            "ds1 and svdb runs false a day, two a record at most": (4, 2),
            "em 12 dB false vt an hour": (0.3, 2),
            "em 6 dB false vt an hour": (0.9, 3),
            "em 0 dB false vt an hour": (2.8, 3),
        },
    ),
    Concern(
        {"vf bias": Number(0.8, 0.2), "vf start": Number(16, 4, 12), "vf end": Number(96, 16, 1)},
        {"vf episodes found, %": 0.15, "vf segments Se": 0.5}
        | {"vf segments Sp": 1, "vf segments Sp, VT left out": 2},
        {
            "em 0 dB false vf an hour": (0.15, 0.5),
            "cinc2017 normal or noisy with vf, vt or asystole, %": (0.1, 2),
        },
    ),
    Concern(
        {"af bias": Number(0.8, 0.05), "af start": Number(64, 2, 1), "af end": Number(176, 12, 1)},
        {
            "cinc2017 af event F1": 1,
            "cinc2017 af event Se": 0.3,
            "ptbxl AF with af, %": 0.1,
            "ptbxl flutter with af, %": 0.3,
        }
        | _both("ds1 af duration", 0.2),
        {
            "ptbxl sinus with af, %": (1.5, 10),
            "cinc2017 normal with af, %": (1, 5),
            "deep breathing with af, %": (10, 2),
        },
    ),
    Concern(
        {
            "unreadable bias": Number(0.4, 0.2),
            # One frame with a dropout in it must not be enough.
            "unreadable start": Number(32, 4, RULES.broken_score + 1),
            "unreadable end": Number(12, 2, 1),
        },
        {"cinc2017 noisy with unreadable, %": 0.3, "em 0 dB unreadable, %": -0.03},
        {
            "cinc2017 normal time unreadable, %": (0.9, 12),
            "em 6 dB unreadable, %": (15, 5),
            "vf time called unreadable, %": (1.5, 1),
        },
    ),
    Concern(
        {"asystole bias": Number(0.3, 0.1, 0), "doubtful_score": Number(12, 2, 0)},
        {
            "cinc2015 asystole TP": 2,
            "cinc2015 asystole FP": -0.4,
            "cinc2015 bradycardia TP": 0.5,
            "ds1 false asystole a day": -0.2,
            "svdb false asystole a day": -0.3,
            "ds1 false pause a day": -0.1,
            "em 0 dB false asystole an hour": -2,
            "overloads with pause or asystole, %": -0.1,
            "loose leads with pause or asystole, %": -0.3,
            "brief standstills with pause or asystole, %": 0.3,
        },
        {},
    ),
)
# Only evidence above 0 can count towards a run, so its logit is raised first.
USUAL = {"vt bias": 4.0, "run_on_with_v": 32.0} | {
    name: each.usual for concern in CONCERNS for name, each in concern.numbers.items()
}


def _measure(models: Sequence[Model], thresholds: Thresholds) -> Figures:
    finished = [with_thresholds(model, thresholds) for model in models]
    return figures(leaving_out(finished), FOR_THRESHOLDS)


def _moved(thresholds: Thresholds, turn: int, steps: int) -> Thresholds:
    """With one number of each concern moved. Those that have few take theirs in a circle."""
    moved = dict(thresholds)
    for concern in CONCERNS:
        name, number = list(concern.numbers.items())[turn % len(concern.numbers)]
        value = round(thresholds[name] + steps * number.step, 3)
        moved[name] = min(max(value, number.lowest), number.highest)
    return moved


def fit_thresholds(models: Sequence[Model]) -> Thresholds:
    """`models` are those of the folds, at even odds."""
    best = dict(USUAL)
    measured = _measure(models, best)
    merits = [concern.merit(measured, best) for concern in CONCERNS]
    for tried in _ROUNDS:
        for turn in range(max(len(concern.numbers) for concern in CONCERNS)):
            trials = [_moved(best, turn, steps) for steps in tried]
            outcomes = side_by_side([partial(_measure, models, trial) for trial in trials])
            for trial, measured in zip(trials, outcomes, strict=True):
                for index, concern in enumerate(CONCERNS):
                    if (merit := concern.merit(measured, trial)) > merits[index]:
                        merits[index] = merit
                        best |= {name: trial[name] for name in concern.numbers}
    print(f"thresholds: {best}", file=sys.stderr)
    return best
