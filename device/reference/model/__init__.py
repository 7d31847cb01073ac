"""The model file, and the arithmetic of its networks. May import: constants."""

from beatwire.device.reference.model.file import Model as Model
from beatwire.device.reference.model.file import Prototypes as Prototypes
from beatwire.device.reference.model.layers import Activation as Activation
from beatwire.device.reference.model.layers import Layer as Layer
from beatwire.device.reference.model.layers import ModelError as ModelError
from beatwire.device.reference.model.rhythm import RhythmModel as RhythmModel
