"""Looks back at a channel: an event's strip, any stretch of signal, and the trend."""

import time

from beatwire.host.monitor.state.channel import Channel
from beatwire.host.monitor.state.events import STRIP_AFTER_S, STRIP_BEFORE_S, Message
from beatwire.host.monitor.state.playback import read_strip
from beatwire.host.monitor.state.track import HISTORY_S, Track


def event_strip(channel: Channel, event_id: int) -> Message | None:
    """That of an earlier run's event comes from its record."""
    with channel.looking() as (_, log):
        event, found = log.find(event_id), channel.strip(event_id)
    if event and found and not found["strip"] and event.record and channel.recorder:
        path, at_s = channel.recorder.path_of(event.record), event.record_s
        if strip := read_strip(path, at_s - STRIP_BEFORE_S, at_s + STRIP_AFTER_S):
            shift = round((event.start_s - at_s) * strip["fs"])
            strip["first"], strip["origin"] = strip["first"] + shift, strip["origin"] + shift
            strip["beats"] = [(sample + shift, label) for sample, label in strip["beats"]]
            found["strip"] = strip
    return found


def stretch(channel: Channel, start: float | None, seconds: float) -> Message:
    """From the Unix time `start`, or the newest there is if that is None or later."""
    with channel.looking() as (track, _):
        newest = (track.began + track.seconds if track else time.time()) - seconds
        start = newest if start is None else min(start, newest)
        if track and channel.is_replay:
            start = max(start, track.began)
        strip, place = None, channel.trend.place(start + seconds / 2)
        if track and (not place or start - track.began >= max(track.seconds - HISTORY_S, 0)):
            fs = track.stream.fs
            origin = round((start - track.began) * fs)
            strip = {**track.strip(origin, origin + round(seconds * fs)), "origin": origin}
        replay_began = _replay_began(channel, track)
    if not strip and place and channel.recorder:
        middle_s = place[1]
        path = channel.recorder.path_of(place[0])
        strip = read_strip(path, middle_s - seconds / 2, middle_s + seconds / 2)
    return {"start": start, "replay_began": replay_began, "strip": strip}


def trend(channel: Channel, seconds: float) -> Message:
    with channel.looking() as (track, log):
        now = track.began + track.seconds if track and channel.is_replay else time.time()
        for event in log.open.values():
            channel.trend.add_event(event.kind, event.time, now)
        return channel.trend.chart(now, seconds) | {"replay_began": _replay_began(channel, track)}


def _replay_began(channel: Channel, track: Track | None) -> float | None:
    return track.began if track and channel.is_replay else None
