"""What the pipeline costs on a Cortex-M: flash, RAM and executed instructions."""

import math
from dataclasses import dataclass

import numpy as np

from beatwire.device import Model, Results, run
from beatwire.device.reference.constants import FEATURE_COUNT, LABELS, POSITION_MASK, VERDICTS
from beatwire.device.reference.results import sample_step
from beatwire.host.firmware.images import BOARDS, OPTIMISATION, build_image
from beatwire.host.firmware.machine import Machine
from beatwire.recordings import Recording

CPUS = ("cortex-m0", "cortex-m4")
# The size of the meter's buffer, and what the link gathers for each push.
MOST_SAMPLES_A_CALL = 32

# The structs of beatwire.h, by the field of `Results` that they fill.
_POSITION = ("position", "<u4")
_BEAT = [("label", "u1"), ("scores", "<i2", len(LABELS)), ("features", "i1", FEATURE_COUNT)]
_EVENT = [("kind", "u1"), ("active", "u1")]
_VITALS = [("heart_rate", "<u2"), ("quality", "u1")]
_CALLBACKS = {
    "beats": ("on_beat", np.dtype([_POSITION, *_BEAT], align=True)),
    "events": ("on_event", np.dtype([_POSITION, *_EVENT], align=True)),
    "vitals": ("on_vitals", np.dtype([_POSITION, *_VITALS], align=True)),
}


@dataclass(frozen=True)
class Cost:
    """One recording through one image. The serial link is left out."""

    cpu: str
    optimisation: str
    seconds: float
    beats: int
    equals_host: bool  # in every beat, event and vital sign, and in the verdict
    flash_bytes: int  # the model included
    model_bytes: int
    ram_bytes: int  # the peak stack included
    stack_bytes: int
    instructions_per_ecg_second: int
    samples_per_call: int
    worst_call_instructions: int
    start_instructions: int  # bw_init, and the loader if there is one
    flush_instructions: int  # the verdict included
    profile: dict[str, int]  # instructions per ECG second by function, the dearest first
    worst_second_instructions: int = 0  # in the calls that any one second of samples fills


def measure_cost(
    recording: Recording,
    cpu: str,
    model: Model,
    samples_per_call: int = MOST_SAMPLES_A_CALL,
    *,
    loader: bool = False,
) -> Cost:
    """Build the pipeline for `cpu`, as an export of the model is, and run the recording through it.

    With `loader` the image checks the model's file, and could run any other.
    """
    if cpu not in CPUS:
        raise ValueError(f"there is no processor {cpu!r}; choose {' or '.join(CPUS)}")
    if not 1 <= samples_per_call <= MOST_SAMPLES_A_CALL:
        raise ValueError(f"a call takes 1 to {MOST_SAMPLES_A_CALL} samples, not {samples_per_call}")
    if not len(recording.samples):
        raise ValueError(f"there are no samples of {recording.name} to measure on")
    step, model_file = sample_step(recording.fs), model.to_bytes(card=False)
    flags = ["-DLOADER"] if loader else []
    machine = Machine(build_image(cpu, BOARDS / "meter", model_file, flags=flags), cpu)
    reported = {name: bytearray() for name in _CALLBACKS}
    for name, (callback, struct) in _CALLBACKS.items():
        machine.watch(callback, struct.itemsize, reported[name].extend)

    if machine.call("start", step):
        raise ValueError("the image refused the model")
    start = machine.instructions
    machine.take_profile()
    calls = []
    for at in range(0, len(recording.samples), samples_per_call):
        chunk = recording.samples[at : at + samples_per_call]
        machine.write("samples", chunk.astype("<i2").tobytes())
        machine.call("push", len(chunk))
        calls.append(machine.instructions)
    profile = machine.take_profile()
    verdict = dict(enumerate(VERDICTS)).get(machine.call("flush"))

    expected, seconds = run(recording.samples, recording.fs, model), recording.seconds
    a_second = np.ones(math.ceil(recording.fs / samples_per_call), np.int64)
    return Cost(
        cpu=cpu,
        optimisation=OPTIMISATION,
        seconds=seconds,
        beats=len(expected.beats),
        equals_host=_equal(reported, expected) and verdict == expected.verdict,
        flash_bytes=machine.flash_bytes,
        model_bytes=len(model_file),
        ram_bytes=machine.static_bytes + machine.stack_bytes,
        stack_bytes=machine.stack_bytes,
        instructions_per_ecg_second=round(profile.total() / seconds),
        samples_per_call=samples_per_call,
        worst_call_instructions=max(calls),
        start_instructions=start,
        flush_instructions=machine.instructions,
        profile={name: round(count / seconds) for name, count in profile.most_common()},
        worst_second_instructions=int(np.convolve(calls, a_second).max()),
    )


def _equal(reported: dict[str, bytearray], expected: Results) -> bool:
    for name, (_, struct) in _CALLBACKS.items():
        theirs = np.frombuffer(reported[name], struct)
        ours = getattr(expected, name).copy()
        ours["position"] &= POSITION_MASK
        if not all(np.array_equal(theirs[field], ours[field]) for field in ours.dtype.names):
            return False
    return True
