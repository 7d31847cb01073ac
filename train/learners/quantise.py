"""Turns float networks into the device's 8-bit layers, with as little loss as the format allows.

Weights are laid out as scikit-learn's `coefs_`: one row for each input. `calibration` is typical
input, as the device would give it. `mean` and `scale` are those of a standardisation that the
float network expects, and are folded into the first layer. A unit's weights share one step, so an
input with a far smaller `scale` than the others coarsens them all: give scales a floor.
"""

import logging
import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beatwire.device.reference.constants import LABELS, MAX_BIAS, MAX_LAYERS, MAX_SHIFT, MAX_WIDTH
from beatwire.device.reference.model import Activation, Layer

log = logging.getLogger(__name__)

Floats = NDArray[np.float64]

# A score of this much is a logit of 1.
LOGIT_UNIT = 256
_TOP_WEIGHT = 127
_TOP_VALUE = Activation.LINEAR.bounds[1]
# Up to this shift, the lowest bias gives the lowest score, which is what absent classes get.
_LAST_SHIFT = (MAX_BIAS // (_TOP_VALUE + 1)).bit_length() - 1
# Where the worst case is further than this above all calibration, hidden units may saturate.
_HEADROOM = 32
_CALIBRATION_ROWS = 8192
# Tried for each network: how far to even out the range of each hidden unit's weights in and out,
# and a common factor that fits the last layer between two powers of two.
_BALANCES = (0.0, 0.25, 0.5, 0.75)
_TRIMS = (1.0, 0.84, 0.71, 0.59)
_TINY = 1e-12


class _Dense(NamedTuple):
    """A float layer with one row for each output, and its sums on the calibration."""

    weights: Floats
    sums: Floats


def quantise_network(
    weights: Sequence[ArrayLike],
    biases: Sequence[ArrayLike],
    calibration: ArrayLike,
    *,
    mean: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    classes: Sequence[str] | None = None,
) -> tuple[Layer, ...]:
    """Layers with ReLU between them, whose outputs are the logits times `LOGIT_UNIT`.

    With `classes`, the label of each float output, the result has one output for each of `LABELS`
    and the other labels never win; one float output for two classes is the second one's logit.
    Logits beyond 16 bits are then scaled down, with a warning. Without `classes`, the outputs stay
    as they are, as the gate needs.
    """
    matrices = [_finite(matrix, "weights").T for matrix in weights]
    offsets = [_finite(bias, "biases") for bias in biases]
    if not 0 < len(matrices) <= MAX_LAYERS:
        raise ValueError(f"the network has {len(matrices)} layers; devices run 1 to {MAX_LAYERS}")
    if (widest := max(map(len, matrices))) > MAX_WIDTH:
        raise ValueError(f"a layer has {widest} units; devices run at most {MAX_WIDTH}")
    if classes is not None:
        matrices[-1], offsets[-1] = _class_rows(matrices[-1], offsets[-1], classes)
    inputs = _calibration_rows(calibration, matrices[0].shape[1])
    matrices[0], offsets[0] = _fold(matrices[0], offsets[0], mean, scale)

    network = []
    values = inputs
    for matrix, offset in zip(matrices, offsets, strict=True):
        network.append(_Dense(matrix, values @ matrix.T + offset))
        values = np.maximum(network[-1].sums, 0)

    layers = _best(network, inputs)
    # Dividing all logits alike keeps the labels, which saturated scores would not.
    divisor = 1
    while classes is not None and (layers is None or _saturates(network[-1].sums)):
        network[-1] = _Dense(network[-1].weights / 2, network[-1].sums / 2)
        layers = _best(network, inputs)
        divisor *= 2
    if layers is None:
        raise ValueError(
            f"the weights are too large for scores in 1/{LOGIT_UNIT} of a logit; "
            "standardise the inputs or regularise more"
        )
    if divisor > 1:
        log.warning("the logits are too large for 16 bits, so they were divided by %d", divisor)
    if classes is not None:
        layers[-1] = _with_absent_classes(layers[-1], classes)
    return (*map(_padded, layers[:-1]), _padded(layers[-1], outputs=False))


def quantise_projection(
    weights: ArrayLike, calibration: ArrayLike, *, scale: ArrayLike | None = None
) -> Layer:
    """A kNN's metric: a linear map to 8 bits that keeps distances, up to one common factor.

    The outputs are centred, so no mean is needed. Prototypes belong in the layer's own output
    space: see `beatwire.device.reference.model.classify.forward`.
    """
    matrix = _finite(weights, "weights").T
    inputs = _calibration_rows(calibration, matrix.shape[1])
    matrix, _ = _fold(matrix, np.zeros(len(matrix)), None, scale)
    exact = inputs @ matrix.T
    exact -= np.quantile(exact, [0.001, 0.999], axis=0).mean(0)
    top = Activation.BYTE.bounds[1]
    largest = max(np.abs(matrix).max(), _TINY)
    safe_gain = min(top / max(np.abs(exact).max(), _TINY), _TOP_WEIGHT / largest)

    def attempt(gain: float) -> tuple[float, Layer]:
        shift = min(max(_shift_to_fill(largest * gain), 0), _LAST_SHIFT)
        factor = gain * 2**shift
        layer = _rounded(matrix * factor, exact * factor, inputs, shift, Activation.BYTE)
        return float(np.mean((_outputs(layer, inputs) / gain - exact) ** 2)), layer

    # A higher gain rounds more finely, and clips more outliers.
    trials = map(attempt, safe_gain * 2 ** np.arange(0, 3, 0.25))
    return _padded(min(trials, key=lambda trial: trial[0])[1])


def _finite(values: ArrayLike, name: str) -> Floats:
    array = np.asarray(values, np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"the {name} hold a value that is not a finite number")
    return array


def _calibration_rows(calibration: ArrayLike, width: int) -> Floats:
    rows = np.asarray(calibration)
    if rows.ndim != 2 or not len(rows) or rows.shape[1] < width:
        raise ValueError(f"calibration needs rows of {width} values, not the shape {rows.shape}")
    inputs = _finite(rows[:: math.ceil(len(rows) / _CALIBRATION_ROWS), :width], "calibration rows")
    if (inputs != np.rint(inputs)).any() or inputs.min() < -128 or inputs.max() > 127:
        raise ValueError("calibration rows must be the device's 8-bit values, before any scaling")
    return inputs


def _fold(
    matrix: Floats, offset: Floats, mean: ArrayLike | None, scale: ArrayLike | None
) -> tuple[Floats, Floats]:
    if scale is not None:
        matrix = _finite(matrix / _finite(scale, "scales"), "scaled weights")
    return matrix, offset if mean is None else offset - matrix @ _finite(mean, "means")


def _class_rows(matrix: Floats, offset: Floats, classes: Sequence[str]) -> tuple[Floats, Floats]:
    if not set(classes) <= set(LABELS) or len(set(classes)) < len(classes):
        raise ValueError(f"the classes {list(classes)} must be distinct and among {list(LABELS)}")
    if len(matrix) == 1 and len(classes) == 2:
        return np.vstack([0 * matrix, matrix]), np.append(0, offset)
    if len(matrix) != len(classes):
        raise ValueError(f"the network has {len(matrix)} outputs for {len(classes)} classes")
    if LABELS[0] in classes:
        return matrix, offset
    # The first label wins a tie, so with it absent some class must stay off the lowest score.
    return matrix - matrix[0], offset - offset[0]


def _saturates(logits: Floats) -> bool:
    return np.mean(np.abs(logits.max(1)) * LOGIT_UNIT > _TOP_VALUE) > 0.001


def _best(network: list[_Dense], inputs: Floats) -> list[Layer] | None:
    settings = product(_BALANCES, _TRIMS) if len(network) > 1 else [(0.0, 1.0)]
    trials = [trial for setting in settings if (trial := _try(network, inputs, *setting))]
    return min(trials, key=lambda trial: trial[0])[1] if trials else None


def _try(
    network: list[_Dense], inputs: Floats, balance: float, trim: float
) -> tuple[float, list[Layer]] | None:
    """Quantise layer by layer; returns the error in the logits, or None if they do not fit."""
    layers = []
    values = inputs
    # How many counts stand for 1.0 in each input of the layer at hand, and how many it can reach.
    units, reach = np.ones(inputs.shape[1]), np.full(inputs.shape[1], 128.0)
    for index, dense in enumerate(network[:-1]):
        matrix = dense.weights / units
        offset = dense.sums.mean(0) - matrix @ values.mean(0)
        # A ReLU passes any positive factor, so each unit may have its own.
        spans = np.maximum(_useful_spans(matrix, values), np.abs(offset) / reach.sum()) + _TINY
        importance = spans * np.abs(network[index + 1].weights).max(0) + _TINY
        gains = _TOP_WEIGHT / spans * np.maximum(importance / importance.max(), 1e-3) ** balance
        gains *= trim if index == len(network) - 2 else 1
        worst = gains * (np.abs(matrix) @ reach + np.abs(offset))
        needed = min(worst.max(), _HEADROOM * np.abs(dense.sums * gains).max())
        shift = min(math.ceil(math.log2(max(needed / _TOP_VALUE, 1))), MAX_SHIFT)
        layers.append(
            _rounded(matrix * gains[:, None], dense.sums * gains, values, shift, Activation.RELU)
        )
        values = _outputs(layers[-1], values)
        units, reach = gains / 2**shift, np.clip(worst / 2**shift, 1, _TOP_VALUE)

    last = network[-1]
    matrix = last.weights / units * LOGIT_UNIT
    shift = min(_shift_to_fill(_useful_spans(matrix, values).max() + _TINY), _LAST_SHIFT)
    if shift < 0:
        return None
    exact = last.sums * LOGIT_UNIT
    layers.append(_rounded(matrix * 2**shift, exact * 2**shift, values, shift, Activation.LINEAR))
    return np.mean(
        (_outputs(layers[-1], values) - exact.clip(-_TOP_VALUE, _TOP_VALUE)) ** 2
    ), layers


def _shift_to_fill(largest_weight: float) -> int:
    return math.floor(math.log2(_TOP_WEIGHT / largest_weight))


def _useful_spans(matrix: Floats, values: Floats) -> Floats:
    """The weight in each row that should become 127.

    It is the largest, unless that belongs to an input that hardly varies and is better clipped.
    """
    spans = np.abs(matrix).max(1) * 2 ** -np.arange(0, 8, 0.5)[:, None]
    clipped = np.maximum(np.abs(matrix) - spans[:, :, None], 0)
    errors = (clipped**2 + (spans[:, :, None] / _TOP_WEIGHT) ** 2 / 12) @ values.var(0)
    return spans[errors.argmin(0), np.arange(len(matrix))]


def _rounded(
    matrix: Floats, sums: Floats, values: Floats, shift: int, activation: Activation
) -> Layer:
    """Round one input's weights at a time, and let the inputs still to come make up for it.

    This is the error feedback of GPTQ (Frantar et al., 2022). The bias then restores the mean.
    """
    centre = values.mean(0)
    covariance = (values - centre).T @ (values - centre) / len(values)
    order = np.argsort(-covariance.diagonal(), kind="stable")
    # The damping keeps it from trusting correlations that only the calibration has.
    damped = covariance + np.diag(0.05 * covariance.diagonal() + 1)
    feedback = np.linalg.cholesky(np.linalg.inv(damped[np.ix_(order, order)])).T
    rest = matrix[:, order].clip(-_TOP_WEIGHT, _TOP_WEIGHT)
    whole = np.empty(matrix.shape, np.int8)
    for step, column in enumerate(order):
        whole[:, column] = np.rint(rest[:, step]).clip(-_TOP_WEIGHT, _TOP_WEIGHT)
        rest -= np.outer(rest[:, step] - whole[:, column], feedback[step] / feedback[step, step])
    # The shift floors, which half a step turns into rounding.
    bias = np.rint(sums.mean(0) - whole @ centre) + 2**shift // 2
    return Layer(whole, bias.clip(-MAX_BIAS, MAX_BIAS).astype(np.int32), shift, activation)


def _outputs(layer: Layer, values: Floats) -> Floats:
    """As `forward`, in floats, which are exact here and have the fast matrix product."""
    sums = values @ layer.weights.T.astype(np.float64) + layer.bias
    return np.floor(sums / 2**layer.shift).clip(*layer.activation.bounds)


def _with_absent_classes(layer: Layer, classes: Sequence[str]) -> Layer:
    places = [LABELS.index(label) for label in classes]
    weights = np.zeros((len(LABELS), layer.inputs), np.int8)
    bias = np.full(len(LABELS), -MAX_BIAS, np.int32)
    weights[places], bias[places] = layer.weights, layer.bias
    return Layer(weights, bias, layer.shift, layer.activation)


def _padded(layer: Layer, outputs: bool = True) -> Layer:
    """Runtimes take inputs four at a time."""
    more = -layer.outputs % 4 if outputs else 0
    weights = np.pad(layer.weights, ((0, more), (0, -layer.inputs % 4)))
    return Layer(weights, np.pad(layer.bias, (0, more)), layer.shift, layer.activation)
