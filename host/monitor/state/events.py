"""A device's events, and the alarms that they raise."""

from collections import deque
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from beatwire.host.monitor.state.track import Track

Message = dict[str, Any]

PRIORITIES = ("high", "medium", "low")
# Kind: title, and the priority of its alarm. From `link_lost` on they come from the monitor itself.
# Stored trends number them, so new ones go last.
KINDS: dict[str, tuple[str, str | None]] = {
    "asystole": ("Asystole", "high"),
    "vf": ("Ventricular fibrillation", "high"),
    "vt": ("Ventricular tachycardia", "high"),
    "bradycardia": ("Bradycardia", "medium"),
    "tachycardia": ("Tachycardia", "medium"),
    "pause": ("Pause", "medium"),
    "af": ("Atrial fibrillation", "medium"),
    "flutter": ("Atrial flutter", "medium"),
    "bigeminy": ("Bigeminy", "medium"),
    "trigeminy": ("Trigeminy", "medium"),
    "couplet": ("Couplet", None),
    "unreadable": ("Signal unreadable", "low"),
    "lead_off": ("Lead off", "low"),
    "link_lost": ("Link lost", "medium"),
    "parity": ("Device disagrees with host", "medium"),
    "not_recording": ("Not recording", "low"),
    "wrong_rate": ("Sampling rate is off", "low"),
    "gap": ("Gap in the data", None),
    "not_publishing": ("Alarms are not published", "medium"),
    "wrong_model": ("Device holds another model", "low"),
}
MOST_EVENTS = 100
STRIP_BEFORE_S = 3
STRIP_AFTER_S = 7
_KEPT_FIELDS = (
    "id",
    "kind",
    "time",
    "start_s",
    "end_s",
    "detail",
    "is_replay",
    "record",
    "record_s",
)


