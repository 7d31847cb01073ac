"""Fits the rhythm networks to windows, by gradient descent through time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import NDArray

from beatwire.device import Model
from beatwire.device.reference.constants import (
    BEAT_INPUTS,
    FRAME_INPUTS,
    STATE_SIZE,
    VERDICT_INPUTS,
    VERDICTS,
)
from beatwire.train.examples.annotated import NO, SOMEWHERE, UNCLEAR, YES
from beatwire.train.learners.mlp import Progress, quietly
from beatwire.train.rhythm.lessons import Group
from beatwire.train.rhythm.network import UNIT, Answers, Array, Memory, Networks, Weights, answer
from beatwire.train.rhythm.windows import BEAT_KINDS, FRAME_KINDS, Window, windows_of

HIDDEN = {"frame": 24, "beat": 24, "verdict": 8}
_BATCH = 64
_LEARNING_RATE = 6e-3
_DECAY = 0.05
_INPUT_NOISE = 0.15
_SMALLEST_SCALE = 0.06
# For each kind, what counts: a step that should say no, one that should say yes, and a window's
# worst false yes, since one is enough for a false alarm.
_COSTS = {
    "vf": (1, 2, 0.3),
    "af": (1.5, 1.5, 0.1),
    "unreadable": (0.7, 1.2, 0),
    "standstill": (1, 2, 0.05),
    "is_beat": (2, 4, 0),
    "ends_run": (1.5, 6, 0.3),
}
_SOMEWHERE_COST = 1.0
_STRAYING_COST = 0.1
_LEASH = 0.01
_VERDICT_COSTS = (1.0, 1.3, 1.15, 1.0)


@dataclass(frozen=True, eq=False)
class Windows:
    """Every window's fields, stacked, with its chance of being drawn."""

    stacked: Any
    chances: NDArray[np.float64]

    @classmethod
    def of(cls, groups: Iterable[Group], model: Model) -> Self:
        windows: list[Window] = []
        chances: list[float] = []
        for _, share, examples in groups:
            group = [window for example in examples for window in windows_of(example, model)]
            # A window that has nothing to teach is still run, to hand its state on.
            worth = np.array([1 if _teaches(window) else 0.1 for window in group])
            windows += group
            chances += (share * worth / max(worth.sum(), 1)).tolist()
        stacked = Window._make(map(np.array, zip(*windows, strict=True)))
        return cls(stacked, np.array(chances) / sum(chances))

    def __getitem__(self, chosen: NDArray[np.int64]) -> Any:
        return Window(*(field[chosen] for field in self.stacked))


def _teaches(window: Window) -> bool:
    return bool((window.frame_targets[:, :2] >= 0).any() or (window.beat_targets[:, 1] > 0).any())


def _highest(logits: Array, where: Array) -> Array:
    """A soft maximum over each window's steps."""
    return jax.nn.logsumexp(jnp.where(where, logits, -30), axis=0)


def _loss(answers: Answers, windows: Any) -> Array:
    total, steps = jnp.zeros(()), {}
    for kinds, logits, targets in (
        (FRAME_KINDS, answers.frame, windows.frame_targets),
        (BEAT_KINDS, answers.beat, windows.beat_targets),
    ):
        # Beyond their limits, goals and shares would get no other gradient and be stuck.
        goals, shares = jnp.split(logits[..., len(kinds) :], 2, axis=2)
        for beyond in (jnp.abs(goals) - 1, jnp.abs(shares - 0.5) - 0.5):
            total += _STRAYING_COST * (jax.nn.relu(beyond) ** 2).mean()
        for index, kind in enumerate(kinds):
            logit, says = steps[kind] = logits[..., index], targets[..., index].T
            no, yes, worst = _COSTS[kind]
            wrong = no * (says == NO) * jax.nn.softplus(logit) + yes * (
                says == YES
            ) * jax.nn.softplus(-logit)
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


def _forgetting(answers: Answers, earlier: Answers, windows: Any) -> Array:
    wrong = optax.softmax_cross_entropy(answers.verdict, jax.nn.softmax(earlier.verdict))
    total = (wrong * (windows.verdict == UNCLEAR)).mean()
    for now, then, targets in (
        (answers.frame, earlier.frame, windows.frame_targets),
        (answers.beat, earlier.beat, windows.beat_targets),
    ):
        kinds = targets.shape[-1]
        wrong = optax.sigmoid_binary_cross_entropy(
            now[..., :kinds], jax.nn.sigmoid(then[..., :kinds])
        )
        total += kinds * (wrong * (jnp.swapaxes(targets, 0, 1) == UNCLEAR)).mean()
    return total


