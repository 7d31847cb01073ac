"""The lecture notes' ensemble: its SVM, its members' view of the features, and the four rules."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax
from sklearn.base import clone
from sklearn.metrics import confusion_matrix
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from beatwire.train.methods.classifiers.base import LEAST_OUTPUT, Classifier, as_shares
from beatwire.train.methods.classifiers.fuzzy import FuzzyHybrid, TskClassifier
from beatwire.train.methods.measures.signals import Floats, Indices

RULES = ("majority", "weighted", "kullback-leibler", "bayes")
TIE_BREAK = 0.5  # under one vote, so the members' mean shares only settle ties


class PairwiseSvm(Classifier):
    """scikit-learn's Gaussian SVM, one against one; a class's share is its share of the wins.

    The kernel is exp(-`sharpness` * mean squared difference), so features should be standardised.
    """

    def __init__(self, penalty: float = 30.0, sharpness: float = 0.7) -> None:
        self.penalty = penalty
        self.sharpness = sharpness

    def _learn(self, rows: Floats, codes: Indices) -> None:
        self.gamma_ = self.sharpness / rows.shape[1]
        machine = SVC(C=self.penalty, gamma=self.gamma_).fit(rows, codes)
        self.points_ = machine.support_vectors_
        self.pairs_ = np.array(list(combinations(range(len(self.classes_)), 2)))
        owner = codes[machine.support_]
        # libsvm packs each support vector's weights against the other classes into one column.
        weights = [
            machine.dual_coef_[second - 1] * (owner == first)
            + machine.dual_coef_[first] * (owner == second)
            for first, second in self.pairs_
        ]
        sign = -1 if len(self.classes_) == 2 else 1  # scikit-learn flips the two-class case
        self.weights_, self.biases_ = sign * np.column_stack(weights), sign * machine.intercept_

    def _probabilities(self, rows: Floats) -> Floats:
        margins = rbf_kernel(rows, self.points_, self.gamma_) @ self.weights_ + self.biases_
        winners = np.where(margins > 0, self.pairs_[:, 0], self.pairs_[:, 1])
        return np.eye(len(self.classes_))[winners].mean(axis=1)


class Standardised(Classifier):
    """A classifier that sees `columns` (default: all) at zero mean and unit variance.

    `emphasis` then multiplies each column, which matters to classifiers that use distances.
    """

    def __init__(
        self,
        classifier: Classifier,
        columns: Sequence[int] | None = None,
        emphasis: Sequence[float] | None = None,
    ) -> None:
        self.classifier = classifier
        self.columns = columns
        self.emphasis = emphasis

    def _learn(self, rows: Floats, codes: Indices) -> None:
        self.columns_ = np.array(range(rows.shape[1]) if self.columns is None else self.columns)
        scaler = StandardScaler().fit(rows[:, self.columns_])
        self.mean_ = scaler.mean_
        self.scale_ = scaler.scale_ / (1 if self.emphasis is None else np.array(self.emphasis))
        self.classifier_ = clone(self.classifier).fit(self._inputs(rows), codes)

    def _inputs(self, rows: Floats) -> Floats:
        return (rows[:, self.columns_] - self.mean_) / self.scale_

    def _probabilities(self, rows: Floats) -> Floats:
        return self.classifier_.predict_proba(self._inputs(rows))


class Ensemble(Classifier):
    """Members (default: hybrid, TSK and SVM) joined by one of four rules.

    - `majority`: one vote each. The source has no rule for ties: the higher mean share wins.
    - `weighted`: z = W y, with y the members' stacked outputs and W = D Y⁺ from the training set.
      Here an output is 1 for the member's answer and 0 elsewhere, and Y⁺ drops singular values
      under `cutoff` of the largest; without that, W trusts whichever member overfits most.
    - `kullback-leibler`: the mean of the members' shares.
    - `bayes`: the product over members of (cm[j, answer] + 1/N) / (n_j + 1), with cm the member's
      training confusion matrix, N the number of classes and n_j the size of class j.

    Fitting prepares all four, so `rule` may be changed afterwards.
    """

    def __init__(
        self,
        members: Sequence[Classifier] | None = None,
        rule: str = "weighted",
        cutoff: float = 0.05,
    ) -> None:
        self.members = members
        self.rule = rule
        self.cutoff = cutoff

    def _learn(self, rows: Floats, codes: Indices) -> None:
        _require_rule(self.rule)
        members = self.members or [
            Standardised(kind()) for kind in (FuzzyHybrid, TskClassifier, PairwiseSvm)
        ]
        self.members_ = [clone(member).fit(rows, codes) for member in members]
        answers = self.member_shares(rows).argmax(axis=2)
        count = len(self.classes_)
        stacked = np.hstack(list(np.eye(count)[answers]))
        self.weights_ = np.linalg.pinv(stacked, self.cutoff) @ np.eye(count)[codes]
        confusions = np.array([confusion_matrix(codes, said) for said in answers])
        likelihoods = (confusions + 1 / count) / (np.bincount(codes)[:, None] + 1)
        self.log_likelihoods_ = np.log(likelihoods).mT  # member, its answer, true class

    def member_shares(self, X: ArrayLike) -> Floats:
        """What each member says, as (members, rows, classes)."""
        return np.array([member.predict_proba(X) for member in self.members_])

    def join(self, outputs: Floats, rule: str) -> Floats:
        """The ensemble's shares under `rule`, from `member_shares`."""
        _require_rule(rule)
        answers: NDArray[np.intp] = outputs.argmax(axis=2)
        votes = np.eye(len(self.classes_))[answers]
        if rule == "majority":
            return as_shares(votes.sum(axis=0) + TIE_BREAK * outputs.mean(axis=0))
        if rule == "weighted":
            return as_shares(np.maximum(np.hstack(list(votes)) @ self.weights_, LEAST_OUTPUT))
        if rule == "bayes":
            members = np.arange(len(outputs))[:, None]
            return softmax(self.log_likelihoods_[members, answers].sum(axis=0), axis=1)
        return outputs.mean(axis=0)

    def _probabilities(self, rows: Floats) -> Floats:
        return self.join(self.member_shares(rows), self.rule)


def _require_rule(rule: str) -> None:
    if rule not in RULES:
        raise ValueError(f"there is no rule {rule!r}; choose from {', '.join(RULES)}")
