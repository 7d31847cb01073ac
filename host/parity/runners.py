"""Puts one target through checks: a device over the link, or the integer ONNX graph."""

import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

from beatwire.device import NO_SIGNAL, Limits, Model, Results, run
from beatwire.device.reference.constants import FEATURE_COUNT
from beatwire.host.link import (
    Adc,
    Capture,
    LinkError,
    Send,
    Session,
    capture_telemetry,
    connect,
    launch,
    replay,
)
from beatwire.host.parity.compare import (
    Difference,
    count_differences,
    first_difference,
    input_difference,
)
from beatwire.host.parity.models import Wanted, can_run
from beatwire.host.parity.sampling import Sampling
from beatwire.host.parity.verdict import Check

_TRACE = Send.SIGNAL | Send.DETAIL | Send.BLOCKS | Send.CHECKS

# The reference's results for a check's samples. Which model they need shows only in the greeting.
Answers = Callable[[Model], Results]


@dataclass(frozen=True)
class Settings:
    limits: Limits | None
    seed: int | None
    baud: int
    timeout_s: float


class OnnxRunner:
    """The graph holds the classifier alone, so it is given the reference's features."""

    def __init__(self, model: Model) -> None:
        from beatwire.export.onnx.integer_graph import OnnxClassifier

        self._model, self._classifier = model, OnnxClassifier(model)

    def check(self, check: Check, answers: Answers) -> None:
        reference = answers(self._model)
        # The rhythm stage changes some labels to Q or N afterwards; the graph gives the original.
        expected = check.expected = replace(reference, beats=reference.beats.copy())
        expected.beats["label"] = expected.beats["scores"].argmax(axis=1)
        beats = expected.beats.copy()
        if len(beats):
            beats["scores"], beats["label"] = self._classifier.classify(beats["features"])
        check.stages, check.passes = ("scores", "label"), 1
        check.actual = replace(expected, beats=beats, blocks=expected.blocks[:0])
        check.difference = first_difference(expected, check.actual)
        check.differences = count_differences(expected, check.actual)

    def close(self) -> None:
        """Nothing is open."""


class DeviceRunner:
    """Starts or opens the device at its first check, and again after a failure of the link."""

    def __init__(
        self, target: str, wanted: Wanted, settings: Settings, adc: Adc | None = None
    ) -> None:
        self._target, self._wanted, self._settings, self._adc = target, wanted, settings, adc
        self._open = ExitStack()
        self._session: Session | None = None
        self._unreachable: str | None = None

    def check(self, check: Check, answers: Answers) -> None:
        """Replay the check's samples."""
        limits, seed = self._settings.limits, self._settings.seed

        def compare(session: Session, model: Model) -> None:
            check.expected = answers(model)
            capture = replay(session, check.samples, check.expected.fs, limits, seed=seed)
            self._compare(session, check, capture, limits)

        self._attempt(check, compare)
        check.expected = check.expected or answers(self._wanted.model)

    def check_telemetry(self, check: Check, seconds: float) -> None:
        """Take the check's samples from the device."""

        def compare(session: Session, model: Model) -> None:
            limits = self._settings.limits or session.greeting.limits
            capture = capture_telemetry(session, seconds, limits)
            check.samples, fs = capture.signal, capture.results.fs
            check.sampling = Sampling.of(capture, real_time=self._adc is None)
            # The holes of a recording are not the fault of the emulator that plays it.
            if check.sampling.problem and not (self._adc and NO_SIGNAL in self._adc.samples):
                check.problems.append(check.sampling.problem)
            check.expected = run(check.samples, fs, model, limits, runtime="reference", trace=True)
            self._compare(session, check, capture, limits)

        self._attempt(check, compare)

    def _attempt(self, check: Check, compare: Callable[[Session, Model], None]) -> None:
        if self._unreachable:
            check.problems.append(self._unreachable)
            return
        greeted = self._session is not None
        try:
            # Leaving the stack with the error lets an emulator add its last words to it.
            with self._open:
                session = self._session = self._session or self._connect()
                greeted = True
                resent = session.resent
                if model := self._admit(session, check):
                    compare(session, model)
                check.resent_requests += session.resent - resent
                self._open = self._open.pop_all()
        except LinkError as error:
            check.problems.append(str(error))
            self._session = None
            self._unreachable = None if greeted else str(error)

    def close(self) -> None:
        self._open.close()

    def _connect(self) -> Session:
        port = self._open.enter_context(launch(self._target, self._wanted.model, self._adc))
        session = self._open.enter_context(
            connect(port, self._settings.baud, self._settings.timeout_s)
        )
        if session.greeting.mode == "telemetry":
            self._open.callback(_resume, session, session.greeting.send, session.greeting.limits)
        return session

    def _admit(self, session: Session, check: Check) -> Model | None:
        """Note what is wrong with the device, and give the model to compare with, if any."""
        device, wanted = session.greeting, self._wanted
        check.device = device
        if device.feature_count != FEATURE_COUNT:
            check.problems.append(
                f"the device runs pipeline {device.pipeline_version} with {device.feature_count} "
                f"features, and this beatwire has {FEATURE_COUNT}"
            )
            return None
        if device.model_hash is None:
            check.problems.append(f"the device refused its model: {device.model_refusal}")
            return None
        if own := wanted.stand_in(device):
            check.model, check.model_hash = own.name, own.model.hash
            check.note = wanted.explain(own)
            return own.model
        if device.model_hash == wanted.model.hash:
            return wanted.model
        check.problems.append(wanted.mismatch(device))
        return wanted.model if can_run(device, wanted.model) else None

    def _compare(
        self, session: Session, check: Check, capture: Capture, limits: Limits | None
    ) -> None:
        assert check.expected
        expected, seed = check.expected, self._settings.seed
        check.actual, check.passes = capture.results, capture.passes
        check.differences = count_differences(expected, capture.results)
        check.difference = first_difference(expected, capture.results)
        if hint := _checksum_difference(check, capture):
            # The fault is upstream of the beats. A traced run costs more, and shows where.
            check.difference = check.difference or hint
            check.differences = max(check.differences, 1)
            traced = replay(session, check.samples, expected.fs, limits, send=_TRACE, seed=seed)
            found = input_difference(check.samples, traced.signal)
            if found := found or first_difference(expected, traced.results):
                check.actual, check.difference = traced.results, found
            else:
                check.problems.append(
                    f"{hint.what} differed, but a second, traced run was equal: "
                    "the fault comes and goes"
                )


def _checksum_difference(check: Check, capture: Capture) -> Difference | None:
    assert check.expected
    ended = capture.ended
    if ended.samples != len(check.samples) % 2**32:
        return Difference("input", None, "the number of samples", len(check.samples), ended.samples)
    for stage, what, data, theirs in (
        ("input", "the input's checksum", check.samples.astype("<i2"), ended.input_crc),
        ("filter", "the signal stages' checksum", check.expected.blocks, ended.block_crc),
    ):
        if (ours := zlib.crc32(data.tobytes())) != theirs:
            return Difference(stage, None, what, f"{ours:08x}", f"{theirs:08x}")
    return None


def _resume(session: Session, send: Send, limits: Limits) -> None:
    """Leave a sampling device as it was found."""
    session.timeout_s = min(session.timeout_s, 2)
    with suppress(LinkError):
        session.greet()
        session.start_telemetry(send, limits)
