"""Rhythm events, heart rate and signal quality, from the filtered signal and the beats.

A beat is reported as it arrives, but raises nothing until the frame in which it arrived has been
judged. So noise and VF are known before the false beats in them can raise an alarm.
"""

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference.constants import (
    BLOCK_TICKS,
    ENVELOPE_RING,
    EVENT_KINDS,
    FEATURE_NAMES,
    LABELS,
    PLAIN_SCORE,
    REFRACTORY,
    SIGNAL_RING,
)
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.model import RhythmModel
from beatwire.device.reference.model.table import BY_RULE, Flag
from beatwire.device.reference.results import EVENT, VITALS
from beatwire.device.reference.rhythm import constants as k
from beatwire.device.reference.rhythm.cues import Cues, Signals, measure_frames
from beatwire.device.reference.rhythm.events import Episodes
from beatwire.device.reference.rhythm.networks import Networks

Records = NDArray[np.void]
Evidence = dict[str, int]

_N, _Q = map(LABELS.index, "NQ")


def _pick(logits: list[int], source: int, otherwise: int = -k.TOP_SCORE) -> int:
    return logits[source] if source < len(logits) else otherwise


class Follower:
    """One stream through the rhythm stage."""

    def __init__(self, signals: Signals, model: RhythmModel, limits: Limits) -> None:
        self._signals = signals
        self._frames = measure_frames(signals.filtered, signals.envelope)
        self._model, self._table, self._settings = model, model.rules, model.rules.settings
        self._networks = Networks(model)
        self._episodes = Episodes(limits, model.rules)
        self._cues = Cues()
        self._queue: list[tuple[int, bool, int]] = []
        self._arrived = False
        self._last_active: int | None = None
        # The envelope's top and lowest value, and the signal's value, where there were beats.
        self._level = self._floor = self._baseline = 0
        self._off_blocks = self._calm_blocks = self._idle = self._quality = self._proof = 0
        self._steady = self._run_bias = 0

    def run(
        self, beats: Records, report_blocks: NDArray[np.int64], end_position: int
    ) -> tuple[Records, Records, Records]:
        """The beats that stand, with their final labels; the events; and the vitals.

        Beat `i` arrived in block `report_blocks[i]`, which is past the last during the flush.
        """
        episodes, count = self._episodes, len(self._signals.gaps)
        beats = beats.copy()
        is_cut = end_position - beats["position"] < self._settings.cut_short
        beats["label"][is_cut & (beats["label"] != _N)] = _Q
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
        self._follow_beats(end_position, noise=0)
        episodes.interrupt(end_position, set())
        return beats[kept], np.array(episodes.events, EVENT), np.array(vitals, VITALS)

    def verdict(self) -> str | None:
        if not self._model.verdict:
            return None
        if self._networks.beats.steps < self._settings.fewest_verdict_beats:
            return "unreadable"
        verdict = self._networks.verdict(self._cues.values)
        abnormal = self._episodes.raised & self._table.kinds_with(Flag.NEVER_NORMAL)
        return "other" if verdict == "normal" and abnormal else verdict

    def _report(self, beat: np.void) -> bool:
        """Returns whether it stands as a beat."""
        episodes, position, label = self._episodes, int(beat["position"]), LABELS[beat["label"]]
        features, ventricular, ends_run = beat["features"].tolist(), label == "V", -k.TOP_SCORE
        named, settings = dict(zip(FEATURE_NAMES, features, strict=True)), self._settings
        self._cues.add_beat(features, ventricular)
        self._networks.offer_beat(features, label)
        if self._model.beat and not self._is_steady(named, label):
            logits = self._networks.beat(self._cues.values)
            if logits[0] < 0:
                return False
            ends_run = _pick(logits, self._table.kinds["vt"].source)
            if label == "S" and _pick(logits, settings.early_source, 0) < 0:
                label, beat["label"] = "N", _N
        if self._proof < settings.heart_proof and named["beats_seen"] >= settings.proof_seen:
            familiar = named["own_mismatch"] <= -settings.familiar_match
            self._proof += settings.familiar_proof if familiar else 1
        self._arrived = True
        episodes.reported = position
        if episodes.holds(position):
            beat["label"] = _Q
            return True
        if label == "S":
            ventricular = "vt" in episodes.open and bool(settings.s_keeps_vt)
            hiding = self._table.kinds_with(Flag.HIDES_S)
            if any(kind in episodes.open or episodes.sums[kind] for kind in hiding):
                beat["label"] = _N
            else:
                episodes.early = position + REFRACTORY
        if len(self._queue) < k.QUEUE_SIZE:
            self._queue.append((position, ventricular, ends_run))
        return True

    def _is_steady(self, features: dict[str, int], label: str) -> bool:
        """Whether the beat network can do without this beat, as one more of a steady rhythm."""
        needed, change = self._settings.steady_beats, abs(features["next_rr_over_rr"])
        if label != "N" or features["gate_score"] != PLAIN_SCORE or change > k.STEADY_RR_CHANGE:
            self._steady = 0
            return False
        # It counts on in a circle, of which the first place takes a step.
        is_round = self._steady + 1 == needed + (1 << k.STEADY_BITS)
        self._steady = needed if is_round else (self._steady + 1) & 255
        return self._steady > needed

    def _check_leads(self, block: int) -> None:
        """A rail is a still signal further from the baseline than a QRS is high."""
        first, *later = self._signals.filtered[block * BLOCK_TICKS :][:BLOCK_TICKS:7].tolist()
        constant = later == [first, first]
        away, height = abs(first - self._baseline), self._level >> k.HEIGHT_BITS
        off = constant and away >= height
        settings = self._settings
        if settings.calm_blocks:
            envelope = int(self._signals.envelope[(block + 1) * BLOCK_TICKS // 2 - 1])
            calm = envelope < self._level >> settings.calm_bits
            self._calm_blocks = min(self._calm_blocks + 1, settings.calm_blocks) if calm else 0
            if self._calm_blocks == settings.calm_blocks:
                # A signal that fills the ADC's range has its rails nearer than that.
                before = self._signals.filtered[(block + 1 - settings.calm_blocks) * BLOCK_TICKS]
                steady = abs(first - before) <= self._level >> settings.calm_drift_bits
                off |= bool(steady) and 2 * away >= height
            off |= constant and not envelope and self._floor > settings.restless_floor
        evidence = 2 if self._signals.gaps[block] else 1 if off else -2
        if evidence > 0:
            self._off_blocks += 1
            self._episodes.doubt = block * k.BLOCK_LENGTH
        self._episodes.weigh("lead_off", evidence, block * k.BLOCK_LENGTH)

    def _end_frame(self, frame: int, now: int) -> None:
        episodes, settings, start = self._episodes, self._settings, now - k.FRAME_LENGTH
        lacking = self._off_blocks >= settings.broken_blocks
        broken = lacking and bool(self._level or not self._arrived)
        by_level = self._table.kinds["asystole"].source == BY_RULE
        evidence, quiet = self._assess_by_level(frame, broken) if by_level else self._assess(frame)
        vf, noise = evidence["vf"], evidence["unreadable"]
        if broken:
            vf, noise = 0, settings.broken_score
        elif self._idle >= settings.idle_frames:
            noise = k.TOP_SCORE
        if "lead_off" not in episodes.open:
            episodes.weigh("vf", vf, start)
            if "vf" in episodes.open:
                noise = -k.DECISIVE
            elif episodes.sums["vf"]:
                noise = min(noise, 0)
            episodes.weigh("unreadable", noise, start)
        self._quality = 50 - (25 * noise >> 6)

        if noise > (0 if broken else settings.doubtful_score):
            episodes.doubt = now
        elif quiet:
            episodes.quiet = start
        has_beats = bool(self._queue) and noise <= 0 and not episodes.held
        self._follow_beats(now - k.LATEST_REPORT, noise)
        if has_beats:
            for kind in sorted(self._table.kinds_with(Flag.NEEDS_BEATS), key=EVENT_KINDS.index):
                episodes.weigh(kind, evidence[kind], episodes.beats[-1])
            self._learn_level(frame)
        self._arrived = False
        self._off_blocks = 0

    def _ask_network(self) -> Evidence:
        logits = self._networks.frame(self._cues.values)
        self._run_bias = _pick(logits, self._settings.run_source, 0)
        return {name: _pick(logits, kind.source) for name, kind in self._table.kinds.items()}

    def _assess(self, frame: int) -> tuple[Evidence, bool]:
        """The frame's evidence, and whether the heart stood still in it."""
        self._cues.add_frame(self._frames, frame, pace=0, fresh=not frame)
        self._cues.add_setting(self._signals, self._frames, frame)
        evidence = self._ask_network()
        if evidence["asystole"] > 0:
            # Little but noise is left then, and it must not hide the alarm.
            evidence["unreadable"] = min(evidence["unreadable"], 0)
        quiet = evidence["asystole"] > 0 or "asystole" in self._episodes.open
        if self._proof < self._settings.heart_proof and not self._arrived:
            # The beats so far may all be jolts, and show no heart that could have stopped.
            self._episodes.doubt, quiet = (frame + 1) * k.FRAME_LENGTH, False
        self._count_idle(quiet)
        return evidence, quiet

    def _assess_by_level(self, frame: int, broken: bool) -> tuple[Evidence, bool]:
        """As `_assess`, for a frame network that knows nothing of silence."""
        top = self._frames.tops[frame]
        quiet = top < self._level >> k.QUIET_BITS
        self._count_idle(quiet)
        measured = not broken and top >= self._level >> k.FLAT_BITS
        if measured:
            fresh = self._last_active != frame - 1
            self._cues.add_frame(self._frames, frame, int(not fresh), fresh)
            if self._idle:
                self._cues.add_idle_frame()
        evidence = self._ask_network()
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
        self._idle = 0 if explained else self._idle + 1

    def _follow_beats(self, known_until: int, noise: int) -> None:
        if not self._episodes.held:
            for position, ventricular, ends_run in self._queue:
                run = 0 if noise > self._settings.run_noise else ends_run + self._run_bias
                self._episodes.add_beat(position, ventricular and noise <= 0, run)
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
