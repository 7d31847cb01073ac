"""Five published methods, as second opinions on the host. May import: nothing."""

from beatwire.train.methods.classifiers.density import (
    GaussianBayes,
    LoftsgaardenQuesenberry,
    NeighbourVote,
)
from beatwire.train.methods.classifiers.ensemble import Ensemble, PairwiseSvm, Standardised
from beatwire.train.methods.classifiers.fuzzy import FuzzyHybrid, TskClassifier
from beatwire.train.methods.classifiers.networks import DropoutNetwork, SigmoidNetwork
from beatwire.train.methods.measures.features import (
    CoherenceFeatures,
    CumulantFeatures,
    DwtFeatures,
    HermiteFeatures,
)
from beatwire.train.methods.measures.projection import SplineBaseline, VectorFeatures
from beatwire.train.methods.measures.truth import LabelledRecording, choose_leads, read_labelled
from beatwire.train.methods.supervised.opinion import LABEL_NAMES, SecondOpinion, second_opinion
from beatwire.train.methods.supervised.store import MethodFileError, load_method, save_method
from beatwire.train.methods.supervised.trained import TrainedMethod, train_method
from beatwire.train.methods.unsupervised.shapes import Shape, ShapeGroups, group_shapes
from beatwire.train.methods.unsupervised.strips import Strip, cut_strips, is_odd, split_strip

__all__ = [
    "LABEL_NAMES",
    "CoherenceFeatures",
    "CumulantFeatures",
    "DropoutNetwork",
    "DwtFeatures",
    "Ensemble",
    "FuzzyHybrid",
    "GaussianBayes",
    "HermiteFeatures",
    "LabelledRecording",
    "LoftsgaardenQuesenberry",
    "MethodFileError",
    "NeighbourVote",
    "PairwiseSvm",
    "SecondOpinion",
    "Shape",
    "ShapeGroups",
    "SigmoidNetwork",
    "SplineBaseline",
    "Standardised",
    "Strip",
    "TrainedMethod",
    "TskClassifier",
    "VectorFeatures",
    "choose_leads",
    "cut_strips",
    "group_shapes",
    "is_odd",
    "load_method",
    "read_labelled",
    "save_method",
    "second_opinion",
    "split_strip",
    "train_method",
]
