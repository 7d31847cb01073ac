"""Runs the pipeline on the host, in C where it is built and in the reference otherwise."""

import logging
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beatwire.device.native import NativeStream, extension
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.model import Model
from beatwire.device.reference.pipeline import run_reference
from beatwire.device.reference.results import Results
from beatwire.device.store import load_model


def _as_samples(samples: ArrayLike) -> NDArray[np.int16]:
    array = np.asarray(samples)
    if array.ndim != 1:
        raise ValueError(f"the samples have shape {array.shape}; give one lead, as a flat array")
    if array.dtype != np.int16 and array.size:
        if array.dtype.kind not in "iu":
            raise ValueError(f"the samples are {array.dtype}; the pipeline takes 16-bit integers")
        if array.min() < -32768 or array.max() > 32767:
            raise ValueError(f"the samples span {array.min()} to {array.max()}: over 16 bits")
    return array.astype(np.int16, copy=False)


class Pipeline:
    """One stream. How the samples are cut into pushes changes nothing.

    It runs the C runtime, or where that is not built, far more slowly, the MicroPython one.
    """

    def __init__(
        self,
        fs: float,
        model: Model | str = "mlp",
        limits: Limits | None = None,
        *,
        trace: bool = False,
    ) -> None:
        self._stream = NativeStream(
            fs, load_model(model), limits or Limits(), trace, may_interpret=True
        )
        self._ended = False

    def push(self, samples: ArrayLike) -> Results:
        """Feed 16-bit samples, `NO_SIGNAL` where one is missing, and get what they completed."""
        self._require_open()
        return self._stream.push(_as_samples(samples))

    def flush(self) -> Results:
        """End the stream, and get its last beats and the ends of its open events."""
        self._require_open()
        self._ended = True
        return self._stream.flush()

    def _require_open(self) -> None:
        if self._ended:
            raise ValueError("this stream has been flushed; start a new Pipeline")


@cache
def _warn_of_fallback() -> None:
    logging.getLogger(__name__).warning(
        "the C runtime is not built, so the slower NumPy reference is used; results are the same"
    )


def run(
    samples: ArrayLike,
    fs: float,
    model: Model | str = "mlp",
    limits: Limits | None = None,
    *,
    runtime: Literal["auto", "c", "reference"] = "auto",
    trace: bool = False,
) -> Results:
    """Analyse a whole stream of 16-bit samples. `trace` also keeps the signal stages."""
    if runtime not in ("auto", "c", "reference"):
        raise ValueError(f"there is no runtime {runtime!r}; choose auto, c or reference")
    if runtime == "auto" and extension() is None:
        _warn_of_fallback()
        runtime = "reference"
    if runtime == "reference":
        return run_reference(_as_samples(samples), fs, load_model(model), limits or Limits(), trace)
    stream = NativeStream(fs, load_model(model), limits or Limits(), trace)
    return Results.join([stream.push(_as_samples(samples)), stream.flush()])
