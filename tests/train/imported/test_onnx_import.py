import json
from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import LinearSVC

from beatwire.device import FEATURE_NAMES, LABELS, load_model
from beatwire.device.reference.model.classify import classify
from beatwire.export.onnx.float_graph import to_float_onnx
from beatwire.recordings import simulate, write_annotations, write_recording
from beatwire.train import beat_features, from_onnx

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
HERE = Path(__file__).parent
RNG = np.random.default_rng(0)
W1, B1, W2 = RNG.normal(0, 0.02, (60, 7)), RNG.normal(0, 0.3, 7), RNG.normal(0, 1, (7, 2))
DENSE = [("Gemm", "x", W1, B1), ("Relu", 0), ("MatMul", 1, W2)]


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "wearer"
    wearer = simulate(600, 200, s_share=0.1, v_share=0.15)
    write_recording(wearer.recording, path)
    write_annotations(wearer.annotations, f"{path}.atr")
    return path


@pytest.fixture(scope="module")
def beats(record):
    return beat_features(record)


def labels_of(model, rows):
    return np.array(LABELS)[classify(model, rows).argmax(1)]


def graph(path, steps, shape=("beats", 60), inputs=("x",)):
    """A step is an operator, its inputs and maybe its attributes. An int is an earlier step."""
    nodes, weights = [], []
    for number, (operator, *operands) in enumerate(steps):
        options = operands.pop() if isinstance(operands[-1], dict) else {}
        names = []
        for operand in operands:
            if isinstance(operand, int | str):
                names.append(str(operand))
                continue
            array = np.asarray(operand)
            array = array.astype(np.float32) if array.dtype == np.float64 else array
            weights.append(numpy_helper.from_array(array, f"w{len(weights)}"))
            names.append(weights[-1].name)
        nodes.append(helper.make_node(operator, names, [str(number)], **options))
    ports = [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name in inputs]
    output = helper.make_tensor_value_info(str(len(steps) - 1), TensorProto.FLOAT, None)
    body = helper.make_graph(nodes, "test", ports, [output], weights)
    onnx.save(
        helper.make_model(body, ir_version=8, opset_imports=[helper.make_opsetid("", 15)]), path
    )
    return path


@pytest.mark.parametrize(
    ("shape", "steps"),
    [
        (("beats", 60), DENSE),
        ((1, 60), [*DENSE, ("Softmax", 2)]),
        ((32, 60), [*DENSE, ("LogSoftmax", 2)]),
        ((60,), [("MatMul", "x", W1), ("Add", B1, 0), ("Relu", 1), ("MatMul", 2, W2)]),
        (("beats", 60), [*DENSE, ("Reshape", 2, [1, 2])]),
        (("beats", 60), [*DENSE[:2], ("MatMul", 1, W2[:, 1:] - W2[:, :1]), ("Sigmoid", 2)]),
        (("beats", 60), [*DENSE[:2], ("MatMul", 1, W2[:, 1:] - W2[:, :1])]),
        (
            ("beats", 6, 10),
            [
                ("Flatten", "x"),
                ("Div", 0, 8.0),
                ("Gemm", 1, W1.T, B1 - 1, {"transB": 1, "alpha": 8.0}),
                ("BatchNormalization", 2, *(np.full(7, v) for v in (2.0, 0.5, -0.5, 4.0))),
                ("Relu", 3),
                ("Dropout", 4),
                ("MatMul", 5, W2),
            ],
        ),
    ],
)
def test_spellings_of_one_network_give_its_labels(tmp_path, record, beats, shape, steps):
    model = from_onnx(graph(tmp_path / "a.onnx", steps, shape), record, classes=["V", "S"])
    logits = np.maximum(beats.features @ W1 + B1, 0) @ W2
    expected = np.array(["V", "S"])[logits.argmax(1)]
    assert 0.05 < np.mean(expected == "V") < 0.95
    assert np.mean(labels_of(model, beats.features) == expected) > 0.99
    assert model.card["agreement"] > 0.99
    shipped = load_model()
    assert model.rhythm.to_bytes() == shipped.rhythm.to_bytes()
    assert np.array_equal(model.gate[0].weights, shipped.gate[0].weights)


