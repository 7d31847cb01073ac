"""What the classifiers here share.

Each keeps all that it learned in public attributes of plain arrays, even where scikit-learn does
the fitting. That is what lets it be stored without pickle, outlive a scikit-learn release, and be
written as ONNX with the same rule for ties: the first class in sorted order wins.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from beatwire.train.methods.measures.signals import Floats, Indices

TINY = 1e-30  # added to squared distances, which are divided by and may be 0
LEAST_OUTPUT = 1e-6  # where a linear output is cut off to become a share
BATCH = 2048  # rows scored at once, since several classifiers compare each with every stored point


class Classifier(ClassifierMixin, BaseEstimator):
    """A scikit-learn classifier made from `_learn` and `_probabilities`."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from rows of features and their labels."""
        rows, labels = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(f"there is only one class to learn from: {self.classes_[0]}")
        self._learn(rows, codes)
        return self

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Each row's share for each of `classes_`; the shares add up to 1."""
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        starts = range(0, len(rows), BATCH)
        return np.vstack([self._probabilities(rows[start : start + BATCH]) for start in starts])

    def predict(self, X: ArrayLike) -> NDArray:
        """Each row's likeliest class."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _learn(self, rows: Floats, codes: Indices) -> None:
        raise NotImplementedError

    def _probabilities(self, rows: Floats) -> Floats:
        raise NotImplementedError


def leave_one_out(classifier: Classifier, rows: Floats, labels: NDArray) -> NDArray:
    """Each row's class as learned from all the others. Every class needs two members.

    The same as scikit-learn's `cross_val_predict`, but the input is checked once, not once a row.
    """
    fitted = clone(classifier).fit(rows, labels)
    codes = np.searchsorted(fitted.classes_, labels)
    said = []
    for out in np.eye(len(rows), dtype=bool):
        fitted._learn(rows[~out], codes[~out])
        said.append(fitted._probabilities(rows[out]).argmax())
    return fitted.classes_[said]


def as_shares(weights: Floats) -> Floats:
    """Rows of non-negative weights, scaled to add up to 1."""
    return weights / weights.sum(axis=1, keepdims=True)


def squared_lengths(rows: Floats, centres: Floats, whiteners: Floats) -> Floats:
    """|(row - centre) @ whitener|² for every row and every centre, each with its own metric."""
    whitened = (rows - centres[:, None]) @ whiteners
    return np.vecdot(whitened, whitened).T
