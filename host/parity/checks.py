"""The three ways to check parity: on recordings, on golden vectors, and on a device's own ADC."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from beatwire.device import Limits, Model, Results
from beatwire.device.names import named_model
from beatwire.export.golden import Golden, Vector, make_vector
from beatwire.host.link import Adc
from beatwire.host.link.ports import DEFAULT_BAUD
from beatwire.host.link.session import DEFAULT_TIMEOUT_S
from beatwire.host.link.targets import EMULATED, is_port
from beatwire.host.parity.models import Models, Wanted, wanted_models
from beatwire.host.parity.runners import Answers, DeviceRunner, OnnxRunner, Settings
from beatwire.host.parity.verdict import Check, Verdict
from beatwire.recordings import Recording
from beatwire.recordings.formats.reader import Lead, for_device

# The reference filters whole arrays; this is 1.6 hours at 360 Hz.
PIECE_SAMPLES = 2**21
_EMULATED_SPEED = 10

OnCheck = Callable[[Check], object] | None


def verify(
    recordings: Lead | Iterable[Lead],
    targets: str | Sequence[str],
    models: Models = None,
    *,
    limits: Limits | None = None,
    seed: int | None = None,
    baud: int = DEFAULT_BAUD,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    on_check: OnCheck = None,
) -> Verdict:
    """Stream each recording through each target with each model, and compare with the reference.

    A target is `onnx`, an emulated device such as `c` or `micropython`, a serial port, a pyserial
    URL or `ble://NAME`. `models` is one, as for `--model`, or maps names to several. Without it a
    device may hold any shipped model; for `mlp` or `knn` it may hold a released one of its
    kind; and old firmware may hold what `deploy` gave it for a model.
    Each check names the model that it used.

    A lead from `open_recording` goes in pieces of `PIECE_SAMPLES`, each a stream of its own.
    With a `seed` the samples go in chunks of random size. `on_check` hears of each check's end.
    A port that cannot be opened raises `PortError`; any other fault of a device fails a check.
    """
    names, settings = _target_names(targets), Settings(limits, seed, baud, timeout_s)
    inputs = [recordings] if isinstance(recordings, Lead) else list(recordings)
    checks = []
    for wanted in wanted_models(models):
        answered = (_Input.of(for_device(lead), limits) for lead in inputs)
        checks += _check_inputs(answered, names, wanted, settings, on_check)
    return Verdict(tuple(checks))


def verify_golden(
    golden: Golden,
    targets: str | Sequence[str],
    *,
    seed: int | None = None,
    baud: int = DEFAULT_BAUD,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    on_check: OnCheck = None,
    model_name: str | None = None,
) -> Verdict:
    """Like `verify`, against saved answers and with the model that they were made for."""
    names, settings = _target_names(targets), Settings(None, seed, baud, timeout_s)
    wanted = Wanted(model_name or named_model(golden.model).name, golden.model)
    answered = (_Input(v.name, [(v.samples, _saved_answers(v))]) for v in golden.vectors)
    return Verdict(tuple(_check_inputs(answered, names, wanted, settings, on_check)))


def verify_telemetry(
    recordings: Recording | Iterable[Recording],
    targets: str | Sequence[str],
    models: Models = None,
    *,
    seconds: float = 30,
    limits: Limits | None = None,
    baud: int = DEFAULT_BAUD,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    on_check: OnCheck = None,
) -> Verdict:
    """Let each device sample for `seconds`, and run the reference on the samples that it sent.

    The recordings feed the ADC of an emulated device; a real one needs none.
    """
    names, settings = _target_names(targets), Settings(limits, None, baud, timeout_s)
    inputs = [recordings] if isinstance(recordings, Recording) else list(recordings)
    if "onnx" in names:
        raise ValueError("the target onnx has no telemetry mode")
    if not inputs and (emulated := [name for name in names if name in EMULATED]):
        raise ValueError(f"give a recording to feed the ADC of the target {emulated[0]}")
    slowed = map(for_device, inputs)
    adcs: list[tuple[str, Adc | None]] = [
        (r.name, Adc(r.samples, r.fs, r.counts_per_mv, _EMULATED_SPEED)) for r in slowed
    ]
    checks = []
    for wanted in wanted_models(models):
        for target in names:
            for source, adc in adcs if target in EMULATED else [("its ADC", None)]:
                check = Check(source, target, wanted.label, wanted.model.hash)
                with closing(DeviceRunner(target, wanted, settings, adc)) as runner:
                    _timed(partial(runner.check_telemetry, seconds=seconds), check, on_check)
                checks.append(check)
    return Verdict(tuple(checks))


def _target_names(targets: str | Sequence[str]) -> list[str]:
    names = [targets] if isinstance(targets, str) else list(dict.fromkeys(targets))
    known = ["onnx", *EMULATED]
    for name in names:
        if name not in known and not is_port(name):
            raise ValueError(
                f"there is no target {name!r}; choose {', '.join(known)}, "
                "a serial port, a pyserial URL or ble://NAME"
            )
    return names


def _answers(recording: Recording, limits: Limits | None) -> Answers:
    """The reference runs once for each model, however many targets hold it."""
    known: dict[int, Results] = {}

    def answers(model: Model) -> Results:
        if model.hash not in known:
            known[model.hash] = make_vector(recording, model, limits).results
        return known[model.hash]

    return answers


def _saved_answers(vector: Vector) -> Answers:
    return lambda model: vector.results


@dataclass(frozen=True)
class _Input:
    name: str
    pieces: Iterable[tuple[NDArray[np.int16], Answers]]
    is_stored: bool = False

    @classmethod
    def of(cls, lead: Lead, limits: Limits | None) -> "_Input":
        if isinstance(lead, Recording):
            return cls(lead.name, [(lead.samples, _answers(lead, limits))])
        starts = range(0, len(lead), PIECE_SAMPLES)
        parts = (lead.read(start, start + PIECE_SAMPLES) for start in starts)
        return cls(lead.name, ((part.samples, _answers(part, limits)) for part in parts), True)


def _check_inputs(
    inputs: Iterable[_Input],
    targets: list[str],
    wanted: Wanted,
    settings: Settings,
    on_check: OnCheck,
) -> list[Check]:
    checks: list[Check] = []
    with ExitStack() as stack:
        runners: dict[str, OnnxRunner | DeviceRunner] = {}
        for name in targets:
            is_graph = name == "onnx"
            runner = OnnxRunner(wanted.model) if is_graph else DeviceRunner(name, wanted, settings)
            runners[name] = stack.enter_context(closing(runner))
        for source in inputs:
            own = [Check(source.name, name, wanted.label, wanted.model.hash) for name in runners]
            for samples, answers in source.pieces:
                for check in own:
                    if not (check.problems or check.difference):
                        _check_piece(runners[check.target], check, samples, answers)
                    if on_check and not source.is_stored:
                        on_check(check)
                if all(check.problems or check.difference for check in own):
                    break
            for check in own:
                if on_check and source.is_stored:
                    on_check(check)
                # A page shows the first check and those that failed.
                if source.is_stored and checks and check.passed:
                    check.let_go()
                checks.append(check)
    return checks


def _check_piece(
    runner: OnnxRunner | DeviceRunner, check: Check, samples: NDArray[np.int16], answers: Answers
) -> None:
    # Days of a gap are the same piece again and again, and it has passed.
    is_repeat = check.actual is not None and np.array_equal(samples, check.samples)
    check.earlier, check.samples = check.tally, samples
    if not is_repeat:
        check.expected = check.actual = None
        _timed(partial(runner.check, answers=answers), check, None)


def _timed(carry_out: Callable[[Check], None], check: Check, on_check: OnCheck) -> None:
    started = time.monotonic()
    carry_out(check)
    check.elapsed_s += time.monotonic() - started
    if on_check:
        on_check(check)
