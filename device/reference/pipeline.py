"""The stages in order, on a whole stream."""

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference import constants as k
from beatwire.device.reference.beats import filter
from beatwire.device.reference.beats.peaks import Peaks
from beatwire.device.reference.beats.qrs import Detector
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.model import Model
from beatwire.device.reference.model.classify import classify
from beatwire.device.reference.results import BEAT, BLOCK, EVENT, VITALS, Results, sample_step
from beatwire.device.reference.rhythm.cues import Signals
from beatwire.device.reference.rhythm.first_pipeline import FIRST_RHYTHM
from beatwire.device.reference.rhythm.frames import Follower


def run_reference(
    samples: NDArray[np.int16], fs: float, model: Model, limits: Limits, trace: bool
) -> Results:
    step = sample_step(fs)
    held = filter.hold(samples)
    first, last = (int(held[0]), int(held[-1])) if len(held) else (0, 0)
    ticks = filter.resample(held, step)
    whole_blocks, end = len(ticks) // k.BLOCK_TICKS, 4 * len(ticks)
    padded_blocks = whole_blocks + 1 + k.FLUSH_BLOCKS
    resampled = np.append(ticks, np.full(padded_blocks * k.BLOCK_TICKS - len(ticks), last))
    signal = filter.low_pass(resampled, first)
    envelope = filter.envelope(signal, first)
    gaps = filter.gaps(samples, step, padded_blocks)

    rhythm = model.rhythm or FIRST_RHYTHM
    detector = Detector(model.gate, Peaks(signal, envelope, first), rhythm)
    found = detector.run(gaps, end)
    beats = np.zeros(len(found), BEAT)
    if found:
        beats["position"] = [beat.position for beat in found]
        beats["features"] = [beat.features for beat in found]
        beats["scores"] = classify(model, beats["features"])
        beats["label"] = beats["scores"].argmax(1)
    blocks = np.zeros(whole_blocks if trace else 0, BLOCK)
    for name, values in (("resampled", resampled), ("filtered", signal), ("envelope", envelope)):
        blocks[name] = values.reshape(padded_blocks, -1)[: len(blocks)]
    if not model.follows_rhythm:
        return Results(fs, beats, np.zeros(0, EVENT), np.zeros(0, VITALS), blocks)

    report_blocks = np.array([beat.block for beat in found], np.int64)
    signals = Signals(resampled, signal, envelope, gaps[:whole_blocks], detector.usual_heights)
    follower = Follower(signals, rhythm, limits)
    reported = follower.run(beats, report_blocks, end)
    return Results(fs, *reported, blocks, follower.verdict())
