"""The monitor without a browser: JSON Lines, a plain log, or a table that redraws itself."""

import json
import shutil
from collections import deque
from collections.abc import Container, Iterator, Mapping
from datetime import datetime, timedelta
from typing import TextIO

from beatwire.host.monitor.names import printable
from beatwire.host.monitor.state.channel import MESSAGE_VERSION
from beatwire.host.monitor.state.events import PRIORITIES, Message

MOST_WAITING = 100_000
LOGGED = ("alarm", "event", "link", "record", "parity", "stream")
_NAME_COLUMNS = 16  # so that a row fits in 80
_MARKS = dict(zip(PRIORITIES, ("!!!", "!!", "!"), strict=True))
_HOME, _CLEAR_LINE, _CLEAR_REST = "\x1b[H", "\x1b[K", "\x1b[J"
ENTER_SCREEN, LEAVE_SCREEN = "\x1b[?1049h", "\x1b[?1049l"


class Mailbox:
    """A listener that holds messages for a reader that may be slow, up to a limit."""

    def __init__(self, types: Container[str] | None = None) -> None:
        self._types = types
        self._waiting: deque[Message] = deque()
        self._dropped = self._dropped_told = 0

    def __call__(self, message: Message) -> None:
        if self._types is None or message["type"] in self._types:
            room = MOST_WAITING * (2 if message["type"] == "alarm" else 1)
            if len(self._waiting) < room:
                self._waiting.append(message)
            else:
                self._dropped += 1

    def take(self) -> Iterator[Message]:
        """What is waiting, and then a `dropped` message if there was no room for some."""
        for _ in range(len(self._waiting)):
            yield self._waiting.popleft()
        if count := self._dropped - self._dropped_told:
            self._dropped_told += count
            yield {"version": MESSAGE_VERSION, "type": "dropped", "count": count}


def write_json_lines(mailbox: Mailbox, out: TextIO) -> None:
    out.writelines(f"{json.dumps(message)}\n" for message in mailbox.take())
    out.flush()


def write_log(mailbox: Mailbox, out: TextIO) -> None:
    for message in mailbox.take():
        if message["type"] == "dropped":
            print(f"{message['count']} messages were dropped: the output is too slow", file=out)
        elif text := _describe(message):
            clock = datetime.fromisoformat(message["time"]).astimezone()
            if message["type"] == "event":
                clock += timedelta(seconds=message["end_s"] - message["start_s"])
            print(printable(f"{clock:%H:%M:%S} {message['name']}: {text}"), file=out)
    out.flush()


def _describe(message: Message) -> str | None:
    detail = f" ({message['detail']})" if message.get("detail") else ""
    match message:
        case {"kind": "link_lost"} | {"type": "parity", "state": "differs"}:
            return None  # told by the other type
        case {"type": "alarm", "active": True, "acknowledged": False}:
            return f"{_MARKS[message['priority']]} {message['title']}{detail}"
        case {"type": "event", "active": False, "priority": str()}:
            return f"{message['title']} is over"
        case {"type": "link" | "parity"}:
            return f"{message['type']} {message['state']}{detail}"
        case {"type": "stream"}:
            return f"model {message['model']}"
        case {"type": "record", "path": str(path)}:
            return f"recording to {path}"
    return None


def _alarm_text(alarm: Message) -> str:
    mark = "acknowledged:" if alarm["acknowledged"] else _MARKS[alarm["priority"]]
    count = f" x{alarm['count']}" if alarm["count"] > 1 else ""
    return f"{mark} {alarm['title']}{count}{'' if alarm['active'] else ' (over)'}"


def table(summaries: Mapping[str, Message]) -> list[str]:
    """A line for each device, with its alarms and what is wrong on lines beneath it."""
    longest = max(len("device"), *(len(summary["name"]) for summary in summaries.values()))
    width = min(longest, _NAME_COLUMNS)

    def row(name: str, *cells: object) -> str:
        return "{:<{}}  {:<10} {:>3} {:>7} {:>7} {:>5} {:>5} {:>9}  {}".format(
            name if len(name) <= width else f"...{name[3 - width :]}", width, *cells
        )

    lines = [row("device", "link", "bpm", "quality", "beats", "S", "V", "missing", "parity")]
    for summary in summaries.values():
        beats = summary["beats"]
        vitals = (
            "-" if summary[key] is None else summary[key] for key in ("heart_rate", "quality")
        )
        counts = sum(beats.values()), beats.get("S", 0), beats.get("V", 0)
        missing = f"{summary['health']['missing_s']:.1f} s"
        link, parity = summary["link"], summary["parity"]
        state = "replay" if summary["is_replay"] and link["state"] == "live" else link["state"]
        lines.append(row(summary["name"], state, *vitals, *counts, missing, parity["state"]))
        notes = [", ".join(map(_alarm_text, summary["alarms"])), link["detail"]]
        notes += [alarm["detail"] for alarm in summary["alarms"] if alarm["active"]]
        lines += [f"  {note}" for note in dict.fromkeys(notes) if note]
    return list(map(printable, lines + _models(summaries)))


def _models(summaries: Mapping[str, Message]) -> list[str]:
    """A line for each model, with its devices unless all have it."""
    holders: dict[str, list[str]] = {}
    for summary in summaries.values():
        holders.setdefault(summary["model"], []).append(summary["name"])
    return [
        f"model {model}" + (f": {', '.join(names)}" if len(holders) > 1 else "")
        for model, names in holders.items()
        if model
    ]


def redraw(summaries: Mapping[str, Message], notes: list[str], out: TextIO) -> None:
    """Fill the screen. If the devices do not fit, those with alarms come first."""
    columns, rows = shutil.get_terminal_size()

    def wrapped(devices: Mapping[str, Message]) -> list[str]:
        width, whole = max(1, columns - 1), (*notes, " ", *table(devices))
        return [line[at : at + width] for line in whole for at in range(0, len(line), width)]

    lines = wrapped(summaries)
    if len(lines) >= rows:
        ranked = sorted(summaries.items(), key=lambda item: _urgency(item[1]))
        lines = wrapped(dict(ranked))
        lines[max(1, rows - 2) :] = ["(more below)"]
    text = "".join(f"{line}{_CLEAR_LINE}\n" for line in lines)
    out.write(f"{_HOME}{text}{_CLEAR_REST}")
    out.flush()


def _urgency(summary: Message) -> int:
    unseen = (a["priority"] for a in summary["alarms"] if not a["acknowledged"])
    return min(map(PRIORITIES.index, unseen), default=len(PRIORITIES))
