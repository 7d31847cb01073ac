"""Fits the rhythm networks to windows, by gradient descent through time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import NDArray

from beatwire.device.reference.constants import VERDICTS
from beatwire.train.learners.mlp import Progress, quietly
from beatwire.train.rhythm.losses import Opinions, against_marks, against_opinions
from beatwire.train.rhythm.network import UNIT, Array, Layout, Memory, Networks, Weights, answer
from beatwire.train.rhythm.windows import BEAT_KINDS, FRAME_KINDS, Window

_BATCH = 64
_LEARNING_RATE, _TUNING_RATE = 1e-2, 1.2e-3
_DECAY = 0.05
_INPUT_NOISE = 0.2
_SMALLEST_SCALE = 0.06
_STRAYING_COST = 0.2
_TUNING_PENALTY = 0.01


@dataclass(frozen=True, eq=False)
class Windows:
    """Every window's fields, stacked, with its chance of being drawn."""

    stacked: Any
    chances: NDArray[np.float64]

    @classmethod
    def of(cls, groups: Iterable[tuple[float, Sequence[Any]]]) -> Self:
        """From each group's share of the draws, and its stacks of windows."""
        stacks, chances = [], []
        for share, group in groups:
            if own := [stack for stack in group if stack is not None]:
                # A window that has nothing to teach is still run, to hand its state on.
                worth = np.where(np.concatenate(list(map(_teach, own))), 1, 0.1)
                stacks += own
                chances.append(share * worth / max(worth.sum(), 1))
        stacked = Window._make(map(np.concatenate, zip(*stacks, strict=True)))
        return cls(stacked, np.concatenate(chances) / sum(map(np.sum, chances)))

    def __getitem__(self, chosen: NDArray[np.int64]) -> Any:
        return Window(*(field[chosen] for field in self.stacked))


def _teach(stack: Any) -> NDArray[np.bool_]:
    return (stack.frame_targets[..., :2] >= 0).any((1, 2)) | (stack.beat_targets[..., 1] > 0).any(1)


def fresh_networks(
    windows: Windows, rng: np.random.Generator, layout: Layout, widths: Sequence[int]
) -> Networks:
    """`widths` are the hidden ones of the frame, the beat and the verdict network."""
    size = layout.state

    def weights(name: str, given: NDArray[np.int16], inputs: int, logits: int) -> Weights:
        mean, scale = np.zeros(inputs), np.ones(inputs)
        real = given[given.any(axis=-1)] / UNIT
        if real.size:
            mean[: real.shape[1]], scale[: real.shape[1]] = (
                real.mean(0),
                real.std(0).clip(_SMALLEST_SCALE),
            )
        if name != "beat":
            scale[real.shape[1] : inputs if name == "verdict" else -size] = 0.4
        hidden = widths[Networks._fields.index(name)]
        # The shares start from a memory of a few steps to one of dozens.
        moves = [] if name == "verdict" else [np.zeros(size), np.geomspace(0.05, 0.9, size)]
        bias = np.concatenate([np.zeros(logits), *moves])
        second = rng.normal(0, 0.5 / np.sqrt(hidden), (hidden, len(bias)))
        second[:, logits + size :] *= 0.1
        first = rng.normal(0, 1 / np.sqrt(inputs), (inputs, hidden))
        return Weights(*map(np.float32, (mean, scale, first, np.zeros(hidden), second, bias)))

    cues, beats = layout.read(windows[rng.choice(len(windows.chances), 2000, p=windows.chances)])
    counts = list(map(len, layout.inputs()))
    return Networks(
        weights("frame", cues, counts[0], len(FRAME_KINDS) + 1),
        weights("beat", beats, counts[1], len(BEAT_KINDS)),
        weights("verdict", np.zeros((1, 0), np.int16), counts[2], len(VERDICTS)),
        layout,
    )


class Memories:
    """The memories in which each window last ended; the last row is for those that start anew."""

    def __init__(self, windows: Windows, size: int) -> None:
        count = len(windows.chances)
        self._rows = np.zeros((count + 1, 2, 3 * size + 1), np.float32)
        self._before = np.where(windows.stacked.is_first, count, np.arange(count) - 1)

    def before(self, chosen: NDArray[np.int64]) -> NDArray[np.float32]:
        return self._rows[self._before[chosen]]

    def keep(self, chosen: NDArray[np.int64], rows: Array) -> None:
        self._rows[chosen] = rows


