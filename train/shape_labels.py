"""The released name of `beatwire.train.wearer.label_file`."""

from beatwire.train.wearer.label_file import *  # noqa: F403
