import numpy as np
import pytest
from scipy.spatial.distance import pdist

from beatwire.device import LABELS, Model, load_model
from beatwire.device.reference.model import Activation
from beatwire.device.reference.model.classify import forward
from beatwire.train.learners.quantise import LOGIT_UNIT, quantise_network, quantise_projection

RNG = np.random.default_rng(0)
ROWS = np.rint(RNG.normal(10, RNG.uniform(8, 30, 16), (2000, 16))).clip(-128, 127)
MEAN, SCALE = ROWS.mean(0), ROWS.std(0)
CORNERS = RNG.choice([-128, 127], (2000, 16))


def network(*widths):
    rng = np.random.default_rng(1)
    shapes = zip((16, *widths), widths, strict=False)
    weights = [rng.normal(0, (2 / n) ** 0.5, (n, m)) for n, m in shapes]
    return weights, [rng.normal(0, 0.3, width) for width in widths]


def logits(weights, biases, rows):
    values = (rows - MEAN) / SCALE @ weights[0] + biases[0]
    for matrix, bias in zip(weights[1:], biases[1:], strict=True):
        values = np.maximum(values, 0) @ matrix + bias
    return values


def quantise(weights, biases, **options):
    return quantise_network(weights, biases, ROWS[:1000], mean=MEAN, scale=SCALE, **options)


def relative_error(weights, biases, rows):
    exact = logits(weights, biases, rows)
    error = forward(quantise(weights, biases), rows) / LOGIT_UNIT - exact
    return np.sqrt(np.mean(error**2)) / exact.std()


@pytest.mark.parametrize("widths", [(5,), (24, 5), (13, 7, 1), (128, 30, 9, 5)])
def test_scores_are_the_logits_on_new_rows_and_at_full_scale(widths):
    assert relative_error(*network(*widths), ROWS[1000:]) < 0.03
    assert relative_error(*network(*widths), CORNERS) < 0.03


def test_hidden_units_of_very_different_scales_and_dead_ones_cost_nothing():
    weights, biases = network(24, 5)
    factors = 10.0 ** np.linspace(-4, 4, 24)
    weights = [weights[0] * factors, weights[1] / factors[:, None]]
    biases[0] *= factors
    weights[0][:, 3:5], biases[0][3:5], weights[1][5] = 1e-300, factors[3:5] * [0, 1], 0
    assert relative_error(weights, biases, ROWS[1000:]) < 0.02


@pytest.mark.parametrize("classes", ["NV", "VS", "QFS"])
def test_absent_classes_never_win_even_when_scores_saturate(classes):
    weights, biases = network(10, len(classes))
    layers = quantise([weights[0], -10 * abs(weights[1])], biases, classes=list(classes))
    Model(load_model().gate, layers)
    assert set(np.array(LABELS)[forward(layers, CORNERS).argmax(1)]) <= set(classes)


def test_huge_logits_are_scaled_down_and_keep_their_labels(caplog):
    weights, biases = network(10, 5)
    layers = quantise([weights[0], weights[1] * 1e4], [biases[0], biases[1] * 1e4], classes=LABELS)
    assert (
        np.mean(forward(layers, ROWS).argmax(1) == logits(weights, biases, ROWS).argmax(1)) > 0.98
    )
    assert "divided by" in caplog.text


def test_a_projection_keeps_distances_in_eight_bits():
    matrix = np.random.default_rng(2).normal(size=(16, 6))
    layer = quantise_projection(matrix, ROWS, scale=SCALE)
    assert (layer.outputs, layer.activation) == (8, Activation.BYTE)
    ratios = pdist(forward([layer], ROWS[:200])) / pdist(ROWS[:200] / SCALE @ matrix)
    assert ratios.std() / ratios.mean() < 0.02


def test_what_cannot_be_quantised_is_refused():
    weights, biases = network(8, 5)
    with pytest.raises(ValueError, match="finite"):
        quantise([weights[0] * np.nan, weights[1]], biases)
    with pytest.raises(ValueError, match="too large"):
        quantise([weights[0], weights[1] * 1e6], biases)
    with pytest.raises(ValueError, match="before any scaling"):
        quantise_network(weights, biases, ROWS / SCALE)
    with pytest.raises(ValueError, match="129 units"):
        quantise(*network(129, 5))
