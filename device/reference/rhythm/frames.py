"""Rhythm events, heart rate and signal quality, from the filtered signal and the beats.

A beat is reported as it arrives, but raises nothing until the frame in which it arrived has been
judged. So noise and VF are known before the false beats in them can raise an alarm.
"""

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference.constants import (
    BLOCK_TICKS,
    ENVELOPE_RING,
    FEATURE_NAMES,
    LABELS,
    REFRACTORY,
    SIGNAL_RING,
)
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.model import RhythmModel
from beatwire.device.reference.results import EVENT, VITALS
from beatwire.device.reference.rhythm import constants as k
from beatwire.device.reference.rhythm.cues import Cues, Signals, measure_frames
from beatwire.device.reference.rhythm.events import Episodes
from beatwire.device.reference.rhythm.networks import Networks

Records = NDArray[np.void]
Evidence = dict[str, int]

_N, _Q = map(LABELS.index, "NQ")
_MISMATCH = FEATURE_NAMES.index("own_mismatch")
_NEVER_NORMAL = {"asystole", "vt", "vf"}


class Follower:
    """One stream through the rhythm stage. Only pipeline 1 has no beat network."""

    def __init__(self, signals: Signals, model: RhythmModel, limits: Limits) -> None:
        self._signals = signals
        self._frames = measure_frames(signals.filtered, signals.envelope)
        self._learned = bool(model.beat)
        self._networks = Networks(model)
        self._episodes = Episodes(limits, model)
        self._cues = Cues()
        self._queue: list[tuple[int, bool, int]] = []
        self._arrived = False
        self._last_active: int | None = None
        # The envelope's top and lowest value, and the signal's value, where there were beats.
        self._level = self._floor = self._baseline = 0
        self._off_blocks = self._calm_blocks = self._idle = self._quality = self._proof = 0

    def run(
        self, beats: Records, report_blocks: NDArray[np.int64], end_position: int
    ) -> tuple[Records, Records, Records]:
        """The beats that stand, with their final labels; the events; and the vitals.

        Beat `i` arrived in block `report_blocks[i]`, which is past the last during the flush.
        """
        episodes, count = self._episodes, len(self._signals.gaps)
        beats = beats.copy()
        arrivals: dict[int, list[int]] = {}
        for index, block in enumerate(np.minimum(report_blocks, count).tolist()):
            arrivals.setdefault(block, []).append(index)

        kept, vitals = [], []
        for block in range(count):
            kept += [index for index in arrivals.get(block, ()) if self._report(beats[index])]
            now = (block + 1) * k.BLOCK_LENGTH
            self._check_leads(block)
            if (block + 1) % k.FRAME_BLOCKS == 0:
                self._end_frame(block // k.FRAME_BLOCKS, now)
            if (block + 1) % k.VITALS_BLOCKS == 0:
                quality = 0 if "lead_off" in episodes.open else self._quality
                vitals.append((now, episodes.heart_rate, quality))

        kept += [index for index in arrivals.get(count, ()) if self._report(beats[index])]
        self._follow_beats(end_position, trusted=True)
        episodes.interrupt(end_position, set())
        return beats[kept], np.array(episodes.events, EVENT), np.array(vitals, VITALS)

    def verdict(self) -> str | None:
        if not self._learned:
            return None
        if self._networks.beats.steps < k.FEWEST_VERDICT_BEATS:
            return "unreadable"
        verdict = self._networks.verdict()
        return "other" if verdict == "normal" and self._episodes.raised & _NEVER_NORMAL else verdict

    def _report(self, beat: np.void) -> bool:
        """Returns whether it stands as a beat."""
        episodes, position, label = self._episodes, int(beat["position"]), LABELS[beat["label"]]
        features, ventricular, ends_run = beat["features"].tolist(), label == "V", 0
        self._cues.add_beat(features, ventricular)
        if self._learned:
            evidence = self._networks.beat(features, label, self._cues.values)
            if evidence["is_beat"] < 0:
                return False
            ends_run = evidence["ends_run"]
        else:
            # The classifier gets used to the shape of a long VT, and then calls its beats S.
            ventricular |= "vt" in episodes.open and label == "S"
        if self._proof < k.HEART_PROOF:
            self._proof += k.FAMILIAR_PROOF if features[_MISMATCH] <= k.FAMILIAR_MISMATCH else 1
        self._arrived = True
        episodes.reported = position
        if episodes.holds(position):
            beat["label"] = _Q
            return True
        if self._learned and label == "S":
            # In fibrillation no beat is due, so none is early.
            if "af" in episodes.open or episodes.sums["af"]:
                beat["label"] = _N
            else:
                episodes.early = position + REFRACTORY
        if len(self._queue) < k.QUEUE_SIZE:
            self._queue.append((position, ventricular, ends_run))
        return True

    def _check_leads(self, block: int) -> None:
        """A rail is a still signal further from the baseline than a QRS is high."""
        first, *later = self._signals.filtered[block * BLOCK_TICKS :][:BLOCK_TICKS:7].tolist()
        constant = later == [first, first]
        away, height = abs(first - self._baseline), self._level >> k.HEIGHT_BITS
        off = constant and away >= height
        if self._learned:
            envelope = int(self._signals.envelope[(block + 1) * BLOCK_TICKS // 2 - 1])
            calm = envelope < self._level >> k.CALM_BITS
            self._calm_blocks = min(self._calm_blocks + 1, k.CALM_BLOCKS) if calm else 0
            if self._calm_blocks == k.CALM_BLOCKS:
                # A signal that fills the ADC's range has its rails nearer than that.
                before = self._signals.filtered[(block + 1 - k.CALM_BLOCKS) * BLOCK_TICKS]
                steady = abs(first - before) <= self._level >> k.CALM_DRIFT_BITS
                off |= bool(steady) and 2 * away >= height
            off |= constant and not envelope and self._floor > k.RESTLESS_FLOOR
        evidence = 2 if self._signals.gaps[block] else 1 if off else -2
        if evidence > 0:
            self._off_blocks += 1
            self._episodes.doubt = block * k.BLOCK_LENGTH
        self._episodes.weigh("lead_off", evidence, block * k.BLOCK_LENGTH)

    def _end_frame(self, frame: int, now: int) -> None:
        episodes, start = self._episodes, now - k.FRAME_LENGTH
        broken = self._off_blocks >= k.BROKEN_BLOCKS and bool(self._level or not self._arrived)
        evidence, quiet = (
            self._assess(frame) if self._learned else self._assess_first(frame, broken)
        )
        vf, noise = evidence["vf"], evidence["unreadable"]
        if broken:
            vf, noise = 0, k.BROKEN_SCORE
        elif self._idle == k.IDLE_FRAMES:
            noise = k.TOP_SCORE
        if "lead_off" not in episodes.open:
            episodes.weigh("vf", vf, start)
            if "vf" in episodes.open:
                noise = -k.DECISIVE
            elif episodes.sums["vf"]:
                noise = min(noise, 0)
            episodes.weigh("unreadable", noise, start)
        self._quality = 50 - (25 * noise >> 6)

        if noise > (k.DOUBTFUL_SCORE if self._learned and not broken else 0):
            episodes.doubt = now
        elif quiet:
            episodes.quiet = start
        has_beats = bool(self._queue) and noise <= 0 and not episodes.held
        self._follow_beats(now - k.LATEST_REPORT, trusted=noise <= 0)
        if has_beats:
            for kind in ("af", "flutter"):
                episodes.weigh(kind, evidence[kind], episodes.beats[-1])
            self._learn_level(frame)
        self._arrived = False
        self._off_blocks = 0

    def _assess(self, frame: int) -> tuple[Evidence, bool]:
        """The frame's evidence, and whether the heart stood still in it."""
        self._cues.add_frame(self._frames, frame, pace=0, fresh=not frame)
        self._cues.add_setting(self._signals, self._frames, frame)
        evidence = self._networks.frame(self._cues.values)
        if evidence["standstill"] > 0:
            # Little but noise is left then, and it must not hide the alarm.
            evidence["unreadable"] = min(evidence["unreadable"], 0)
        quiet = evidence["standstill"] > 0 or "asystole" in self._episodes.open
        if self._proof < k.HEART_PROOF and not self._arrived:
            # The beats so far may all be jolts, and show no heart that could have stopped.
            self._episodes.doubt, quiet = (frame + 1) * k.FRAME_LENGTH, False
        self._count_idle(quiet)
        return evidence, quiet

    def _assess_first(self, frame: int, broken: bool) -> tuple[Evidence, bool]:
        """As `_assess` in pipeline 1, whose regressions know nothing of silence."""
        top = self._frames.tops[frame]
        quiet = top < self._level >> k.QUIET_BITS
        self._count_idle(quiet)
        measured = not broken and top >= self._level >> k.FLAT_BITS
        if measured:
            fresh = self._last_active != frame - 1
            self._cues.add_frame(self._frames, frame, int(not fresh), fresh)
            if self._idle:
                self._cues.add_idle_frame()
        evidence = self._networks.frame(self._cues.values)
        if not measured:
            evidence["vf"] = -k.TOP_SCORE
        if measured and not quiet:
            self._last_active = frame
        else:
            # A quiet frame that drifts is an amplifier coming out of saturation.
            wave = self._signals.filtered[frame * SIGNAL_RING :]
            drifts = abs(wave[k.DRIFT_TO] - wave[k.DRIFT_FROM]) > self._level >> k.DRIFT_BITS
            recovering = drifts and "asystole" not in self._episodes.open
            evidence["unreadable"] = k.TOP_SCORE if recovering else -k.SILENT_SCORE
        return evidence, quiet

    def _count_idle(self, quiet: bool) -> None:
        explained = self._arrived or quiet or self._off_blocks
        self._idle = 0 if explained else min(self._idle + 1, k.IDLE_FRAMES)

    def _follow_beats(self, known_until: int, trusted: bool) -> None:
        if not self._episodes.held:
            for position, ventricular, ends_run in self._queue:
                run = ends_run * trusted if self._learned else None
                self._episodes.add_beat(position, ventricular and trusted, run)
            self._episodes.check_silence(known_until)
        self._queue.clear()

    def _learn_level(self, frame: int) -> None:
        top, value = self._frames.tops[frame], int(self._signals.filtered[frame * SIGNAL_RING])
        floor = int(self._signals.envelope[frame * ENVELOPE_RING :][:ENVELOPE_RING:4].min())
        if not self._level:
            self._level, self._floor, self._baseline = top, floor, value
        elif not self._off_blocks:
            # One artefact must not make the beats after it look quiet.
            self._level += (min(top, 2 * self._level) - self._level) >> 2
            self._floor += (floor - self._floor) >> 2
            self._baseline += (value - self._baseline) >> 2
