"""The released name of `beatwire.train.wearer.beat_groups`."""

from beatwire.train.wearer.beat_groups import *  # noqa: F403
