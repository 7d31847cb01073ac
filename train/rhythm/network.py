"""The rhythm networks in floating point, as device/reference/rhythm/networks.py runs them."""

from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from beatwire.device.native import STEP_INPUTS
from beatwire.device.reference.model.inputs import RHYTHM_CUES, memory_names
from beatwire.device.reference.rhythm.constants import SLOWEST_POOL_PACE

Array = jax.Array
# What is 1 here is this many counts on a device.
UNIT = 2048


@jax.tree_util.register_static
@dataclass(frozen=True)
class Layout:
    """What the networks read before their states, and how many values a state has.

    The sources say which logit answers each of FRAME_KINDS and BEAT_KINDS, and which of the frame
    network's adds to `ends_run`. One that is -1 answers nothing.
    """

    frame_inputs: tuple[str, ...]
    beat_inputs: tuple[str, ...]
    state: int
    frame_sources: tuple[int, ...] = (0, 1, 2, 3)
    beat_sources: tuple[int, ...] = (0, 1, 2)
    run_source: int = 4

    def inputs(self) -> tuple[tuple[str, ...], ...]:
        """As a model's table names them."""

        def memories(*parts: str) -> tuple[str, ...]:
            pairs = ((network, part) for part in parts for network in ("beat", "frame"))
            return tuple(name for pair in pairs for name in memory_names(*pair, self.state))

        states = memories("state")
        frame, beat = self.frame_inputs + states, self.beat_inputs + states[: self.state]
        return frame, beat, memories("mean", "highest")

    def read(self, windows: Any) -> tuple[Any, Any]:
        """The frame and the beat network's columns of some windows."""
        return (
            windows.frame_inputs[..., np.array(list(map(RHYTHM_CUES.index, self.frame_inputs)))],
            windows.beat_inputs[..., np.array(list(map(STEP_INPUTS.index, self.beat_inputs)))],
        )


class Weights(NamedTuple):
    """One hidden layer on standardised inputs. `mean` and `scale` are not fitted."""

    mean: Any
    scale: Any
    first: Any
    first_bias: Any
    second: Any
    second_bias: Any


class Networks(NamedTuple):
    frame: Weights
    beat: Weights
    verdict: Weights
    layout: Layout


class Memory(NamedTuple):
    """For each window: a network's state, its mean, its highest values, and its steps so far."""

    state: Any
    mean: Any
    highest: Any
    steps: Any


class Answers(NamedTuple):
    """The logits at each step, the memories after the last, and each network's inputs."""

    frame: Array
    beat: Array
    verdict: Array
    memories: tuple[Memory, Memory]
    inputs: tuple[Array, Array, Array]
    # How far the states' goals and shares lie beyond their limits.
    straying: Array


def _standardised(weights: Weights, inputs: Array) -> Array:
    count = inputs.shape[-1]
    return (inputs - jax.lax.stop_gradient(weights.mean[:count])) / jax.lax.stop_gradient(
        weights.scale[:count]
    )


def _each_step(values: Array, weights: Array) -> Array:
    """A product of plain matrices, whose gradient JAX computes three times as fast."""
    return (values.reshape(-1, len(weights)) @ weights).reshape(*values.shape[:2], -1)


