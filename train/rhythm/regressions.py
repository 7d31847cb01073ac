"""Fits the logistic regressions for VF, noise, AF and atrial flutter."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression

from beatwire.device import load_model
from beatwire.device.reference.constants import POSITION_HZ
from beatwire.device.reference.rhythm import weights as rhythm_weights
from beatwire.device.reference.rhythm.constants import (
    FRAME_BLOCKS,
    FRAME_LENGTH,
    RHYTHM_CUES,
    WEIGHT_BITS,
)
from beatwire.device.reference.rhythm.judges import Judge
from beatwire.train.rhythm.replay import Case
from beatwire.train.rhythm.settings import RECIPES
from beatwire.train.rhythm.training_set import DOUBTFUL, training_cases
from beatwire.train.scoring.episodes import covered, spans_of

Floats = NDArray[np.float64]

_FRAME_S = FRAME_LENGTH / POSITION_HZ
_SCORE_PER_LOGIT = 16
# Never raises anything, so the cues do not depend on the weights that are being replaced.
_SILENT = dict.fromkeys(RECIPES, Judge({}, -32, 1, 1))


@dataclass(frozen=True, eq=False)
class Frames:
    """A case's judged frames: their cues, and for each kind 1, 0, or NaN where it is unclear."""

    case: Case
    cues: Floats
    targets: dict[str, Floats]
    ends: Floats


def label_frames(case: Case) -> Frames:
    """A frame counts only if the time that its cues remember is all of one rhythm."""
    judged = case.stream.follow(_SILENT)[1]
    ends = (np.array(list(judged), np.float64) + 1) * _FRAME_S

    def share(kind: str, memory_s: float) -> Floats:
        windows = np.stack([np.maximum(ends - memory_s, 0), ends], axis=1)
        return covered(windows, spans_of(case.truth, kind)) / (ends - windows[:, 0])

    targets = {}
    for kind, recipe in RECIPES.items():
        inside = share(kind, recipe.memory_s)
        target = np.where(inside > 0.9, 1, np.where(inside == 0, 0, np.nan))
        for other in recipe.unclear_in:
            target[share(other, recipe.memory_s) > 0] = np.nan
        targets[kind] = target
    targets["unreadable"][share(DOUBTFUL, _FRAME_S) > 0] = np.nan
    # These two are judged only in frames that bring a beat.
    beatless = ~np.isin(list(judged), case.stream.report_blocks // FRAME_BLOCKS)
    targets["af"][beatless] = targets["flutter"][beatless] = np.nan
    if case.source == "vfdb":
        # Much of its VT is polymorphic and no different from its VF. Its NOISE marks hide the
        # rhythm, which may be VF, and often only one lead is noisy.
        targets["vf"][share("vt", _FRAME_S) > 0] = np.nan
        for target in targets.values():
            target[share("unreadable", _FRAME_S) > 0] = np.nan
    cues = np.array(list(judged.values()), np.float64).reshape(-1, len(RHYTHM_CUES))
    return Frames(case, cues, targets, ends)


def examples(frames: Sequence[Frames], kind: str) -> tuple[Floats, Floats, Floats]:
    """Cues, targets and weights. Each source has its share; long records count by their root."""
    shares = RECIPES[kind].shares
    parts = []
    totals: Counter[tuple[str, int]] = Counter()
    for one in frames:
        for target in (0, 1):
            cues, key = one.cues[one.targets[kind] == target], (one.case.source, target)
            if len(cues) and shares.get(key[0], (0, 0))[target]:
                parts.append((key, cues))
                totals[key] += len(cues) ** 0.5
    weights = [shares[key[0]][key[1]] / totals[key] / len(cues) ** 0.5 for key, cues in parts]
    counts = [len(cues) for _, cues in parts]
    targets = np.repeat([float(key[1]) for key, _ in parts], counts)
    return np.concatenate([cues for _, cues in parts]), targets, np.repeat(weights, counts)


def fit_judge(frames: Sequence[Frames], kind: str) -> Judge:
    """Fits one kind's logistic regression by its recipe, and rounds it to bytes."""
    recipe = RECIPES[kind]
    cues, targets, weights = examples(frames, kind)
    cues = cues[:, [RHYTHM_CUES.index(name) for name in recipe.cues]]
    weights /= weights.sum()
    mean = weights @ cues
    spread = np.sqrt(weights @ (cues - mean) ** 2) + 1
    fit = LogisticRegression(C=1 / recipe.decay, solver="newton-cholesky")
    fit.fit((cues - mean) / spread, targets, weights)
    rounded = np.rint(fit.coef_[0] / spread * _SCORE_PER_LOGIT * 2**WEIGHT_BITS).clip(-127, 127)
    # The bias makes up for the rounding, at the mean of the cues.
    bias = fit.intercept_[0] * _SCORE_PER_LOGIT - rounded @ mean / 2**WEIGHT_BITS + recipe.lean
    named = dict(zip(recipe.cues, map(int, rounded), strict=True))
    return Judge(named, round(bias / 4), recipe.to_start, recipe.to_end)


def fit_judges(frames: Sequence[Frames]) -> dict[str, Judge]:
    return {kind: fit_judge(frames, kind) for kind in RECIPES}


def assign_folds(cases: Sequence[Case], count: int) -> dict[str, int]:
    """Deals the records out in turn, so that each source is spread over the folds."""
    records = dict.fromkeys(case.record for case in sorted(cases, key=lambda case: case.source))
    return {record: index % count for index, record in enumerate(records)}


def weights_source(judges: Mapping[str, Judge]) -> str:
    """The text of device/reference/rhythm/weights.py."""
    lines = [
        '"""Written by `python -m beatwire.train.rhythm`. Do not edit."""',
        "",
        "from beatwire.device.reference.rhythm.judges import Judge",
        "",
        "JUDGES = {",
    ]
    for kind, judge in judges.items():
        lines += [f'    "{kind}": Judge(', "        weights={"]
        lines += [f'            "{name}": {weight},' for name, weight in judge.weights.items()]
        lines += ["        },"]
        lines += [f"        {name}={getattr(judge, name)}," for name in Judge._fields[1:]]
        lines += ["    ),"]
    return "\n".join([*lines, "}", ""])


def main() -> None:
    frames = [label_frames(case) for case in training_cases(load_model())]
    path = Path(rhythm_weights.__file__)
    path.write_text(weights_source(fit_judges(frames)))
    print(f"Wrote {path}; now run `make tables`.")
