"""Which channel is the wanted lead, and how to derive a lead that was not recorded."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Channel, Signal, Source, Values, millivolts_in

log = logging.getLogger(__name__)

# Switches and flags take fewer values than this.
_FEWEST_LEVELS = 8
_ECG_WORD = re.compile(r"e[ck]g|[eé]le[ck]tro[ck]ardio|экг|心电|心電")
_FILLER = re.compile(r"e[ck]g|lead|ableitung|d[eé]rivation|[\W_]")
_LEAD = re.compile(r"(ml|d)?i{1,3}|av[rlf]|m?v\d?r?|v[xyz]|(mcl|cm|cc|cs|ml|d)\d")
_OTHER_SIGNAL = re.compile(
    r"e[eom]g|ppg|pleth|resp|noise|spo2|sao2|temp|gyro|accel|batter|status|marker|annot|quality"
    r"|puls|heart.?rate|label|event|trigger|flow|snore|press"
    r"|(?<![a-z])(abp|art|bp|pap|cvp|icp|co2|hr|hrv|bpm|rr|ibi|acc|eda|gsr|bvp|lo)(?![a-z])"
    # Facts about an ECG, such as ecg_id and ECG_R_Peaks.
    r"|e[ck]g.*(?<![a-z])(id|fs|rate|gain|scale|peaks?|onsets|offsets?|phase|flags?|valid)$"
)
_NO_UNIT = re.compile(r"|adu|adc|lsb|raw|counts?|bits?|a\.?u\.?|nu|n/?a|-|\?")
_SAME_LEAD = {"mli": "i", "mlii": "ii", "mliii": "iii", "di": "i", "dii": "ii", "diii": "iii"}
_SAME_ELECTRODE = {"ra": "r", "la": "l", "ll": "f"}

# Each lead as weights of the electrode potentials R, L and F; a chest lead adds its own electrode.
_LIMB_LEADS = {
    "I": (-1, 1, 0),
    "II": (-1, 0, 1),
    "III": (0, -1, 1),
    "aVR": (1, -0.5, -0.5),
    "aVL": (-0.5, 1, -0.5),
    "aVF": (-0.5, -0.5, 1),
}


def _key(name: str) -> str:
    key = _FILLER.sub("", name.casefold())
    return _SAME_LEAD.get(key) or _SAME_ELECTRODE.get(key, key)


def is_other_signal(channel: Channel) -> bool:
    """Whether its name or unit shows that a channel is not ECG."""
    if not channel.is_signal or _OTHER_SIGNAL.search(channel.name.casefold()):
        return True
    if _ECG_WORD.search(channel.name.casefold()):
        return False
    return millivolts_in(channel.unit) is None and not _NO_UNIT.fullmatch(channel.unit.casefold())


def is_lead_name(name: str) -> bool:
    return _LEAD.fullmatch(_key(name)) is not None


def is_named_ecg(channel: Channel) -> bool:
    """Whether its name shows that a channel is ECG."""
    named = _ECG_WORD.search(channel.name.casefold()) or is_lead_name(channel.name)
    return bool(named) and not is_other_signal(channel)


def is_waveform(values: Values) -> bool:
    """A switch has few levels, and in noise a value says nothing of the next."""
    values = values[np.isfinite(values)]
    if len(np.unique(values)) < _FEWEST_LEVELS:
        return False
    scaled = values / np.abs(values).max()
    return bool(np.var(np.diff(scaled)) < 1.7 * np.var(scaled))


def is_flat(signal: Signal) -> bool:
    """Whether it is constant or digital, in pieces from all through it."""
    levels, size = np.empty(0), 4096
    for start in range(0, signal.length, max(size, signal.length // 64)):
        levels = np.union1d(levels, signal.read(start, min(start + size, signal.length)))
        if np.isfinite(levels).sum() >= _FEWEST_LEVELS:
            return False
    return True


def _default_lead(source: Source, keys: Sequence[str]) -> Signal:
    channels, candidates = source.channels, ecg_channels(source.channels)
    if is_named_ecg(channels[candidates[0]]):
        ranked = sorted(candidates, key=lambda index: keys[index] != "ii")
    else:
        ranked = [source.choose_unnamed(candidates)]
    if not is_flat(first := source.signal(ranked[0])):
        return first
    other = next((s for s in map(source.signal, ranked[1:]) if not is_flat(s)), None)
    if not other:
        rest = (n for n, c in enumerate(channels) if n not in ranked and not is_other_signal(c))
        moving = {n: signal for n in rest if not is_flat(signal := source.signal(n))}
        if len(moving) > 1:
            raise RecordingError(
                f"{first.name} is constant or digital; give --lead one of: "
                + listing([channels[n] for n in moving])
            )
        other = next(iter(moving.values()), None)
    if other:
        log.warning("%s is constant or digital, so %s is used", first.name, other.name)
    return other or first


def listing(channels: Sequence[Channel]) -> str:
    """The names of some channels, for a message."""
    names = [channel.name for channel in channels if channel.is_signal]
    return ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")


def ecg_channels(channels: Sequence[Channel]) -> list[int]:
    """The channels that are, or may be, ECG."""
    named = [index for index, channel in enumerate(channels) if is_named_ecg(channel)]
    possible = [index for index, channel in enumerate(channels) if not is_other_signal(channel)]
    if not any(channel.is_signal for channel in channels):
        raise RecordingError("it has no column of samples, only times, counts, words or blanks")
    if not possible:
        raise RecordingError(
            f"none of its signals ({listing(channels)}) is ECG; to use one anyway, give --lead"
        )
    return named or possible


def select_lead(source: Source, lead: str | int | None) -> Signal:
    """A lead by name, by number from 1, or derived; by default II, else the first ECG."""
    channels = source.channels
    keys = [_key(channel.name) for channel in channels]
    if lead is None:
        if "ii" not in keys and {"r", "l", "f"} <= set(keys):
            return select_lead(source, "II")
        return _default_lead(source, keys)
    lead = str(lead)
    names = [channel.name.casefold() for channel in channels]
    wanted = lead.strip().casefold()
    with_units = [f"{c.name} {a}{c.unit}{b}".casefold() for a, b in ("[]", "()") for c in channels]
    with_units += [f"{c.name}_{c.unit}".casefold() for c in channels]
    if wanted in names + with_units:
        return source.signal((names + with_units).index(wanted) % len(channels))
    if wanted.isdecimal() and 1 <= int(wanted) <= len(channels):
        return source.signal(int(wanted) - 1)
    if _key(lead) and _key(lead) in keys:
        return source.signal(keys.index(_key(lead)))
    if len(holders := [n for n, name in enumerate(names) if wanted in name.split()]) == 1:
        return source.signal(holders[0])
    if wanted in ("ecg", "ekg") and any(map(is_named_ecg, channels)):
        return select_lead(source, None)
    if recipe := _recipe(_key(lead), keys):
        name = next((name for name in _LIMB_LEADS if name.casefold() == _key(lead)), lead.upper())
        return _combine(name, [(source.signal(keys.index(k)), w) for k, w in recipe.items()])
    raise RecordingError(f"it has no lead {lead!r}; give --lead one of: {listing(channels)}")


def _recipe(lead: str, present: Sequence[str]) -> dict[str, float]:
    """Weights of the channels present that add up to a lead; empty if there are none."""
    limbs = {name.casefold(): weights for name, weights in _LIMB_LEADS.items()}
    has_electrodes = {"r", "l", "f"} <= set(present)
    if re.fullmatch(r"v\d", lead) and has_electrodes and f"c{lead[1]}" in present:
        return {f"c{lead[1]}": 1, "r": -1 / 3, "l": -1 / 3, "f": -1 / 3}
    if lead not in limbs:
        return {}
    if has_electrodes:
        return {key: weight for key, weight in zip("rlf", limbs[lead], strict=True) if weight}
    # The limb leads lie in one plane, so any two of them give the rest.
    pair = [key for key in limbs if key in present][:2]
    if len(pair) < 2:
        return {}
    weights = np.linalg.solve(np.transpose([limbs[key][:2] for key in pair]), limbs[lead][:2])
    return dict(zip(pair, weights.tolist(), strict=True))


def _combine(name: str, terms: Sequence[tuple[Signal, float]]) -> Signal:
    signals = [signal for signal, _ in terms]
    origin = ", ".join(signal.name for signal in signals)
    if len({(signal.fs, signal.length) for signal in signals}) > 1:
        raise RecordingError(f"{name} cannot be derived: {origin} differ in rate or length")
    if len({signal.per_mv is None for signal in signals}) > 1:
        raise RecordingError(f"{name} cannot be derived: only some of {origin} have a unit")

    def read(start: int, stop: int) -> Values:
        total = np.zeros(stop - start)
        for signal, weight in terms:
            total += (signal.read(start, stop) - signal.zero) * (weight / (signal.per_mv or 1))
        return total

    first = signals[0]
    per_mv = None if first.per_mv is None else 1.0
    notes = (*first.notes, f"derived from {origin}")
    return Signal(name, first.fs, first.length, read, per_mv, notes=notes)