def fresh_networks(windows: Windows, rng: np.random.Generator) -> Networks:
    def weights(name: str, given: NDArray[np.int16], inputs: int, logits: int) -> Weights:
        mean, scale = np.zeros(inputs), np.ones(inputs)
        real = given[given.any(axis=-1)] / UNIT
        if real.size:
            mean[: real.shape[1]], scale[: real.shape[1]] = (
                real.mean(0),
                real.std(0).clip(_SMALLEST_SCALE),
            )
        if name != "beat":
            scale[real.shape[1] : inputs if name == "verdict" else -STATE_SIZE] = 0.4
        hidden = HIDDEN[name]
        # The shares start from a memory of a few steps to one of dozens.
        moves = (
            [] if name == "verdict" else [np.zeros(STATE_SIZE), np.geomspace(0.05, 0.9, STATE_SIZE)]
        )
        bias = np.concatenate([np.zeros(logits), *moves])
        second = rng.normal(0, 0.5 / np.sqrt(hidden), (hidden, len(bias)))
        second[:, logits + STATE_SIZE :] *= 0.1
        first = rng.normal(0, 1 / np.sqrt(inputs), (inputs, hidden))
        return Weights(*map(np.float32, (mean, scale, first, np.zeros(hidden), second, bias)))

    some = windows[rng.choice(len(windows.chances), 2000, p=windows.chances)]
    return Networks(
        weights("frame", some.frame_inputs, FRAME_INPUTS, len(FRAME_KINDS)),
        weights("beat", some.beat_inputs, BEAT_INPUTS, len(BEAT_KINDS)),
        weights("verdict", np.zeros((1, 0), np.int16), VERDICT_INPUTS, len(VERDICTS)),
    )


class Memories:
    """The memories in which each window last ended; the last row is for those that start anew."""

    def __init__(self, windows: Windows) -> None:
        count = len(windows.chances)
        self._rows = np.zeros((count + 1, 2, 3 * STATE_SIZE + 1), np.float32)
        self._before = np.where(windows.stacked.is_first, count, np.arange(count) - 1)

    def before(self, chosen: NDArray[np.int64]) -> NDArray[np.float32]:
        return self._rows[self._before[chosen]]

    def keep(self, chosen: NDArray[np.int64], rows: Array) -> None:
        self._rows[chosen] = rows


def _unpacked(rows: Array) -> tuple[Memory, Memory]:
    frames, beats = (
        Memory(*jnp.split(rows[:, n], [STATE_SIZE, 2 * STATE_SIZE, 3 * STATE_SIZE], 1))
        for n in range(2)
    )
    return frames, beats


def fit_networks(
    windows: Windows,
    start: Networks,
    steps: int,
    seed: int,
    tune: bool = False,
    progress: Progress = quietly,
) -> tuple[Networks, tuple[NDArray[np.float32], ...]]:
    """The fitted networks, and typical inputs of each.

    To `tune` is to stay near `start`, and to keep its answers wherever the windows give none.
    """
    rate = _LEARNING_RATE / 5 if tune else _LEARNING_RATE
    decayed = Weights(False, False, True, False, True, False)
    optimiser = optax.chain(
        optax.clip_by_global_norm(1),
        optax.adamw(
            optax.warmup_cosine_decay_schedule(0, rate, steps // 30, steps, rate / 200),
            b2=0.99,
            weight_decay=0 if tune else _DECAY,
            mask=Networks(decayed, decayed, decayed),
        ),
    )

    @jax.jit
    def descend(
        networks: Networks, trends: Any, batch: Any, before: Array, step: int
    ) -> tuple[Networks, Any, Array]:
        def loss(networks: Networks) -> tuple[Array, Array]:
            key = jax.random.fold_in(jax.random.key(seed), step)
            answers = answer(networks, batch, _unpacked(before), key, _INPUT_NOISE)
            total = _loss(answers, batch)
            if tune:
                earlier = answer(start, batch, _unpacked(before), key, _INPUT_NOISE)
                moved = optax.tree.norm(optax.tree.sub(networks, start), squared=True)
                total += _forgetting(answers, earlier, batch) + _LEASH * moved
            return total, jnp.stack([jnp.hstack(m) for m in answers.memories], 1)

        slopes, after = jax.grad(loss, has_aux=True)(networks)
        changes, trends = optimiser.update(slopes, trends, networks)
        return optax.apply_updates(networks, changes), trends, after

    batches = np.random.default_rng(seed).choice(
        len(windows.chances), (steps, _BATCH), p=windows.chances
    )
    networks, trends, memories = start, optimiser.init(start), Memories(windows)
    for step in progress(range(steps), "rhythm"):
        chosen = batches[step]
        networks, trends, after = descend(
            networks, trends, windows[chosen], memories.before(chosen), step
        )
        memories.keep(chosen, after)

    chosen = batches[-32:].ravel()
    last = windows[chosen]
    frame, beat, pooled = map(
        np.asarray,
        answer(
            networks, last, _unpacked(jnp.asarray(memories.before(chosen))), jax.random.key(0), 0
        ).inputs,
    )
    live = [
        np.arange(len(x))[:, None] < count
        for x, count in ((frame, last.frame_count), (beat, last.beat_count))
    ]
    return jax.tree.map(np.asarray, networks), (frame[live[0]], beat[live[1]], pooled)
