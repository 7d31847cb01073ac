"""Rhythm events, heart rate and signal quality, from the filtered signal and the beats.

A beat is reported as it arrives, but raises nothing until the frame in which it arrived has been
judged. So noise and VF are known before the false beats in them can raise an alarm.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference.constants import BLOCK_TICKS, LABELS, SIGNAL_RING
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.results import EVENT, VITALS
from beatwire.device.reference.rhythm.constants import (
    BLOCK_LENGTH,
    BROKEN_BLOCKS,
    BROKEN_SCORE,
    DECISIVE,
    DRIFT_BITS,
    DRIFT_FROM,
    DRIFT_TO,
    FLAT_BITS,
    FRAME_BLOCKS,
    FRAME_LENGTH,
    HEIGHT_BITS,
    IDLE_FRAMES,
    LATEST_REPORT,
    QUEUE_SIZE,
    QUIET_BITS,
    SILENT_SCORE,
    TOP_SCORE,
    VITALS_BLOCKS,
)
from beatwire.device.reference.rhythm.cues import Cues, measure_frames
from beatwire.device.reference.rhythm.events import Episodes
from beatwire.device.reference.rhythm.judges import Judge
from beatwire.device.reference.rhythm.weights import JUDGES

Records = NDArray[np.void]
Integers = NDArray[np.integer]

_S, _V, _Q = map(LABELS.index, "SVQ")


class Follower:
    """One stream through the rhythm stage. `judged` keeps each judged frame's cues, to train on."""

    def __init__(
        self,
        signal: Integers,
        envelope: Integers,
        limits: Limits,
        judges: Mapping[str, Judge] = JUDGES,
    ) -> None:
        self.judged: dict[int, list[int]] = {}
        self._signal = signal
        self._frames = measure_frames(signal, envelope)
        self._judges = judges
        self._episodes = Episodes(limits, judges)
        self._cues = Cues()
        self._queue: list[tuple[int, bool]] = []
        self._arrived = False
        self._last_active: int | None = None
        # The envelope's top and the signal's value where there were beats; 0 until there are.
        self._level = self._baseline = 0
        self._off_blocks = self._idle = self._quality = 0

    def run(
        self, gaps: NDArray[np.bool_], beats: Records, report_blocks: Integers, end_position: int
    ) -> tuple[Records, Records, Records]:
        episodes, count = self._episodes, len(gaps)
        probes = self._signal[: count * BLOCK_TICKS].reshape(count, BLOCK_TICKS)[:, ::7]
        still = (probes == probes[:, :1]).all(axis=1)
        beats = beats.copy()
        arrivals: dict[int, list[int]] = {}
        for index, block in enumerate(np.minimum(report_blocks, count).tolist()):
            arrivals.setdefault(block, []).append(index)

        vitals = []
        blocks = zip(gaps.tolist(), still.tolist(), probes[:, 0].tolist(), strict=True)
        for block, (is_gap, is_still, value) in enumerate(blocks):
            for index in arrivals.get(block, ()):
                self._report(beats[index])
            now = (block + 1) * BLOCK_LENGTH
            self._check_leads(is_gap, is_still, value, now)
            if (block + 1) % FRAME_BLOCKS == 0:
                self._end_frame(block // FRAME_BLOCKS, now)
            if (block + 1) % VITALS_BLOCKS == 0:
                quality = 0 if "lead_off" in episodes.open else self._quality
                vitals.append((now, episodes.heart_rate, quality))

        for index in arrivals.get(count, ()):
            self._report(beats[index])
        self._follow_beats(end_position, trusted=True)
        episodes.interrupt(end_position, set())
        return beats, np.array(episodes.events, EVENT), np.array(vitals, VITALS)

    def _report(self, beat: np.void) -> None:
        position, ventricular = int(beat["position"]), bool(beat["label"] == _V)
        self._cues.add_beat(beat["features"].tolist(), ventricular)
        self._arrived = True
        self._episodes.reported = position
        if self._episodes.holds(position):
            beat["label"] = _Q
        elif len(self._queue) < QUEUE_SIZE:
            # The classifier gets used to the shape of a long VT, and then calls its beats S.
            ventricular |= "vt" in self._episodes.open and bool(beat["label"] == _S)
            self._queue.append((position, ventricular))

    def _check_leads(self, is_gap: bool, is_still: bool, value: int, now: int) -> None:
        """A rail is a still signal further from the baseline than a QRS is high."""
        at_rail = is_still and abs(value - self._baseline) >= self._level >> HEIGHT_BITS
        if is_gap or at_rail:
            self._off_blocks += 1
            self._episodes.doubt = now - BLOCK_LENGTH
        self._episodes.weigh("lead_off", 2 if is_gap else 1 if at_rail else -2, now - BLOCK_LENGTH)

    def _end_frame(self, frame: int, now: int) -> None:
        episodes, top, start = self._episodes, self._frames.tops[frame], now - FRAME_LENGTH
        quiet = top < self._level >> QUIET_BITS
        if self._arrived or quiet or self._off_blocks:
            self._idle = 0
        else:
            self._idle = min(self._idle + 1, IDLE_FRAMES)
        vf, noise = self._judge(frame, quiet)
        if "lead_off" not in episodes.open:
            episodes.weigh("vf", vf, start)
            if "vf" in episodes.open:
                noise = -DECISIVE
            elif episodes.sums["vf"]:
                noise = min(noise, 0)
            episodes.weigh("unreadable", noise, start)
        self._quality = 50 - (25 * noise >> 6)

        if noise > 0:
            episodes.doubt = now
        elif quiet:
            episodes.quiet = start
        has_beats = bool(self._queue) and noise <= 0 and not episodes.held
        self._follow_beats(now - LATEST_REPORT, trusted=noise <= 0)
        if has_beats:
            for kind in ("af", "flutter"):
                score = self._judges[kind].score(self._cues.values)
                episodes.weigh(kind, score, episodes.beats[-1])
            self._learn_level(top, int(self._signal[frame * SIGNAL_RING]))
        self._arrived = False
        self._off_blocks = 0

    def _judge(self, frame: int, quiet: bool) -> tuple[int, int]:
        """The frame's evidence for VF and for noise."""
        frames = self._frames
        if self._off_blocks >= BROKEN_BLOCKS and (self._level or not self._arrived):
            return 0, BROKEN_SCORE
        vf, noise = -TOP_SCORE, -SILENT_SCORE
        if frames.tops[frame] >= self._level >> FLAT_BITS:
            fresh = self._last_active != frame - 1
            self._cues.add_frame(frames.cues[frame], frames.log_tops[frame], fresh, self._idle > 0)
            cues = self.judged[frame] = self._cues.values.copy()
            vf = self._judges["vf"].score(cues)
            if not quiet:
                self._last_active = frame
                noise = self._judges["unreadable"].score(cues)
        wave = self._signal[frame * SIGNAL_RING :][:SIGNAL_RING]
        drifts = abs(int(wave[DRIFT_TO]) - int(wave[DRIFT_FROM])) > self._level >> DRIFT_BITS
        recovering = quiet and drifts and "asystole" not in self._episodes.open
        return vf, TOP_SCORE if recovering or self._idle == IDLE_FRAMES else noise

    def _follow_beats(self, known_until: int, trusted: bool) -> None:
        if not self._episodes.held:
            for position, ventricular in self._queue:
                self._episodes.add_beat(position, ventricular and trusted)
            self._episodes.check_silence(known_until)
        self._queue.clear()

    def _learn_level(self, top: int, value: int) -> None:
        if not self._level:
            self._level, self._baseline = top, value
        elif not self._off_blocks:
            # One artefact must not make the beats after it look quiet.
            self._level += (min(top, 2 * self._level) - self._level) >> 2
            self._baseline += (value - self._baseline) >> 2


def follow(
    signal: Integers,
    envelope: Integers,
    gaps: NDArray[np.bool_],
    beats: Records,
    report_blocks: Integers,
    end_position: int,
    limits: Limits,
) -> tuple[Records, Records, Records]:
    """The beats with labels held back where they must be, the events, and the vitals.

    `gaps` has one flag for each whole block of the stream. Beat `i` arrived in block
    `report_blocks[i]`, which is `len(gaps)` or more during the flush.
    """
    return Follower(signal, envelope, limits).run(gaps, beats, report_blocks, end_position)
