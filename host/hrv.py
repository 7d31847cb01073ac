"""The released name of `beatwire.host.measurements.hrv`."""

from beatwire.host.measurements.hrv import *  # noqa: F403