def _follow(
    weights: Weights, inputs: Array, count: Array, memory: Memory, jitter: Array
) -> tuple[Array, Array, Memory, Array]:
    """The logits and the states after each step, the memory after `count`, and the straying.

    The state is the last of the inputs, and is not standardised.
    """
    size = memory.state.shape[1]
    offset = _standardised(weights, jnp.zeros_like(jitter)) + jitter
    first = weights.first[:-size]
    per_unit = first / jax.lax.stop_gradient(weights.scale[:-size, None])
    sums = _each_step(inputs, per_unit) + (offset @ first + weights.first_bias)
    live = (jnp.arange(len(inputs))[:, None] < count)[..., None]
    recurrent = weights.first[-size:]
    moves, move_bias = weights.second[:, -2 * size :], weights.second_bias[-2 * size :]

    def step(state: Array, given: tuple[Any, Array]) -> tuple[Array, tuple[Array, Array]]:
        hidden = jax.nn.relu(given[0] + state @ recurrent)
        goals, shares = jnp.split(hidden @ moves + move_bias, 2, axis=1)
        state += (goals.clip(-1, 1) - state) * shares.clip(0, 1) * given[1]
        return state, (hidden, state)

    scanned: Any = jax.lax.scan(cast(Any, step), memory.state, (sums, live))
    last, (hidden, states) = scanned
    outputs = _each_step(hidden, weights.second[:, : -2 * size])
    outputs += weights.second_bias[: -2 * size]
    # Beyond their limits, goals and shares would get no other gradient and be stuck.
    goals, shares = jnp.split(_each_step(hidden[1::5], moves) + move_bias, 2, axis=2)
    beyond = (jnp.abs(goals) - 1, jnp.abs(shares - 0.5) - 0.5)
    straying = (jax.nn.relu(jnp.stack(beyond)) ** 2).mean()

    steps = memory.steps + jnp.cumsum(live, axis=0)
    paces = live * 2.0 ** -jnp.floor(jnp.log2(steps + 0.5)).clip(0, SLOWEST_POOL_PACE)
    kept = jnp.cumprod((1 - paces)[::-1], axis=0)[::-1]
    kept_after = jnp.concatenate([kept[1:], jnp.ones_like(kept[:1])])
    mean = kept[0] * memory.mean + (paces * kept_after * states).sum(0)
    highest = jnp.maximum(memory.highest, states.max(0))
    return (
        outputs,
        jnp.concatenate([memory.state[None], states]),
        Memory(last, mean, highest, steps[-1]),
        straying,
    )


def answer(
    networks: Networks, windows: Any, memories: tuple[Memory, Memory], key: Array, noise: float
) -> Answers:
    """Arrays have the step first, then the window. `noise` is added to the standardised inputs."""
    beat_key, frame_key = jax.random.split(key)
    layout = networks.layout
    cues, beat_inputs = (jnp.swapaxes(x, 0, 1) / UNIT for x in layout.read(windows))

    def jitter(key: Array, inputs: Array) -> Array:
        # One offset for a whole window stands for another wearer, which fresh noise would not.
        return noise * jax.random.normal(key, inputs.shape[1:])

    beat_outputs, beat_states, beats, beats_straying = _follow(
        networks.beat, beat_inputs, windows.beat_count, memories[1], jitter(beat_key, beat_inputs)
    )
    seen = jnp.take_along_axis(beat_states, windows.beats_before.T[..., None].astype(int), axis=0)
    frame_inputs = jnp.concatenate([cues, seen], axis=2)
    frame_jitter = jitter(frame_key, frame_inputs).at[..., -layout.state :].multiply(0.1)
    frame_outputs, frame_states, frames, frames_straying = _follow(
        networks.frame, frame_inputs, windows.frame_count, memories[0], frame_jitter
    )

    beat_outputs = beat_outputs[..., np.array(layout.beat_sources)]
    beat_outputs *= np.array(layout.beat_sources) >= 0
    if layout.run_source >= 0:
        # A beat waits for its frame; one after the last frame gets that frame's logit.
        is_real = jnp.arange(len(cues)) < windows.frame_count[:, None]
        is_past = windows.beats_before <= jnp.arange(len(beat_inputs))[:, None, None]
        own_frame = jnp.minimum((is_past & is_real).sum(-1), (windows.frame_count - 1).clip(0))
        added = jnp.take_along_axis(frame_outputs[..., layout.run_source], own_frame, axis=0)
        beat_outputs = beat_outputs.at[..., 1].add(added)

    pooled = jnp.concatenate([beats.mean, frames.mean, beats.highest, frames.highest], axis=1)
    head = networks.verdict
    verdict = (
        jax.nn.relu(_standardised(head, pooled) @ head.first + head.first_bias) @ head.second
        + head.second_bias
    )
    inputs = (
        jnp.concatenate([frame_inputs, frame_states[:-1]], axis=2),
        jnp.concatenate([beat_inputs, beat_states[:-1]], axis=2),
        pooled,
    )
    return Answers(
        frame_outputs[..., np.array(layout.frame_sources)],
        beat_outputs,
        verdict,
        (frames, beats),
        inputs,
        beats_straying + frames_straying,
    )
