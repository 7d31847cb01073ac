"""Figures for a wearer who moves: real electrode motion, added to svdb's patients.

The motion that is reported is that of nstdb's test records, which no model has seen. For choosing
between models there is the rest of `em`, of which each patient gets their fold's unseen quarter.
Noise is scaled by the height of each patient's QRS, so that a level in dB means the same for all.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.signal import resample_poly

from accuracy.alarms.outcomes import (
    EMERGENCIES,
    Figures,
    Outcome,
    Runner,
    false_emergencies,
    named,
    share,
)
from accuracy.alarms.signals import Signal, records, with_samples
from beatwire.recordings import Annotations, read_recording
from beatwire.train.examples.annotated import Example
from beatwire.train.examples.augment import NOISE_HZ, Wave, qrs_height
from beatwire.train.scoring.beats import BeatScore
from beatwire.train.scoring.episodes import covered, spans_of
from beatwire.train.scoring.matching import match_beats
from beatwire.train.shipped.data import motion_tapes
from beatwire.train.shipped.folds import fold_of

# Half an hour of noise at 6 dB, in QRS heights, by a patient's name and which of two it is to be.
Noise = Callable[[str, int], Wave]

LEVELS_DB = (12, 6, 0)
_SVDB_HZ, _RECORD_S = 128, 1800
MOVING_S = np.array([[start, min(start + 120, _RECORD_S)] for start in range(300, _RECORD_S, 240)])
# Of the test records' noise above 1 Hz.
_RMS_AT_6_DB = 0.273
_NOISY_START_S, _HEART_S, _SETTLING_S = 60, 60, 10
_MOST_DIFFERENT = 0.05


@cache
def _height(signal: Signal) -> float:
    return qrs_height(Example.of(signal.recording, signal.reference))


@cache
def _nstdb_noise(source: str) -> Wave:
    (clean,) = records(f"mitdb/{source}")
    noise = read_recording(f"nstdb/{source}e06").millivolts() - clean.recording.millivolts()
    noise *= clean.recording.counts_per_mv / _height(clean)
    return resample_poly(noise - noise[0], _SVDB_HZ, NOISE_HZ, padtype="line")


def nstdb_noise(_patient: str, turn: int) -> Wave:
    return _nstdb_noise(("118", "119")[turn])


@cache
def _unseen_tape(fold: int) -> Wave:
    return _RMS_AT_6_DB * resample_poly(motion_tapes(fold)[0], _SVDB_HZ, NOISE_HZ)


def unseen_noise(patient: str, turn: int) -> Wave:
    """Like the test records', it keeps its last value while the wearer rests."""
    tape = np.roll(_unseen_tape(fold_of("svdb", patient)), 997 * int(patient)) * (-1) ** turn
    time = np.arange(_RECORD_S * _SVDB_HZ) / _SVDB_HZ
    moving = (time >= MOVING_S[0, 0]) & ((time - MOVING_S[0, 0]) % 240 < 120)
    return tape.take(np.cumsum(moving), mode="wrap") - tape[0]


def _counts(signal: Signal, noise: Noise, turn: int, level_db: int) -> Wave:
    return noise(signal.recording.name, turn) * 2 ** ((6 - level_db) / 6) * _height(signal)


@cache
def moving(noise: Noise, level_db: int) -> list[Signal]:
    made = []
    for signal in records("svdb"):
        for turn in range(2):
            samples = signal.recording.samples[: _RECORD_S * _SVDB_HZ]
            added = _counts(signal, noise, turn, level_db)[: len(samples)]
            made.append(with_samples(signal, samples + added, signal.recording.name))
    return made


def _false_in_motion(outcome: Outcome, kind: str) -> int:
    """Those that the motion may have caused: in it, or in the few seconds after it."""
    return int(
        np.sum(covered(false_emergencies(outcome, kind), np.add(MOVING_S, [0, _SETTLING_S])) > 0)
    )


def _in_motion(outcomes: Sequence[Outcome]) -> Figures:
    """Beats count from the first motion on, also between its stretches, as on nstdb."""
    moving_s = np.diff(MOVING_S).sum() * len(outcomes)
    false = {
        f"false {kind} an hour": sum(_false_in_motion(o, kind) for o in outcomes) * 3600 / moving_s
        for kind in EMERGENCIES
    }
    unreadable_s = sum(covered(MOVING_S, spans_of(o.found, "unreadable")).sum() for o in outcomes)
    score = BeatScore.gross(BeatScore.from_pairs(outcome.pairs) for outcome in outcomes)
    return {
        "false emergencies an hour": sum(false.values()),
        **false,
        "unreadable, %": 100 * unreadable_s / moving_s,
        "QRS Se": score.qrs.sensitivity,
        "QRS +P": score.qrs.predictivity,
        "V Se": score.of("V").sensitivity,
        "V +P": score.of("V").predictivity,
    }


@cache
def starts(noise: Noise) -> list[tuple[Signal, Signal]]:
    """Six minutes of each patient, each as it is and after a minute of motion at 6 dB."""

    def pairs(signal: Signal) -> Iterator[tuple[Signal, Signal]]:
        bare = replace(signal, reference=Annotations(_SVDB_HZ, [], []))
        for turn, (start_s, _) in enumerate(MOVING_S[:6].tolist()):
            at = (start_s + int(signal.recording.name) % _NOISY_START_S) * _SVDB_HZ
            heart = signal.recording.samples[at:][: _HEART_S * _SVDB_HZ]
            before = _counts(signal, noise, turn % 2, 6)[at:][: _NOISY_START_S * _SVDB_HZ]
            late = np.append(before - before[-1] + heart[0], heart)
            name = signal.recording.name
            yield with_samples(bare, heart, name), with_samples(bare, late, name)

    return [pair for signal in records("svdb") for pair in pairs(signal)]


def _differs(clean: Outcome, late: Outcome) -> bool:
    """A beat that only one of them has differs too."""
    samples = late.results.samples - _NOISY_START_S * _SVDB_HZ
    first = Annotations(_SVDB_HZ, clean.results.samples, clean.results.labels)
    second = Annotations(_SVDB_HZ, samples[samples >= 0], late.results.labels[samples >= 0])
    pairs = match_beats(first, second, _SETTLING_S)
    return bool(np.sum(pairs.reference_labels != pairs.test_labels) > _MOST_DIFFERENT * len(pairs))


def _after_noise(run: Runner, noise: Noise) -> Figures:
    pairs = [run(pair) for pair in starts(noise)]
    return {
        "with other labels, %": share(_differs(*pair) for pair in pairs),
        "with an emergency, %": share(
            late.has(*EMERGENCIES) and not clean.has(*EMERGENCIES) for clean, late in pairs
        ),
    }


def _figures(prefix: str, noise: Noise, run: Runner) -> Figures:
    figures = named("noisy starts", _after_noise(run, noise))
    for level in LEVELS_DB:
        figures |= named(f"{level} dB", _in_motion(run(moving(noise, level))))
    return named(prefix, figures)


reported = partial(_figures, "motion", nstdb_noise)
for_choosing = partial(_figures, "em", unseen_noise)
