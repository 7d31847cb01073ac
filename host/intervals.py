"""The released name of `beatwire.host.measurements.intervals`."""

from beatwire.host.measurements.intervals import *  # noqa: F403