@pytest.mark.parametrize("named_by", ["flag", "inputs"])
def test_any_features_by_name(tmp_path, record, beats, named_by):
    names = ["width", "dwt_3", "rr_over_mean"]
    rows = beats.features[:, [FEATURE_NAMES.index(name) for name in names]]
    weights = np.array([[1.0], [0.3], [-0.5]]) / 10
    bias = -np.quantile(rows @ weights, [0.8])
    if named_by == "flag":
        path = graph(tmp_path / "a.onnx", [("Gemm", "x", weights, bias)], ("beats", 3))
    else:
        steps = [("Concat", *names, {"axis": 1}), ("Gemm", 0, weights, bias)]
        path, names = graph(tmp_path / "a.onnx", steps, ("beats", 1), names), None
    model = from_onnx(path, record, classes="NV", features=names)
    is_v = (rows @ weights + bias).ravel() > 0
    assert np.mean((labels_of(model, beats.features) == "V") == is_v) > 0.99


@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda: make_pipeline(StandardScaler(), LogisticRegression()),
        lambda: make_pipeline(MinMaxScaler(), MLPClassifier((9,), solver="lbfgs", random_state=0)),
        LinearSVC,
    ],
)
def test_what_skl2onnx_writes(tmp_path, record, beats, make, is_binary):
    estimator = make().fit(beats.features, 1 * (beats.labels == "V") if is_binary else beats.labels)
    onnx.save(exported(estimator), tmp_path / "a.onnx")
    model = from_onnx(tmp_path / "a.onnx", record, classes=["N", "V"] if is_binary else None)
    expected = estimator.predict(beats.features)
    expected = np.array(["N", "V"])[expected] if is_binary else expected
    assert np.mean(labels_of(model, beats.features) == expected) > 0.995
    assert model.card["agreement"] > 0.995


def exported(estimator):
    return convert_sklearn(estimator, "test", [("x", FloatTensorType([None, 60]))], target_opset=15)


def test_our_own_float_export_comes_back_as_it_was(cli, tmp_path, caplog):
    onnx.save(to_float_onnx(load_model()), tmp_path / "own.onnx")
    status, out, _ = cli("import", tmp_path / "own.onnx", "--out", tmp_path / "own.bwm")
    assert status == 0 and "simulated beats" in out and "--calibrate" in caplog.text
    assert load_model(tmp_path / "own.bwm").hash == load_model().hash


def test_below_the_limit_nothing_is_written(cli, tmp_path, record):
    # The answer hangs on a difference that 8 bits cannot hold.
    steps = [("Gemm", "x", W1[:, :1] + 1e-4 * W1[:, 1:3], [50.0] * 2), ("Relu", 0)]
    path = graph(tmp_path / "a.onnx", [*steps, ("MatMul", 1, [[1e3], [-1e3]])])
    words = "import", path, "--classes=N,V", "--calibrate", record, "--out", tmp_path / "a.bwm"
    status, out, _ = cli(*words)
    assert status == 1 and "nothing was written" in out and not (tmp_path / "a.bwm").exists()
    assert cli(*words, "--min-agreement", 0.99)[0] == 1
    status, out, _ = cli(*words, "--min-agreement", 0, "--json")
    assert status == 0 and json.loads(out)["agreement"] < 0.99 and (tmp_path / "a.bwm").exists()


SQUARE = np.eye(7)
DEEP = [step for n in (1, 3, 5) for step in (("MatMul", n, SQUARE), ("Relu", n + 1))]


