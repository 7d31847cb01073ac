"""The recordings that are scored. Each is read once, and stays in memory for the next model."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt

from beatwire.device import Episode, Limits
from beatwire.recordings import (
    Annotations,
    Recording,
    find_recordings,
    read_annotations,
    read_leads,
    read_recording,
)
from beatwire.recordings.databases.find import is_wfdb
from beatwire.train.scoring import ptbxl
from beatwire.train.scoring.episodes import annotated_episodes
from beatwire.train.scoring.false_alarms import episodes_in_beats
from beatwire.train.shipped.data import SVDB

FAULTS = Path(__file__).resolve().parents[4] / "shared" / "faults"
# So that a whole copy of these databases gives the same figures.
SCORED = {
    "svdb": SVDB,
    "nstdb": tuple(f"nstdb/{n}e{db}" for n in (118, 119) for db in ("06", "12")),
}
_BAND_HZ = (7, 24)
# The board amplifies before its ADC rounds, so the narrow band costs no resolution.
_BAND_GAIN = 4


@dataclass(frozen=True, eq=False)
class Signal:
    """One lead of a record, with its annotations, which may be empty."""

    database: str
    path: Path
    recording: Recording
    reference: Annotations

    @property
    def marked(self) -> list[Episode]:
        """The episodes in its rhythm marks."""
        return annotated_episodes(self.reference, self.recording.seconds)

    @cached_property
    def borne_out(self) -> list[Episode]:
        """Those, and the episodes in its beats."""
        return self.marked + episodes_in_beats(self.reference, Limits())


def _signal(database: str, path: Path, recording: Recording) -> Signal:
    is_annotated = Path(f"{path}.atr").exists()
    reference = read_annotations(path) if is_annotated else Annotations(recording.fs, [], [])
    return Signal(database, path, recording, reference)


@cache
def records(source: str) -> list[Signal]:
    """The default lead of each record of a database or a split."""
    paths = filter(is_wfdb, find_recordings(SCORED.get(source, source)))
    return [_signal(source.partition(":")[0], path, read_recording(path)) for path in paths]


@cache
def every_lead(database: str) -> list[Signal]:
    paths = find_recordings(database)
    return [_signal(database, path, lead) for path in paths for lead in read_leads(path)]


@cache
def limb_leads() -> list[Signal]:
    """Leads I and II of ptbxl, which are most like a wearable's."""
    leads = (lead for name in ptbxl.read_statements() for lead in ptbxl.read_record(name))
    none = Annotations(100, [], [])
    return [Signal("ptbxl", Path(e.name), e, none) for e in leads if e.lead in ptbxl.LIMB_LEADS]


@cache
def faults(folder: str) -> list[Signal]:
    paths = find_recordings(FAULTS / folder)
    return [_signal("faults", path, read_recording(path)) for path in paths]


def with_samples(signal: Signal, samples: np.ndarray, name: str) -> Signal:
    counts = np.rint(samples).astype(np.int16)
    return replace(signal, recording=replace(signal.recording, samples=counts, name=name))


@cache
def narrow_band(source: str) -> list[Signal]:
    """As through an AD8232 board for heart rate: two poles at 7 Hz, and two at 24 Hz."""
    filtered = []
    for signal in records(source):
        ecg = signal.recording
        sides = zip(_BAND_HZ, ("highpass", "lowpass"), strict=True)
        band = np.vstack([butter(2, hz, side, fs=ecg.fs, output="sos") for hz, side in sides])
        samples = sosfilt(band, ecg.samples - float(ecg.samples[0]))
        filtered.append(with_samples(signal, _BAND_GAIN * samples, ecg.name))
    return filtered


@cache
def motion_at_0_db() -> list[Signal]:
    """118e00 and 119e00, made by doubling the noise of the records at 6 dB."""
    made = []
    for signal in records("nstdb"):
        if signal.recording.name.endswith("e06"):
            clean = read_recording(f"mitdb/{signal.recording.name[:3]}")
            noise = signal.recording.millivolts() - clean.millivolts()
            # The two databases differ by an offset, which shows in the first, clean minutes.
            millivolts = clean.millivolts() + 2 * (noise - noise[0])
            counts = millivolts * signal.recording.counts_per_mv + signal.recording.zero
            made.append(with_samples(signal, counts, f"{clean.name}e00"))
    return made
