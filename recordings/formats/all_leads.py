"""Opens the several ECG leads of one recording."""

import numpy as np

from beatwire.recordings.core.leads import ecg_channels, is_named_ecg
from beatwire.recordings.core.source import USUAL_RATES, StrPath, millivolts_in
from beatwire.recordings.databases.find import locate
from beatwire.recordings.formats.reader import RecordingReader, naming, open_recording, open_source

ALL = "all"


def single_lead(source: StrPath, lead: str | None, fs: float | None = None) -> str | None:
    """`lead`, or None in place of `all`, unless a signal has that very name."""
    if str(lead).casefold() != ALL:
        return lead
    with naming(path := locate(source)):
        names = [channel.name.casefold() for channel in open_source(path, fs).channels]
    return lead if ALL in names else None


def open_leads(source: StrPath, lead: str | None, fs: float | None = None) -> list[RecordingReader]:
    """One lead, or for `all` the default one and then every other ECG lead."""
    only = single_lead(source, lead, fs)
    first = open_recording(source, only, fs)
    others = [] if only == lead else open_other_leads(first, fs)
    return [first, *(other for other in others if other.fs >= USUAL_RATES[0])]


def open_other_leads(reader: RecordingReader, fs: float | None = None) -> list[RecordingReader]:
    """The signals beside an open lead whose name or unit shows that they are ECG too.

    `fs` is the one given to `open_recording`.
    """
    with naming(reader.path):
        opened = open_source(reader.path, fs)
        channels = opened.channels
        leads = [
            index
            for index in ecg_channels(channels)
            if is_named_ecg(channels[index]) or millivolts_in(channels[index].unit)
        ]
        if len(leads) < 2:
            return []
        others = [RecordingReader(reader.path, opened.signal(index)) for index in leads]
    # Two signals may have one name, so the samples decide which of them is the open one.
    start = next(reader.pieces())
    return [
        other
        for other in others
        if other.lead != reader.lead or not np.array_equal(next(other.pieces()), start)
    ]