@pytest.mark.parametrize(
    ("steps", "flags", "message"),
    [
        ([DENSE[0], ("Tanh", 0), DENSE[2]], [], "operator Tanh"),
        ([DENSE[0], ("LeakyRelu", 0), DENSE[2]], [], "operator LeakyRelu"),
        ([DENSE[0], ("Sigmoid", 0), DENSE[2]], [], "Sigmoid is followed by MatMul"),
        ([DENSE[0], ("Mul", 0, 0), DENSE[2]], [], "Mul is not linear"),
        ([DENSE[0], ("Abs", 0), DENSE[2]], [], "Abs is not linear"),
        ([*DENSE[:2], ("Add", 0, 1), ("MatMul", 2, W2)], [], "skip connection"),
        ([*DENSE, ("Dropout", 2, 0.5, np.array(True))], [], "model.eval()"),
        ([*DENSE[:2], *DEEP, ("MatMul", 7, W2)], [], "5 layers"),
        ([("MatMul", "x", np.ones((60, 129))), ("Relu", 0)], [], "129 units"),
        ([("MatMul", "x", np.full((60, 2), np.nan))], [], "finite"),
        ([("MatMul", "x", W2)], [], "ONNX Runtime cannot"),
        (DENSE[:1], [], "7 classes"),
        (DENSE, [], "--classes N,V"),
        (DENSE, ["--classes=N,S,V"], "2 different labels"),
        (DENSE, ["--classes=N,X"], "not N,X"),
        (DENSE, ["--features=dwt,timing"], "but 25 are named"),
        (DENSE, ["--features=pulse"], "no feature 'pulse'"),
    ],
)
def test_what_cannot_run_is_refused_by_name(cli, tmp_path, steps, flags, message):
    path = graph(tmp_path / "a.onnx", steps)
    status, _, error = cli("import", path, "--out", tmp_path / "a.bwm", *flags)
    assert status == 2 and message in error and "a.onnx" in error
    assert not (tmp_path / "a.bwm").exists()


def test_other_files_are_refused_by_name(cli, tmp_path, beats):
    model = onnx.load(graph(tmp_path / "cut.onnx", DENSE))
    (tmp_path / "cut.onnx").write_bytes(model.SerializeToString()[:500])
    onnx.save(model, tmp_path / "two.onnx", save_as_external_data=True, location="weights.bin")
    onnx.save(to_float_onnx(load_model("knn")), tmp_path / "knn.onnx")
    forest = RandomForestClassifier(2).fit(beats.features, beats.labels)
    onnx.save(exported(forest), tmp_path / "forest.onnx")
    graph(tmp_path / "raw.onnx", [("MatMul", "x", np.ones((250, 2)))], ("beats", 250))
    (tmp_path / "a.pt").write_bytes(b"PK\x03\x04")
    for name, message in {
        "cut.onnx": "cut short",
        "two.onnx": "weights.bin",
        "knn.onnx": "golden/model.bwm",
        "forest.onnx": "TreeEnsembleClassifier",
        "raw.onnx": "beatwire teach",
        "a.pt": "export it to ONNX",
        "absent.onnx": "No such file",
    }.items():
        status, _, error = cli("import", tmp_path / name, "--out", tmp_path / "a.bwm")
        assert status == 2 and message in error


@pytest.mark.parametrize(
    ("name", "classes"), [("pytorch", "NSV"), ("pytorch-traced", "NSV"), ("keras", "NV")]
)
def test_real_exports_agree_on_real_beats(data, name, classes):
    model = from_onnx(HERE / f"{name}.onnx", ["mitdb/208", "mitdb/209"], classes=classes)
    assert model.card["agreement"] >= 0.995
    assert list(model.card["agreement_by_label"]) == list(classes)


def test_a_pytorch_network_is_scored_and_verified(cli, data, need_tool, tmp_path):
    need_tool("qemu-system-arm", package="qemu-system-arm")
    model = tmp_path / "pytorch.bwm"
    assert cli("import", HERE / "pytorch.onnx", "--classes=N,S,V", "--out", model)[0] == 0
    scores = json.loads(cli("evaluate", "mitdb:ds2", "--model", model, "--json")[1])
    ventricular = scores["gross"]["beats"]["classes"]["V"]
    assert ventricular["sensitivity"] > 90 and ventricular["predictivity"] > 85
    assert cli("verify", "mitdb/208", "--seconds=40", "--model", model, "--target=qemu-m0")[0] == 0
