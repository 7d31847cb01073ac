"""Knows the formats that are not read by their content, and says how to convert them."""

import re
import struct

from beatwire.recordings.core.recording import RecordingError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_BIOSIG = "BioSig's `save2gdf -f=EDF FILE out.edf` converts"
_XML_KINDS = {
    "RestingECG": f"GE MUSE XML, which {_BIOSIG}",
    "restingecgdata": "Philips XML; the package sierraecg gives its leads, to save as CSV",
    "HealthData": "an Apple Health export; its ECGs are in the folder electrocardiograms",
}


def xml_root(start: bytes) -> str | None:
    """The name of an XML file's first element, or None if it is no XML."""
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").decode("latin-1")
    first = re.search(
        r"<(?:\w+:)?([A-Za-z_][\w.-]*)(\s+xmlns)?", re.sub(r"(?s)<!--.*?(-->|$)", "", text)
    )
    if text.startswith(("<?xml", "<!")):
        return first[1] if first else ""
    # A board's banner may stand in angle brackets too.
    return first[1] if first and text.startswith("<") and (first[2] or "</" in text) else None


def _is_biopac(start: bytes) -> bool:
    """It has no signature, but starts with a version, a header's size and a count of channels."""
    readings = (struct.unpack_from(f"{order}2xiih", start.ljust(12)) for order in "<>")
    return any(30 <= v < 200 and 100 < size < 2**17 and 0 < n < 256 for v, size, n in readings)


def refuse_foreign(start: bytes, size: int) -> None:
    """`start` is the first few kB of a file of `size` bytes."""
    what = None
    if start.startswith(b"MATLAB 7.3"):
        what = "a MATLAB file of version 7.3, which is HDF5; in MATLAB, save it with -v7"
    elif any(start.startswith(_HDF5, at) for at in (0, 512, 1024, 2048)):
        what = "an HDF5 file; take the ECG out with h5py, and save it as .npy or CSV"
    elif start.startswith(b"DICM", 128):
        what = "a DICOM file; pydicom's waveform_array(0) gives its leads, to save as .npy or CSV"
    elif start.startswith(b"SCPECG", 16) or start[2:6] + start[8:10] == struct.pack(
        "<IH", size % 2**32, 0
    ):
        what = f"an SCP-ECG file, which {_BIOSIG}"
    elif _is_biopac(start):
        what = "a Biopac AcqKnowledge file; save it there as text or MATLAB, or use bioread"
    elif start.startswith(b"ANN  1.0"):
        what = "an ISHNE annotation file; give the .ecg file beside it"
    elif (root := xml_root(start)) is not None:
        other = f"XML (<{root}>), but not HL7 aECG; export the ECG as that, as EDF or as CSV"
        what = _XML_KINDS.get(root, other)
    if what:
        raise RecordingError(f"it is {what}")
