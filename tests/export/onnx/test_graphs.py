import numpy as np
import onnx
import pytest

from beatwire.device import FEATURE_NAMES, LABELS, Model, load_model, run
from beatwire.device.reference import constants as k
from beatwire.device.reference.model import Activation, Layer, Prototypes
from beatwire.device.reference.model.classify import classify
from beatwire.export.onnx.float_graph import float_labels, to_float_onnx
from beatwire.export.onnx.integer_graph import OnnxClassifier, open_session, to_integer_onnx
from beatwire.recordings.simulate import simulate

WIDTH = len(FEATURE_NAMES)


def full_scale(rng, shape):
    return rng.choice([-128, 127], shape).astype(np.int8)


def random_layer(rng, inputs, outputs, shift, activation, largest_bias=1000):
    bias = rng.integers(-largest_bias, largest_bias + 1, outputs).astype(np.int32)
    return Layer(full_scale(rng, (outputs, inputs)), bias, shift, activation)


def model_of(layers, prototypes=None):
    return Model(load_model().gate, tuple(layers), prototypes)


def assert_exact(model, features):
    expected = classify(model, features)
    scores, labels = OnnxClassifier(model).classify(features)
    assert np.array_equal(scores, expected)
    assert np.array_equal(labels, expected.argmax(1))
    onnx.checker.check_model(to_integer_onnx(model), full_check=True)


@pytest.fixture(scope="module")
def features():
    return run(simulate(300).recording.samples, 360, load_model()).beats["features"]


@pytest.mark.parametrize("name", ["mlp", "knn"])
def test_shipped_models_are_exact(name, features):
    assert_exact(load_model(name), features)
    assert_exact(load_model(name), full_scale(np.random.default_rng(0), (200, WIDTH)))


@pytest.mark.parametrize("shift", [0, 7, 15, k.MAX_SHIFT])
@pytest.mark.parametrize("activation", Activation)
def test_the_widest_networks_are_exact_at_full_scale(shift, activation):
    rng = np.random.default_rng(shift)
    first = random_layer(rng, WIDTH, k.MAX_WIDTH, 1, activation)
    last = random_layer(rng, k.MAX_WIDTH, len(LABELS), shift, Activation.LINEAR, k.MAX_BIAS)
    rows = np.vstack([full_scale(rng, (100, WIDTH)), first.weights])
    assert_exact(model_of([first, last]), rows)


@pytest.mark.parametrize("neighbours", [1, 2, 6, k.MAX_NEIGHBOURS])
def test_ties_in_distance_and_in_votes_fall_as_on_the_device(neighbours):
    rng = np.random.default_rng(neighbours)
    points, labels = rng.integers(-1, 2, (90, 4), np.int8), rng.integers(0, 5, 90, np.uint8)
    model = model_of([], Prototypes(points, labels, neighbours))
    assert_exact(model, rng.integers(-1, 2, (300, WIDTH), np.int8))


def test_the_largest_knn_is_exact_at_full_scale():
    rng = np.random.default_rng(0)
    points = full_scale(rng, (k.MAX_PROTOTYPES, WIDTH))
    model = model_of([], Prototypes(points, rng.integers(0, 5, len(points), np.uint8), 5))
    assert_exact(model, np.vstack([full_scale(rng, (130, WIDTH)), points[-2:], ~points[:2]]))


def test_the_runner_takes_no_beats_and_refuses_floats():
    classifier = OnnxClassifier(load_model())
    assert classifier.classify(np.empty((0, WIDTH), np.int8))[0].shape == (0, len(LABELS))
    with pytest.raises(ValueError, match="int8"):
        classifier.classify(np.zeros((1, WIDTH)))


@pytest.mark.parametrize("name", ["mlp", "knn"])
def test_the_float_graph_agrees_with_the_device(name, features):
    model = load_model(name)
    onnx.checker.check_model(to_float_onnx(model))
    labels = classify(model, features).argmax(1)
    assert len(set(labels)) > 1
    assert np.mean(float_labels(model, features) == labels) > 0.97


@pytest.mark.parametrize("activation", Activation)
def test_float_probabilities_are_the_softmax_of_the_scores(activation):
    rng = np.random.default_rng(0)
    layers = [random_layer(rng, 16, 8, 8, activation)]
    model = model_of([*layers, random_layer(rng, 8, len(LABELS), 8, Activation.LINEAR)])
    rows = rng.integers(-128, 128, (50, 16))
    odds = np.exp(classify(model, rows) / 256)
    _, found = open_session(to_float_onnx(model)).run(None, {"features": rows.astype(np.float32)})
    assert found == pytest.approx(odds / odds.sum(1, keepdims=True), abs=0.01)


def test_a_float_knn_keeps_the_columns_of_absent_classes():
    points = np.repeat([[0], [50]], 4, 1).astype(np.int8)
    model = model_of([], Prototypes(points, np.array([0, 2], np.uint8), 1))
    labels, found = open_session(to_float_onnx(model)).run(None, {"features": np.float32(points)})
    assert labels.tolist() == [0, 2]
    assert found.tolist() == [[1, 0, 0, 0, 0], [0, 0, 1, 0, 0]]
