"""Writes recordings as WFDB records."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beatwire.recordings.core.atomic import whole_file
from beatwire.recordings.core.recording import Recording
from beatwire.recordings.core.source import StrPath


def _signal_line(lead: Recording, file_name: str) -> str:
    unit = "mV" if lead.counts_per_mv else "adu"
    gain = f"{lead.counts_per_mv or 1:.12g}({round(lead.zero)})/{unit}"
    checksum = int(lead.samples.sum(dtype=np.int16))
    name = " ".join(lead.lead.split())
    return f"{file_name} 16 {gain} 16 0 {lead.samples[0]} {checksum} 0 {name}"


def write_recording(recording: Recording | Sequence[Recording], path: StrPath) -> Path:
    """Write one lead, or several, as the WFDB record `path`: `<path>.hea` and 16-bit samples."""
    leads = [recording] if isinstance(recording, Recording) else list(recording)
    if len({(lead.fs, len(lead.samples)) for lead in leads}) != 1 or not len(leads[0].samples):
        raise ValueError("a record needs leads with samples, all of one rate and length")
    record = Path(str(path).removesuffix(".hea"))
    # Inside a header, WFDB allows only plain names; the code keeps changed ones apart.
    name = re.sub(r"[^\w-]", lambda odd: f"_{ord(odd[0]):x}", record.name, flags=re.ASCII)
    lines = [f"{name} {len(leads)} {leads[0].fs:.12g} {len(leads[0].samples)}"]
    lines += [_signal_line(lead, f"{name}.dat") for lead in leads]
    with whole_file(f"{record}.hea") as header, whole_file(record.with_name(f"{name}.dat")) as dat:
        np.column_stack([lead.samples for lead in leads]).astype("<i2").tofile(dat)
        header.write_text("\n".join(lines) + "\n", "utf-8")
    return record
