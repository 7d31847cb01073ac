"""Everything that the monitor knows of one device. Its source's thread writes; any may read."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from beatwire.device import EVENT_KINDS, NO_SIGNAL, Results
from beatwire.host.monitor.state import clock
from beatwire.host.monitor.state.events import Event, EventLog, Message, iso_time
from beatwire.host.monitor.state.recorder import Mark, Recorder
from beatwire.host.monitor.state.track import Stream, Track
from beatwire.host.monitor.state.trend import Trend

MESSAGE_VERSION = 1
STALE_S = 1.0
# A device that sends no samples is heard only with its vitals, every 0.85 s.
STALE_WITHOUT_SIGNAL_S = 2.0
# After a longer gap a new track and record begin.
LONGEST_GAP_S = 600
_GAPS_MERGE_S = 10
_CLOCK_STEP_S = 5
_PAGE_HISTORY_S = 30
_NO_SAMPLES = np.empty(0, np.int16)

LinkState = Literal["connecting", "live", "stale", "lost", "ended"]
ParityState = Literal["off", "equal", "paused", "differs"]


@dataclass
class Cursor:
    """How much of a channel one page has been sent."""

    track: Track | None = None
    head: int = 0
    beats: int = 0
    events: int = 0
    revision: tuple[int, int] | None = None


@dataclass
class Health:
    """Counts since the monitor started."""

    lost_frames: int = 0
    missing_s: float = 0.0
    noise_bytes: int = 0
    restarts: int = 0


class Channel:
    """Takes a source's samples, results and faults; keeps them, records them and tells of them."""

    def __init__(
        self,
        id: str,
        name: str,
        publish: Callable[[Message], None],
        recorder: Recorder | None = None,
        is_replay: bool = False,
    ) -> None:
        self.id, self.name, self.is_replay = id, name, is_replay
        self.state: LinkState = "connecting"
        self.detail = ""
        self.runtime = self.model = ""
        self.seconds = 0.0  # of ECG received
        self.has_disagreed = False
        self.health = Health()
        self.trend = Trend()
        self.recorder, self._publish = recorder, publish
        self._lock = threading.RLock()
        self._news: list[tuple[str, Message]] = []
        self._log = EventLog(self._news, is_replay)
        self._track: Track | None = None
        self._offset = 0  # of the stream's samples on the track
        self._heard_at = clock.steady()
        self._clock_offset = time.time() - clock.steady()
        self._lost_frames = False  # since the last results
        self._revision = 0
        self._vitals: Message = {"heart_rate": None, "quality": None}
        self._parity: Message = {"state": "off", "detail": ""}
        self._beat_counts: Counter[str] = Counter()
        self._last_gap: Event | None = None
        self._record: str | None = None
        self._unsaved_marks: list[Mark] = []
        self._unsaved_episodes: list[Event] = []

    @property
    def fs(self) -> float | None:
        """The rate of the latest stream."""
        return self._track.stream.fs if self._track else None

    @property
    def in_episode(self) -> bool:
        return any(kind in EVENT_KINDS for kind in self._log.open)

    def begin(self, stream: Stream, runtime: str, first: int = 0, model: str = "") -> None:
        """A stream starts, or is joined at its sample `first`. Time since the last is a gap."""
        self.end_episodes()
        with self._changing():
            self.runtime, self.model = runtime, model
            missing_s = max(self._track.overdue_s, 0) if self._track else 0
            if self._track:
                self.health.restarts += 1
            if self._track and self._track.stream == stream and missing_s < LONGEST_GAP_S:
                self._offset = self._track.head + math.ceil(missing_s * stream.fs) - first
            else:
                self._new_track(stream, first)
            self._heard_at = clock.steady()
            self._revision += 1
        self._extend(first, _NO_SAMPLES, None)

    def add(self, first: int, samples: NDArray[np.int16], results: Results | None) -> None:
        """The stream's samples from `first` on, and results, either of which may be empty."""
        with self._changing():
            self._heard_at = clock.steady()
            if self.state != "live":
                self.set_link("live")
        self._extend(first if len(samples) else None, samples, results)

    def lose_frames(self, count: int) -> None:
        with self._changing():
            self.health.lost_frames += count
            self._lost_frames = True
            if self._track:
                self._mark_gap(self._track, self._track.head)

    def catch_up(self, first: int, results: Results) -> None:
        """Results from the gap that ends at the stream's sample `first`."""
        self._extend(first, _NO_SAMPLES, results)

    def set_link(self, state: LinkState, detail: str = "", may_resume: bool = False) -> None:
        """If the same stream `may_resume`, and tell of their ends, its episodes stay open."""
        if state in ("lost", "ended") and not may_resume:
            self.end_episodes()
        with self._changing():
            if (state, detail) == (self.state, self.detail):
                return
            self.state, self.detail = state, detail
            self._revision += 1
            self._news.append(("link", {"state": state, "detail": detail}))
            if state in ("lost", "live"):
                self.set_fault("link_lost", detail if state == "lost" else None)

    def set_parity(self, state: ParityState, detail: str = "") -> None:
        with self._changing():
            if (parity := {"state": state, "detail": detail}) != self._parity:
                self._parity = parity
                self.has_disagreed |= state == "differs"
                self._revision += 1
                self._news.append(("parity", parity))
                self.set_fault("parity", detail if state == "differs" else None)

    def set_fault(self, kind: str, detail: str | None) -> None:
        """Raise one of the monitor's own alarms, or end it with None."""
        with self._changing():
            now_s = self._track.seconds if self._track else 0.0
            if detail is None:
                self._log.end(kind, now_s)
            elif not (event := self._log.open.get(kind)):
                self._log.start(kind, time.time(), now_s, self._track, detail)
            elif event.detail != detail:
                event.detail = detail
                self._log.announce(event)

    def end_episodes(self) -> None:
        """The stream is over, so nothing more will be heard of its open episodes."""
        with self._changing():
            self._vitals = {"heart_rate": None, "quality": None}
            for kind in EVENT_KINDS:
                if self._track and (event := self._log.end(kind, self._track.seconds)):
                    self._unsaved_episodes.append(event)
        if self._unsaved_episodes or self._unsaved_marks:
            self._save(_NO_SAMPLES)

    def close(self, detail: str = "") -> None:
        self.set_link("ended", detail)
        if self.recorder:
            self.recorder.close()

    def check_silence(self) -> None:
        with self._changing():
            if self.state == "live" and self._track:
                limit_s = STALE_S if self._track.stream.has_signal else STALE_WITHOUT_SIGNAL_S
                if clock.steady() - self._heard_at > limit_s:
                    self.set_link("stale", "no data is arriving")

    def acknowledge(self, up_to: int | None = None, kind: str | None = None) -> None:
        with self._changing():
            self._log.acknowledge(up_to, kind)

    def summary(self) -> Message:
        """The present state. Vitals are given only while they are fresh."""
        with self._lock:
            return {
                "name": self.name,
                "is_replay": self.is_replay,
                "position_s": round(self._track.seconds, 3) if self._track else 0.0,
                "runtime": self.runtime,
                "model": self.model,
                "link": {"state": self.state, "detail": self.detail},
                "silent_s": round(clock.steady() - self._heard_at, 1),
                **(self._vitals if self.state == "live" else dict.fromkeys(self._vitals)),
                "seconds": round(self.seconds, 3),
                "beats": dict(self._beat_counts),
                "parity": self._parity,
                "health": vars(self.health) | {"missing_s": round(self.health.missing_s, 3)},
                "record": self._record,
                "alarms": [alarm.message() for alarm in self._log.standing()],
            }

    def strip(self, event_id: int) -> Message | None:
        with self._lock:
            event = self._log.find(event_id)
            return {"event": event.message(), "strip": event.strip()} if event else None

    @contextmanager
    def looking(self) -> Iterator[tuple[Track | None, EventLog]]:
        """Holds the channel still."""
        with self._lock:
            yield self._track, self._log

    def remembered(self, revision: int) -> tuple[int, Message] | None:
        """What a later run needs, and its revision, unless that is the one given."""
        with self._lock:
            if self._log.revision == revision:
                return None
            return self._log.revision, {"name": self.name, **self._log.remembered()}

    def recall(self, kept: Message) -> None:
        """The alarms are told of with the next change."""
        with self._lock:
            self._log.recall(kept)

    def trend_changes(self) -> bytes:
        with self._lock:
            return self.trend.take_changes()

    def since(self, cursor: Cursor) -> Message:
        """What a page lacks, and no more than it can show; moves its cursor.

        A channel that is busy is passed over until the next update, so that it holds up no other.
        """
        if not self._lock.acquire(blocking=cursor.revision is None):
            return {}
        try:
            return self._news_since(cursor)
        finally:
            self._lock.release()

    def _news_since(self, cursor: Cursor) -> Message:
        news: Message = {}
        if (revision := (self._revision, self._log.revision)) != cursor.revision:
            news["summary"] = self.summary()
            if fresh := [e.message() for e in self._log.recent if e.revision > cursor.events]:
                news["events"] = fresh
            cursor.revision, cursor.events = revision, self._log.revision
        if (track := self._track) is None:
            return news
        if track is not cursor.track:
            news["stream"] = asdict(track.stream)
            cursor.track, cursor.head, cursor.beats = track, 0, 0
        if track.head > cursor.head:
            news["head"] = track.head
            if track.stream.has_signal:
                oldest = track.head - round(_PAGE_HISTORY_S * track.stream.fs)
                news["signal"] = track.excerpt(max(cursor.head, oldest), track.head)
        if track.beat_count > cursor.beats:
            news["beats"] = track.beats_after(cursor.beats)
        cursor.head, cursor.beats = track.head, track.beat_count
        return news

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._lock:
            yield
            news, self._news[:] = self._news[:], []
            for type_, fields in news:
                head = {
                    "version": MESSAGE_VERSION,
                    "type": type_,
                    "device": self.id,
                    "name": self.name,
                }
                if type_ == "event":
                    self._add_to_trend(fields)
                self._publish(head | {"time": fields.get("time") or iso_time(time.time())} | fields)

    def _add_to_trend(self, event: Message) -> None:
        start = datetime.fromisoformat(event["time"]).timestamp()
        length_s = 0 if event["active"] else event["end_s"] - event["start_s"]
        self.trend.add_event(event["kind"], start, start + length_s)

    def _new_track(self, stream: Stream, first: int) -> None:
        self._track, self._offset, self._last_gap = Track(stream), -first, None
        origin = {"runtime": self.runtime, "model": self.model}
        self._news.append(("stream", asdict(stream) | origin))

    def _extend(
        self, first: int | None, samples: NDArray[np.int16], results: Results | None
    ) -> None:
        assert self._track
        stream = self._track.stream
        missing = 0 if first is None else self._offset + first - self._track.head
        if first is not None and missing > LONGEST_GAP_S * stream.fs:
            self.end_episodes()
            with self._changing():
                self._new_track(stream, first)
            missing = 0
        with self._changing():
            track = self._track
            self.seconds += len(samples) / stream.fs
            if missing > 0:
                self.health.missing_s += missing / stream.fs
                self._mark_gap(track, track.head + missing)
                samples = np.concatenate([np.full(missing, NO_SIGNAL, np.int16), samples])
            track.append(samples)
            if len(samples):
                track.note_arrival()
            if results:
                self._take(track, results)
            self._log.keep_strips(track)
            self._note_clock_change(track)
        self._save(samples)

    def _take(self, track: Track, results: Results) -> None:
        fs = track.stream.fs

        def places(records: NDArray[np.void]) -> list[int]:
            if not len(records):
                return []
            return list(map(int, results.sample_at(records["position"]) + self._offset))

        beats, events, vitals = map(places, (results.beats, results.events, results.vitals))
        if not track.stream.has_signal:
            head = max(track.head, *(at + 1 for at in beats + events + vitals), 0)
            if head > track.head:
                self._advance_without_signal(track, head)
        began = track.began

        def when(at: int) -> Message:
            return {"time": iso_time(began + at / fs), "time_s": round(at / fs, 3)}

        for at, label in zip(beats, results.labels.tolist() if beats else (), strict=True):
            track.add_beat(at, label)
            self._beat_counts[label] += 1
            self._unsaved_marks.append((at, label, ""))
            self._news.append(("beat", {**when(at), "sample": at, "label": label}))
        for at, (_, code, active) in zip(events, results.events.tolist(), strict=True):
            kind, at_s = EVENT_KINDS[code], max(at, 0) / fs
            # A start while the kind is open means that its end was lost.
            if ended := self._log.end(kind, at_s):
                self._unsaved_episodes.append(ended)
            if active:
                self._unsaved_episodes.append(self._log.start(kind, began + at / fs, at_s, track))
        for at, (_, rate, quality) in zip(vitals, results.vitals.tolist(), strict=True):
            self._vitals = {"heart_rate": rate or None, "quality": quality}
            self._revision += 1
            if rate:
                self.trend.add_rate(began + at / fs, rate)
            for event in self._log.open.values():
                self.trend.add_event(event.kind, event.time, began + at / fs)
            self._news.append(("vitals", when(at) | self._vitals))

    def _advance_without_signal(self, track: Track, head: int) -> None:
        """With no samples to count, a gap lasts from lost frames to the next result."""
        seconds = (head - track.head) / track.stream.fs
        if self._lost_frames:
            self.health.missing_s += seconds
            self._mark_gap(track, head)
        else:
            self.seconds += seconds
        track.head, self._lost_frames = head, False
        track.note_arrival()

    def _note_clock_change(self, track: Track) -> None:
        """The record goes on unbroken, so its header's time no longer fits what follows."""
        offset, self._clock_offset = self._clock_offset, time.time() - clock.steady()
        if abs(step_s := self._clock_offset - offset) > _CLOCK_STEP_S and not self.is_replay:
            self._unsaved_marks.append((track.head, '"', f"clock set by {step_s:+.0f} s"))

    def _mark_gap(self, track: Track, until: int) -> None:
        """Gaps in quick succession are one event, so that a bad line cannot crowd out the rest."""
        gap, until_s = self._last_gap, until / track.stream.fs
        if gap and gap.end_s is not None and track.seconds - gap.end_s < _GAPS_MERGE_S:
            gap.end_s = until_s
            self._log.announce(gap)
        else:
            self._last_gap = self._log.start(
                "gap", track.began + track.seconds, track.seconds, track
            )
            self._log.end("gap", until_s)
            self._unsaved_marks.append((track.head, '"', "gap"))

    def _save(self, samples: NDArray[np.int16]) -> None:
        """Runs outside the lock, so that a slow disk does not freeze the page."""
        marks, episodes = self._unsaved_marks, self._unsaved_episodes
        self._unsaved_marks, self._unsaved_episodes = [], []
        if not (self.recorder and self._track and self._track.head):
            return
        lasting = (event for event in self._log.open.values() if event.kind in EVENT_KINDS)
        self.recorder.save(self._track, samples, marks, episodes, lasting)
        self._note_places(self.recorder, self._track)
        path = self.recorder.path
        record = str(path) if path else None
        if record != self._record or self.recorder.problem:
            with self._changing():
                if record != self._record:
                    self._record = record
                    self._news.append(("record", {"path": record}))
                self.set_fault("not_recording", self.recorder.problem)

    def _note_places(self, recorder: Recorder, track: Track) -> None:
        with self._lock:
            if place := recorder.place(track.seconds):
                self.trend.add_place(track.began + track.seconds, *place)
            while self._log.unplaced:
                event, its_track = self._log.unplaced.popleft()
                if its_track is track and (place := recorder.place(event.start_s)):
                    event.record, event.record_s = place
                    self._log.revision += 1