def iso_time(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds")


@dataclass(eq=False)
class Event:
    """`start_s` and `end_s` lie on the device's track; `time` is the start by the host's clock.

    The start is `record_s` into the record whose name ends in `record`.
    """

    id: int
    kind: str
    time: float
    start_s: float
    end_s: float | None = None
    detail: str = ""
    is_replay: bool = False
    record: str | None = None
    record_s: float = 0.0
    revision: int = 0
    _track: Track | None = None  # until the strip is whole
    _strip: Message | None = None

    def message(self) -> Message:
        title, priority = KINDS[self.kind]
        return {
            "id": self.id,
            "kind": self.kind,
            "title": title,
            "priority": priority,
            "active": self.end_s is None,
            "time": iso_time(self.time),
            "start_s": round(self.start_s, 3),
            "end_s": None if self.end_s is None else round(self.end_s, 3),
            "detail": self.detail,
            "is_replay": self.is_replay,
        }

    def strip(self) -> Message | None:
        """The signal around the start, as far as it has come."""
        if self._track is None:
            return self._strip
        fs = self._track.stream.fs
        start, stop = self.start_s - STRIP_BEFORE_S, self.start_s + STRIP_AFTER_S
        return self._track.strip(round(start * fs), round(stop * fs))

    def keep_strip(self, track: Track) -> bool:
        """Copy the strip once its last beats are in, or its track is over; says if it is kept."""
        if self._track is track and track.seconds < self.start_s + 2 * STRIP_AFTER_S:
            return False
        self._strip, self._track = self.strip(), None
        return True


@dataclass
class Alarm:
    """One for each kind. It stands until it is both over and acknowledged."""

    event: Event  # the latest
    count: int = 1
    acknowledged: bool = False

    @property
    def stands(self) -> bool:
        return self.event.end_s is None or not self.acknowledged

    def message(self) -> Message:
        return {**self.event.message(), "count": self.count, "acknowledged": self.acknowledged}


class EventLog:
    """The latest events and the standing alarms, in fixed memory. Changes go to `news`."""

    def __init__(self, news: list[tuple[str, Message]], is_replay: bool = False) -> None:
        self.revision = 0
        self.open: dict[str, Event] = {}
        self.alarms: dict[str, Alarm] = {}
        self.recent: deque[Event] = deque(maxlen=MOST_EVENTS)
        self.unplaced: deque[tuple[Event, Track | None]] = deque(maxlen=MOST_EVENTS)
        self._news, self._is_replay = news, is_replay
        self._count = 0
        self._awaiting_strip: deque[Event] = deque(maxlen=MOST_EVENTS)

    def start(
        self, kind: str, time: float, start_s: float, track: Track | None, detail: str = ""
    ) -> Event:
        self._count += 1
        event = self.open[kind] = Event(
            self._count, kind, time, start_s, None, detail, self._is_replay, _track=track
        )
        self.unplaced.append((event, track))
        self.recent.append(event)
        self._awaiting_strip.append(event)
        if KINDS[kind][1]:
            earlier = self.alarms.get(kind)
            unseen = earlier.count if earlier and not earlier.acknowledged else 0
            self.alarms[kind] = Alarm(event, unseen + 1)
        self.announce(event)
        return event

    def end(self, kind: str, end_s: float) -> Event | None:
        if event := self.open.pop(kind, None):
            event.end_s = max(end_s, event.start_s)
            self.announce(event)
        return event

    def announce(self, event: Event) -> None:
        """Tell of a new or changed event."""
        self.revision = event.revision = self.revision + 1
        self._news.append(("event", event.message()))
        if alarm := self.alarms.get(event.kind):
            self._announce_alarm(alarm)

    def acknowledge(self, up_to: int | None = None, kind: str | None = None) -> None:
        """Acknowledge alarms, but none that came after the event `up_to`, which the user saw."""
        for alarm in list(self.alarms.values()):
            seen = up_to is None or alarm.event.id <= up_to
            if seen and kind in (None, alarm.event.kind) and not alarm.acknowledged:
                alarm.acknowledged = True
                self.revision += 1
                self._announce_alarm(alarm)

    def standing(self) -> list[Alarm]:
        """The alarms, the most pressing first."""

        def urgency(alarm: Alarm) -> tuple[bool, int, int]:
            priority = PRIORITIES.index(KINDS[alarm.event.kind][1] or "low")
            return alarm.acknowledged, priority, -alarm.event.id

        return sorted(self.alarms.values(), key=urgency)

    def find(self, event_id: int) -> Event | None:
        events = (*self.recent, *(alarm.event for alarm in self.alarms.values()))
        return next((event for event in events if event.id == event_id), None)

    def keep_strips(self, track: Track) -> None:
        for event in list(self._awaiting_strip):
            if event.keep_strip(track):
                self._awaiting_strip.remove(event)

    def remembered(self) -> Message:
        events = {e.id: e for e in (*(alarm.event for alarm in self.alarms.values()), *self.recent)}
        return {
            "events": [{name: getattr(e, name) for name in _KEPT_FIELDS} for e in events.values()],
            "unacknowledged": [
                [a.event.id, a.count] for a in self.standing() if not a.acknowledged
            ],
        }

    def recall(self, kept: Message) -> None:
        """Take up an earlier run's events. What still went on then counts as over."""
        events = {int(fields["id"]): Event(**fields) for fields in kept["events"]}
        for event in events.values():
            if event.end_s is None:
                event.end_s, event.detail = event.start_s, "it had not ended when the monitor did"
            event.revision = self.revision = self.revision + 1
            event.message()  # raises if a field is damaged
        alarms = [Alarm(events[id], int(count)) for id, count in kept["unacknowledged"]]
        self.recent.extend(events[id] for id in sorted(events))
        self._count = max(events, default=0)
        for alarm in alarms:
            self.alarms[alarm.event.kind] = alarm
            self._announce_alarm(alarm)

    def _announce_alarm(self, alarm: Alarm) -> None:
        self._news.append(("alarm", alarm.message()))
        if not alarm.stands:
            del self.alarms[alarm.event.kind]
