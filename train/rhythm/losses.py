"""How wrong the rhythm networks' answers are: by the marks, and by their own earlier opinions."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from beatwire.device.native import STEP_INPUTS
from beatwire.train.examples.annotated import NO, SOMEWHERE, UNCLEAR, YES
from beatwire.train.rhythm.network import Answers, Array
from beatwire.train.rhythm.windows import BEAT_KINDS, FRAME_KINDS

# For each kind, what counts: a step that should say no, one that should say yes, and a window's
# worst false yes, since one is enough for a false alarm.
_COSTS = {
    "vf": (1, 2, 0.3),
    "af": (1.5, 1.5, 0.1),
    "unreadable": (0.7, 1.2, 0),
    "standstill": (1, 2, 0.05),
    "is_beat": (2, 4, 0),
    "ends_run": (1.5, 5, 0.3),
    "is_early": (1, 1.5, 0),
}
_IS_S, _IS_V = map(STEP_INPUTS.index, ("is_s", "is_v"))
# By how many of the last three labels are V. Those with few hardly ever decide anything.
_RUN_COSTS = (0.4, 0.6, 1.5, 4)
_ASKED_COST = 3.0
_TURN_COST = 3.0
_SOMEWHERE_COST = 1.0
_VERDICT_COSTS = (1.0, 1.4, 1.4, 1.0)


class Opinions(NamedTuple):
    """Logits for each window's frames, beats and verdict."""

    frame: Any
    beat: Any
    verdict: Any


def _highest(logits: Array, where: Array) -> Array:
    """A soft maximum over each window's steps."""
    return jax.nn.logsumexp(jnp.where(where, logits, -30), axis=0)


def against_marks(answers: Answers, windows: Any) -> Array:
    total, steps = jnp.zeros(()), {}
    for kinds, logits, targets in (
        (FRAME_KINDS, answers.frame, windows.frame_targets),
        (BEAT_KINDS, answers.beat, windows.beat_targets),
    ):
        for index, kind in enumerate(kinds):
            logit, says = steps[kind] = logits[..., index], targets[..., index].T
            no, yes, worst = _COSTS[kind]
            wrong = no * (says == NO) * jax.nn.softplus(logit)
            wrong += yes * (says == YES) * jax.nn.softplus(-logit)
            if kind == "is_early":
                # The device asks only of beats that are labelled S.
                wrong *= jnp.where(windows.beat_inputs[..., _IS_S].T > 0, _ASKED_COST, 0.3)
            if kind == "ends_run":
                is_v = jnp.pad(windows.beat_inputs[..., _IS_V].T > 0, ((2, 0), (0, 0))).astype(int)
                wrong *= jnp.array(_RUN_COSTS)[is_v[2:] + is_v[1:-1] + is_v[:-2]]
                # A short run has only the one beat that ends it, and one that shows it is over.
                turns = (says[1:] + says[:-1] == NO + YES) & (says[1:] >= NO) & (says[:-1] >= NO)
                wrong = wrong.at[1:].multiply(jnp.where(turns, _TURN_COST, 1))
            total += wrong.mean() + worst * jax.nn.softplus(_highest(logit, says == NO)).mean()

    # A true alarm needs a run of four beats, which is two that end a run of three; or else VF.
    (run, says), (vf, vf_says) = steps["ends_run"], steps["vf"]
    may_be = (says[1:] == SOMEWHERE) & (says[:-1] == SOMEWHERE)
    for logit, where in ((jnp.minimum(run[1:], run[:-1]), may_be), (vf, vf_says == SOMEWHERE)):
        best = jnp.where(where, logit, -30).max(0)
        found = (best + _highest(logit, where)) / 2
        total += _SOMEWHERE_COST * (where.any(0) * jax.nn.softplus(-found.clip(-8))).mean()

    verdict = windows.verdict.clip(0)
    wrong = optax.softmax_cross_entropy_with_integer_labels(answers.verdict, verdict)
    return total + 2 * (wrong * jnp.array(_VERDICT_COSTS)[verdict] * (windows.verdict >= 0)).mean()


def against_opinions(answers: Answers, opinions: Opinions, windows: Any) -> Array:
    """Only where no mark speaks."""
    wrong = optax.softmax_cross_entropy(answers.verdict, jax.nn.softmax(opinions.verdict))
    total = (wrong * (windows.verdict < 0)).mean()
    for logits, told, targets, count in (
        (answers.frame, opinions.frame, windows.frame_targets, windows.frame_count),
        (answers.beat, opinions.beat, windows.beat_targets, windows.beat_count),
    ):
        wrong = optax.sigmoid_binary_cross_entropy(logits.swapaxes(0, 1), jax.nn.sigmoid(told))
        live = (jnp.arange(len(logits)) < count[:, None])[..., None]
        weights = (targets == UNCLEAR) * live
        total += (wrong * weights).sum(-1).mean()
    return total
