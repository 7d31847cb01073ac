"""The classifiers: scikit-learn's checks, formulas worked by hand, and their ONNX graphs."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from beatwire.export.onnx.method_graph import check_onnx, classifier_to_onnx
from beatwire.train.methods import (
    DropoutNetwork,
    Ensemble,
    FuzzyHybrid,
    GaussianBayes,
    LoftsgaardenQuesenberry,
    NeighbourVote,
    PairwiseSvm,
    SigmoidNetwork,
    Standardised,
    TrainedMethod,
    TskClassifier,
    load_method,
    save_method,
)
from beatwire.train.methods.classifiers import fuzzy
from beatwire.train.methods.classifiers.base import Classifier, leave_one_out
from beatwire.train.methods.classifiers.ensemble import RULES

MEMBERS = [GaussianBayes(), NeighbourVote(), PairwiseSvm()]
CLASSIFIERS = [
    *MEMBERS,
    LoftsgaardenQuesenberry(),
    SigmoidNetwork(steps=20),
    DropoutNetwork(epochs=10),
    FuzzyHybrid(clusters=8, hidden=6, steps=20),
    TskClassifier(rules=4),
    Standardised(GaussianBayes()),
    *(Ensemble(MEMBERS, rule) for rule in RULES),
]
each_classifier = pytest.mark.parametrize(
    "classifier", CLASSIFIERS, ids=lambda c: type(c).__name__ + getattr(c, "rule", "")
)


def blobs(classes, width=4):
    """Overlapping classes of unequal size: 150 rows to learn from, and 150 more."""
    sizes = np.diff(np.linspace(0, 1, classes + 1) ** 1.5 * 300).round().astype(int)
    rows, codes = make_blobs(sizes, width, cluster_std=5, random_state=0)
    return rows[:150], np.array(list("NVAL"))[codes[:150]], rows[150:]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@each_classifier
def test_passes_the_estimator_checks(classifier):
    results = check_estimator(classifier)
    assert sum(result["status"] == "passed" for result in results) > 40


@pytest.mark.parametrize("classes", [2, 4])
@each_classifier
def test_survives_the_file_and_equals_its_onnx_graph(classifier, classes, tmp_path):
    rows, labels, new = blobs(classes)
    fitted = clone(classifier).fit(rows, labels)
    save_method(TrainedMethod("vectors", {}, fitted, {}, rows), tmp_path / "method")
    loaded = load_method(tmp_path / "method").classifier
    np.testing.assert_allclose(loaded.predict_proba(new), fitted.predict_proba(new), atol=1e-12)
    assert check_onnx(classifier_to_onnx(loaded), fitted, np.vstack([rows, new])).passed


def test_the_onnx_check_notices_another_classifier():
    rows, labels, new = blobs(2)
    graph = classifier_to_onnx(GaussianBayes().fit(rows, labels))
    check = check_onnx(graph, GaussianBayes().fit(rows, labels[::-1]), new)
    assert check.other_labels > 0
    assert not check.passed


def test_gaussian_bayes_equals_scipy_densities_times_priors():
    rows, labels, new = blobs(3)
    groups = [rows[labels == label] for label in np.unique(labels)]
    joint = np.array(
        [len(g) * multivariate_normal(g.mean(0), np.cov(g.T)).pdf(new) for g in groups]
    )
    found = GaussianBayes(ridge=0).fit(rows, labels).predict_proba(new)
    np.testing.assert_allclose(found, (joint / joint.sum(axis=0)).T)


def test_loftsgaarden_quesenberry_by_hand():
    # From the origin, a's 2nd nearest of 4 is 2 away, and b's 3rd nearest of 9 is 4 away.
    distances = [1, 2, 8, 9, 0.5, 3, 4, 5, 6, 7, 8, 9, 10]
    classifier = LoftsgaardenQuesenberry().fit([[d, 0] for d in distances], list("aaaa" + "b" * 9))
    densities = np.array([2 / (4 * 2**2), 3 / (9 * 4**2)])
    np.testing.assert_allclose(classifier.predict_proba([[0, 0]]), [densities / densities.sum()])


def test_neighbour_vote_equals_scikit_learn_where_nothing_ties():
    rows, labels, new = blobs(3)
    expected = KNeighborsClassifier(7).fit(rows, labels).predict_proba(new)
    np.testing.assert_allclose(NeighbourVote(7).fit(rows, labels).predict_proba(new), expected)


def test_of_equally_near_points_the_earlier_counts_in_onnx_too():
    classifier = NeighbourVote(3).fit([[1], [-1]] * 20, list("bbb" + "a" * 37))
    assert classifier.predict_proba([[0]]).tolist() == [[0, 1]]
    assert check_onnx(classifier_to_onnx(classifier), classifier, [[0], [1], [-1]]).passed


@pytest.mark.parametrize("classes", [2, 4])
def test_the_stored_svm_answers_as_libsvm_does(classes):
    rows, labels, new = blobs(classes)
    found = PairwiseSvm(3, 0.04).fit(rows, labels).predict(new)
    assert found.tolist() == SVC(C=3, gamma=0.01).fit(rows, labels).predict(new).tolist()


def test_leave_one_out_equals_scikit_learn():
    rows, labels, _ = blobs(3)
    expected = cross_val_predict(NeighbourVote(1), rows, labels, cv=LeaveOneOut())
    assert leave_one_out(NeighbourVote(1), rows, labels).tolist() == expected.tolist()
    assert (expected != labels).any()


def test_memberships_by_hand():
    # Distances 1, 2 and 2: u_1 = 1 / (1 + 1/4 + 1/4). A point on a centre belongs to it alone.
    found = fuzzy.memberships(np.array([[1, 4, 4], [0, 1, 9]]))
    np.testing.assert_allclose(found, [[2 / 3, 1 / 6, 1 / 6], [1, 0, 0]], atol=1e-12)


def test_fuzzy_c_means_finds_two_groups():
    centres = fuzzy.fuzzy_c_means(np.array([[-1.0], [1], [99], [101]]), 2, rounds=20, seed=0)
    np.testing.assert_allclose(np.sort(centres.ravel()), [0, 100], atol=1e-3)


def test_gustafson_kessel_metric_by_hand():
    # Variances in the ratio 16 : 1 give det(F)^(1/2) F^-1 = diag(1/4, 4).
    rows = np.array([[4.0, 0], [-4, 0], [0, 1], [0, -1]])
    _, (whitener,) = fuzzy.gustafson_kessel(rows, np.ones((1, 2)), rounds=1, shrinkage=0)
    np.testing.assert_allclose(whitener @ whitener.T, np.diag([0.25, 4]), atol=1e-12)


def test_one_tsk_rule_is_a_least_squares_line():
    # The line through (0, 0), (1, 0), (2, 1), (3, 1) is -0.1 + 0.4 x.
    classifier = TskClassifier(rules=1).fit([[0], [1], [2], [3]], [0, 0, 1, 1])
    np.testing.assert_allclose(classifier.predict_proba([[2]]), [[0.3, 0.7]])


def test_dropout_gradients_equal_finite_differences():
    rows, labels, _ = blobs(3)
    network = DropoutNetwork(layers=(5, 3), l2=0.1, epochs=1).fit(rows, labels)
    random = np.random.default_rng(0)
    targets, importance = labels[:, None] == network.classes_, random.random(len(rows))
    kept = [2.0 * (random.random((len(rows), size)) < 0.5) for size in (5, 3)]

    def loss():
        values = rows
        for weights, biases, mask in zip(network.weights_, network.biases_, kept, strict=False):
            values = np.maximum(values @ weights + biases, 0) * mask
        scores = values @ network.weights_[-1] + network.biases_[-1]
        entropy = np.logaddexp.reduce(scores, axis=1) - scores[targets]
        return np.mean(importance * entropy) + 0.05 * sum((w**2).sum() for w in network.weights_)

    gradients = network._gradients(rows, targets, importance, kept)
    for values, gradient in zip(network.weights_ + network.biases_, gradients, strict=True):
        for index in np.ndindex(values.shape):
            before = loss()
            values[index] += 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(gradient[index], abs=1e-4)
            values[index] -= 1e-7


class Parrot(Classifier):
    """Gives the number in one column as its share for the second class."""

    def __init__(self, column=0):
        self.column = column

    def _learn(self, rows, codes):
        pass

    def _probabilities(self, rows):
        return np.column_stack([1 - rows[:, self.column], rows[:, self.column]])


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        # Votes 1 : 2, plus half the mean shares.
        ("majority", np.array([1 + 0.6 / 2, 2 + 0.4 / 2]) / 3.5),
        ("kullback-leibler", [0.6, 0.4]),
        # The first member was always right in training, so it alone gets weight.
        ("weighted", [1, 0]),
        # Three beats of class 0 and two of class 1; the members answer 0, 1 and 1.
        ("bayes", np.array([3.5 * 1.5 * 1.5 / 4**3, 0.5 * 1.5 * 1.5 / 3**3])),
    ],
)
def test_ensemble_rules_by_hand(rule, expected):
    said = [[0, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1]]
    ensemble = Ensemble([Parrot(0), Parrot(1), Parrot(2)], rule).fit(said, [0, 0, 0, 1, 1])
    found = ensemble.predict_proba([[0, 0.6, 0.6]])[0]
    np.testing.assert_allclose(found, expected / np.sum(expected), atol=1e-5)


def test_an_unknown_rule_is_named():
    with pytest.raises(ValueError, match="no rule 'dice'; choose from majority"):
        Ensemble(rule="dice").fit([[0], [1]], [0, 1])
