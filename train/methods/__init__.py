"""Five published ECG methods, run on the host as a second opinion beside the device's label."""

from beatwire.train.methods.density import GaussianBayes, LoftsgaardenQuesenberry, NeighbourVote
from beatwire.train.methods.ensemble import Ensemble, PairwiseSvm, Standardised
from beatwire.train.methods.features import (
    CoherenceFeatures,
    CumulantFeatures,
    DwtFeatures,
    HermiteFeatures,
)
from beatwire.train.methods.fuzzy import FuzzyHybrid, TskClassifier
from beatwire.train.methods.networks import DropoutNetwork, SigmoidNetwork
from beatwire.train.methods.opinion import LABEL_NAMES, SecondOpinion, second_opinion
from beatwire.train.methods.projection import SplineBaseline, VectorFeatures
from beatwire.train.methods.shapes import Shape, ShapeGroups, group_shapes
from beatwire.train.methods.store import MethodFileError, load_method, save_method
from beatwire.train.methods.strips import Strip, cut_strips, is_odd, split_strip
from beatwire.train.methods.trained import TrainedMethod, train_method
from beatwire.train.methods.truth import LabelledRecording, choose_leads, read_labelled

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
