import numpy as np
import pytest
from release.format_2 import format_2
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from beatwire.device import LABELS, Model, load_model, run
from beatwire.device.reference.model.classify import classify
from beatwire.recordings import Annotations
from beatwire.recordings.simulate import Noise, simulate
from beatwire.train.beats.sklearn_import import from_sklearn
from beatwire.train.scoring.matching import match_beats

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SIMULATION = simulate(500, 200, s_share=0.1, v_share=0.1, noise=Noise(muscle=0.03))


@pytest.fixture(scope="module")
def beats():
    results = run(SIMULATION.recording.samples, 200, load_model())
    found = Annotations(200, results.samples, results.labels)
    pairs = match_beats(SIMULATION.annotations, found, start_s=0)
    features = results.beats["features"][pairs.test_index[pairs.matched]]
    return features, pairs.reference_labels[pairs.matched]


def mlp(hidden=(10,), **options):
    return MLPClassifier(hidden, **{"solver": "lbfgs", "max_iter": 30, "random_state": 0} | options)


def agreement(model, estimator, rows):
    return np.mean(np.array(LABELS)[classify(model, rows).argmax(1)] == estimator.predict(rows))


@pytest.mark.parametrize("width", [16, None])
@pytest.mark.parametrize("scaler", [None, StandardScaler, lambda: StandardScaler(with_mean=False)])
@pytest.mark.parametrize(
    "make",
    [mlp, lambda: mlp((9, 6)), lambda: KNeighborsClassifier(1), LogisticRegression, LinearSVC],
)
def test_the_model_gives_the_estimators_labels(beats, make, scaler, width):
    features, labels = beats[0][:, :width], beats[1]
    estimator = make_pipeline(scaler(), make()) if scaler else make()
    model = from_sklearn(estimator.fit(features[:300], labels[:300]))
    assert agreement(model, estimator, features[300:]) > 0.95
    assert Model.from_bytes(model.to_bytes()).hash == model.hash


def test_the_shipped_detector_and_rhythm_model_are_kept(beats, monkeypatch):
    shipped = format_2()
    monkeypatch.setattr("beatwire.train.beats.sklearn_import.load_model", lambda: shipped)
    model = from_sklearn(KNeighborsClassifier(1).fit(*beats))
    assert (model.kind, model.gate, model.rhythm) == ("knn", shipped.gate, shipped.rhythm)


def test_a_two_class_network_runs_in_the_pipeline(beats):
    features, labels = beats[0], np.where(beats[1] == "V", "V", "N")
    estimator = make_pipeline(StandardScaler(), mlp()).fit(features, labels)
    model = from_sklearn(estimator, features)
    assert model.card["agreement"] > 0.99
    results = run(SIMULATION.recording.samples, 200, model)
    assert set(results.labels) == {"N", "V"}
    assert np.mean(results.labels == estimator.predict(results.beats["features"])) > 0.99


def test_numbered_classes_index_the_labels_and_say_so(beats, caplog):
    model = from_sklearn(KNeighborsClassifier().fit(beats[0], 2 * (beats[1] == "V")))
    assert model.card["classes"] == ["N", "V"]
    assert "2 = V" in caplog.text and "classes=" in caplog.text


@pytest.mark.parametrize(
    ("estimator", "name"),
    [
        (KNeighborsClassifier(weights="distance"), "weights='distance'"),
        (KNeighborsClassifier(metric="cosine"), "metric='cosine'"),
        (KNeighborsClassifier(p=1), "p=1"),
        (KNeighborsClassifier(16), "n_neighbors=16"),
        (mlp(activation="tanh"), "activation='tanh'"),
        (mlp((129,), max_iter=1), "hidden_layer_sizes"),
        (mlp((4, 4, 4, 4)), "hidden_layer_sizes"),
        (DecisionTreeClassifier(), "DecisionTreeClassifier"),
        (make_pipeline(PCA(16), KNeighborsClassifier()), "PCA"),
    ],
)
def test_unsupported_options_are_refused_by_name(beats, estimator, name):
    with pytest.raises(ValueError, match=name):
        from_sklearn(estimator.fit(*beats))


def test_unsupported_data_is_refused(beats):
    features, labels = beats
    two_targets = np.column_stack([labels == "V", labels == "S"])
    for estimator, message in [
        (mlp(), "not fitted"),
        (mlp().fit(features[:, :20], labels), "20 features"),
        (mlp().fit(features, np.strings.lower(labels)), "classes"),
        (mlp().fit(features, two_targets), "multilabel"),
        (KNeighborsClassifier().fit(features, two_targets), "multi-output"),
        (KNeighborsClassifier().fit(features / 7, labels), "8-bit features"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_sklearn(estimator)


@pytest.mark.parametrize("classes", [["N", "V"], {1: "V", 0: "N"}, "N,V"])
@pytest.mark.parametrize("make", [mlp, LogisticRegression, LinearSVC, KNeighborsClassifier])
def test_a_pvc_detector_is_told_its_classes(beats, caplog, make, classes):
    estimator = make_pipeline(StandardScaler(), make()).fit(beats[0], 1 * (beats[1] == "V"))
    model = from_sklearn(estimator, beats[0], classes=classes)
    found = np.array(LABELS)[classify(model, beats[0]).argmax(1)]
    assert np.mean((found == "V") == estimator.predict(beats[0])) > 0.99
    assert "classes" not in caplog.text
    with pytest.raises(ValueError, match=r"for each of \[0, 1\]"):
        from_sklearn(estimator, classes=["V"])