def _packed(memories: tuple[Memory, Memory]) -> Array:
    return jnp.stack([jnp.hstack(memory) for memory in memories], 1)


def _unpacked(rows: Array) -> tuple[Memory, Memory]:
    cuts = rows.shape[-1] // 3 * np.arange(1, 4)
    frames, beats = (Memory(*jnp.split(rows[:, n], cuts, 1)) for n in range(2))
    return frames, beats


@jax.jit
def _opinions(networks: Networks, batch: Any, before: Array) -> tuple[Opinions, Array]:
    answers = answer(networks, batch, _unpacked(before), jax.random.key(0), 0)
    frame, beat = (logits.swapaxes(0, 1) for logits in (answers.frame, answers.beat))
    return Opinions(frame, beat, answers.verdict), _packed(answers.memories)


@jax.jit
def _inputs(networks: Networks, batch: Any, before: Array) -> tuple[Array, Array, Array]:
    return answer(networks, batch, _unpacked(before), jax.random.key(0), 0).inputs


def opinions_of(networks: Networks, windows: Windows) -> Opinions:
    """Each example's windows are run in their order, beside those of other examples."""
    stacked, count = windows.stacked, len(windows.chances)
    depths = np.arange(count) - np.maximum.accumulate(np.arange(count) * stacked.is_first)
    shapes = (stacked.frame_targets.shape, stacked.beat_targets.shape, (count, len(VERDICTS)))
    opinions = Opinions(*(np.zeros(shape, np.float32) for shape in shapes))
    memories = Memories(windows, networks.layout.state)
    for depth in range(depths.max() + 1):
        level = np.flatnonzero(depths == depth)
        for chosen in np.split(level, range(_BATCH, len(level), _BATCH)):
            full = np.resize(chosen, _BATCH)
            given, after = _opinions(networks, windows[full], memories.before(full))
            memories.keep(full, after)
            for kept, logits in zip(opinions, given, strict=True):
                kept[chosen] = np.asarray(logits)[: len(chosen)]
    return opinions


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
    opinions = opinions_of(start, windows) if tune else None
    rate = _TUNING_RATE if tune else _LEARNING_RATE
    decayed = Weights(False, False, True, False, True, False)
    optimiser = optax.chain(
        optax.clip_by_global_norm(1),
        optax.adamw(
            optax.warmup_cosine_decay_schedule(0, rate, steps // 30, steps, rate / 200),
            b2=0.99,
            weight_decay=0 if tune else _DECAY,
            mask=Networks(decayed, decayed, decayed, start.layout),
        ),
    )

    @jax.jit
    def descend(
        networks: Networks, trends: Any, batch: Any, told: Any, before: Array, key: Array, step: int
    ) -> tuple[Networks, Any, Array]:
        def loss(networks: Networks) -> tuple[Array, Array]:
            own_key = jax.random.fold_in(key, step)
            answers = answer(networks, batch, _unpacked(before), own_key, _INPUT_NOISE)
            total = against_marks(answers, batch)
            if tune:
                moved = optax.tree.norm(optax.tree.sub(networks, start), squared=True)
                total += against_opinions(answers, told, batch) + _TUNING_PENALTY * moved
            return total + _STRAYING_COST * answers.straying, _packed(answers.memories)

        slopes, after = jax.grad(loss, has_aux=True)(networks)
        changes, trends = optimiser.update(slopes, trends, networks)
        return optax.apply_updates(networks, changes), trends, after

    batches = np.random.default_rng(seed).choice(
        len(windows.chances), (steps, _BATCH), p=windows.chances
    )
    networks, trends, memories = start, optimiser.init(start), Memories(windows, start.layout.state)
    key = jax.random.key(seed)
    for step in progress(range(steps), "rhythm"):
        chosen = batches[step]
        told = opinions and Opinions(*(logits[chosen] for logits in opinions))
        networks, trends, after = descend(
            networks, trends, windows[chosen], told, memories.before(chosen), key, step
        )
        memories.keep(chosen, after)

    chosen = batches[-32:].ravel()
    last = windows[chosen]
    frame, beat, pooled = map(np.asarray, _inputs(networks, last, memories.before(chosen)))
    live = [
        np.arange(len(x))[:, None] < count
        for x, count in ((frame, last.frame_count), (beat, last.beat_count))
    ]
    return jax.tree.map(np.asarray, networks), (frame[live[0]], beat[live[1]], pooled)
