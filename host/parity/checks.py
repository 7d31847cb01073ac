"""The three ways to check parity: on recordings, on golden vectors, and on a device's own ADC."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial

from beatwire.device import Limits, Model, load_model
from beatwire.export.golden import Golden, Vector, make_vector
from beatwire.host.link import Adc
from beatwire.host.link.ports import DEFAULT_BAUD
from beatwire.host.link.session import DEFAULT_TIMEOUT_S
from beatwire.host.link.targets import EMULATED, is_port
from beatwire.host.parity.runners import DeviceRunner, OnnxRunner, Settings
from beatwire.host.parity.verdict import Check, Verdict
from beatwire.recordings import Recording

_EMULATED_SPEED = 10

OnCheck = Callable[[Check], object] | None


def verify(
    recordings: Recording | Iterable[Recording],
    targets: str | Sequence[str],
    models: Model | str | Mapping[str, Model] | None = None,
    *,
    limits: Limits | None = None,
    seed: int | None = None,
    baud: int = DEFAULT_BAUD,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    on_check: OnCheck = None,
) -> Verdict:
    """Stream each recording through each target with each model, and compare with the reference.

    A target is `onnx`, an emulated device such as `c` or `micropython`, a serial port or a
    pyserial URL. `models` is one, as for `--model`, or maps names to several. With a `seed`
    the samples go in chunks of random size. `on_check` hears of each check as it ends.
    A port that cannot be opened raises `PortError`; any other fault of a device fails a check.
    """
    names, settings = _target_names(targets), Settings(limits, seed, baud, timeout_s)
    inputs = [recordings] if isinstance(recordings, Recording) else list(recordings)
    checks = []
    for name, model in _named(models).items():
        vectors = map(partial(make_vector, model=model, limits=limits), inputs)
        checks += _check_vectors(vectors, names, name, model, settings, on_check)
    return Verdict(tuple(checks))


def verify_golden(
    golden: Golden,
    targets: str | Sequence[str],
    *,
    seed: int | None = None,
    baud: int = DEFAULT_BAUD,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    on_check: OnCheck = None,
) -> Verdict:
    """Like `verify`, against saved answers and with the model that they were made for."""
    names, settings = _target_names(targets), Settings(None, seed, baud, timeout_s)
    model = golden.model
    checks = _check_vectors(golden.vectors, names, model.kind, model, settings, on_check)
    return Verdict(tuple(checks))


def verify_telemetry(
    recordings: Recording | Iterable[Recording],
    targets: str | Sequence[str],
    models: Model | str | Mapping[str, Model] | None = None,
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
    adcs: list[tuple[str, Adc | None]] = [
        (r.name, Adc(r.samples, r.fs, r.counts_per_mv, _EMULATED_SPEED)) for r in inputs
    ]
    checks = []
    for name, model in _named(models).items():
        for target in names:
            for source, adc in adcs if target in EMULATED else [("its ADC", None)]:
                check = Check(source, target, name, model.hash)
                with closing(DeviceRunner(target, model, settings, adc)) as runner:
                    _timed(partial(runner.check, telemetry_s=seconds), check, on_check)
                checks.append(check)
    return Verdict(tuple(checks))


def _target_names(targets: str | Sequence[str]) -> list[str]:
    names = [targets] if isinstance(targets, str) else list(dict.fromkeys(targets))
    known = ["onnx", *EMULATED]
    for name in names:
        if name not in known and not is_port(name):
            raise ValueError(
                f"there is no target {name!r}; choose {', '.join(known)}, "
                "a serial port or a pyserial URL"
            )
    return names


def _named(models: Model | str | Mapping[str, Model] | None) -> Mapping[str, Model]:
    if models is None or isinstance(models, str):
        models = load_model(models or "mlp")
    return {models.kind: models} if isinstance(models, Model) else models


def _check_vectors(
    vectors: Iterable[Vector],
    targets: list[str],
    model_name: str,
    model: Model,
    settings: Settings,
    on_check: OnCheck,
) -> list[Check]:
    checks = []
    with ExitStack() as stack:
        runners: dict[str, OnnxRunner | DeviceRunner] = {}
        for name in targets:
            runner = OnnxRunner(model) if name == "onnx" else DeviceRunner(name, model, settings)
            runners[name] = runner
            stack.callback(runner.close)
        for vector in vectors:
            for name, runner in runners.items():
                check = Check(
                    vector.name, name, model_name, model.hash, vector.samples, vector.results
                )
                _timed(runner.check, check, on_check)
                checks.append(check)
    return checks


def _timed(carry_out: Callable[[Check], None], check: Check, on_check: OnCheck) -> None:
    started = time.monotonic()
    carry_out(check)
    check.elapsed_s = time.monotonic() - started
    if on_check:
        on_check(check)
