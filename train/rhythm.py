"""Fits the networks that judge VF, noise, AF and atrial flutter: `python -m beatwire.train.rhythm`.

It rewrites device/reference/rhythm_weights.py. Run it whenever the detector or the shipped model
changes, then `make tables`.
"""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from beatwire.device import load_model
from beatwire.device.reference import rhythm_weights
from beatwire.device.reference.constants import POSITION_HZ
from beatwire.device.reference.rhythm_constants import FRAME_LENGTH, RHYTHM_CUES
from beatwire.device.reference.rhythm_networks import Network, Unit
from beatwire.train.episodes import covered, spans_of
from beatwire.train.rhythm_cases import Case
from beatwire.train.rhythm_data import DOUBTFUL, training_cases
from beatwire.train.rhythm_recipes import RECIPES, Recipe

Floats = NDArray[np.float64]

_FRAME_S = FRAME_LENGTH / POSITION_HZ
_EXAMPLES = 30000
_SCORE_PER_LOGIT = 16
# Never raises anything, so the cues do not depend on the weights that are being replaced.
_SILENT = dict.fromkeys(RECIPES, Network((), (), 0, -32, 1, 1))


@dataclass(frozen=True, eq=False)
class Frames:
    """A case's judged frames: their cues, and for each kind 1, 0, or NaN where it is unclear."""

    case: Case
    cues: Floats
    targets: dict[str, Floats]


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
    if case.source == "vfdb":
        # Its NOISE marks hide the rhythm, which is often VF, and often just one lead is noisy.
        for target in targets.values():
            target[share("unreadable", _FRAME_S) > 0] = np.nan
    cues = np.array(list(judged.values()), np.float64).reshape(-1, len(RHYTHM_CUES))
    return Frames(case, cues, targets)


def examples(frames: Sequence[Frames], kind: str) -> tuple[Floats, Floats, Floats]:
    """Cues, targets and weights. Each source has its share, and a long record counts by its root."""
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


def _quantise(
    hidden: Floats, biases: Floats, outputs: Floats, bias: float, recipe: Recipe
) -> Network:
    """A rectified unit can be scaled freely, so each one is made to fill its 8 bits."""
    scales = np.minimum(127 / np.abs(hidden).max(axis=0), 64 * 16000 / np.abs(biases))
    outputs = outputs * _SCORE_PER_LOGIT * 64 / scales
    shift = int(np.log2(127 / np.abs(outputs).max()))
    units = tuple(
        Unit(tuple(round(w) for w in weights * scale), round(b * scale / 64), round(out * 2**shift))
        for weights, b, out, scale in zip(hidden.T, biases, outputs, scales, strict=True)
    )
    bias = round((bias * _SCORE_PER_LOGIT + recipe.lean) / 4)
    useful = tuple(unit for unit in units if unit.output)
    return Network(recipe.cues, useful, shift, bias, recipe.to_start, recipe.to_end)


def fit_network(frames: Sequence[Frames], kind: str, seed: int = 0) -> Network:
    """Fits one kind's network by its recipe."""
    recipe = RECIPES[kind]
    cues, targets, weights = examples(frames, kind)
    cues = cues[:, [RHYTHM_CUES.index(name) for name in recipe.cues]]
    # Light examples are thinned out, and those that stay weigh more.
    chances = np.minimum(weights / weights.sum() * _EXAMPLES, 1)
    kept = np.random.default_rng(seed).random(len(chances)) < chances
    cues, targets, weights = cues[kept], targets[kept], (weights / chances)[kept]
    mean, spread = cues.mean(axis=0), cues.std(axis=0) + 1
    network = MLPClassifier(
        (recipe.units,), solver="lbfgs", alpha=recipe.decay, max_iter=150, random_state=seed
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit((cues - mean) / spread, targets, weights / weights.sum() * _EXAMPLES)
    hidden = network.coefs_[0] / spread[:, None]
    biases = network.intercepts_[0] - mean @ hidden
    return _quantise(hidden, biases, network.coefs_[1][:, 0], network.intercepts_[1][0], recipe)


def fit_networks(frames: Sequence[Frames], seed: int = 0) -> dict[str, Network]:
    return {kind: fit_network(frames, kind, seed) for kind in RECIPES}


def assign_folds(cases: Sequence[Case], count: int) -> dict[str, int]:
    """Deals the records out in turn, so that each source is spread over the folds."""
    records = dict.fromkeys(case.record for case in sorted(cases, key=lambda case: case.source))
    return {record: index % count for index, record in enumerate(records)}


def weights_source(networks: Mapping[str, Network]) -> str:
    """The text of rhythm_weights.py."""
    lines = [
        '"""Written by `python -m beatwire.train.rhythm`. Do not edit."""',
        "",
        "from beatwire.device.reference.rhythm_networks import Network, Unit",
        "",
        "NETWORKS = {",
    ]
    for kind, network in networks.items():
        lines += [f'    "{kind}": Network(', "        cues=("]
        lines += [f'            "{name}",' for name in network.cues]
        lines += ["        ),", "        units=("]
        lines += [f"            Unit{tuple(unit)}," for unit in network.units]
        lines += ["        ),"]
        lines += [f"        {name}={getattr(network, name)}," for name in Network._fields[2:]]
        lines += ["    ),"]
    return "\n".join([*lines, "}", ""])


def main() -> None:
    frames = [label_frames(case) for case in training_cases(load_model())]
    path = Path(rhythm_weights.__file__)
    path.write_text(weights_source(fit_networks(frames)))
    print(f"Wrote {path}; now run `make tables`.")


if __name__ == "__main__":
    main()
