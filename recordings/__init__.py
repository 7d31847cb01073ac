"""ECG in and out: recordings, their labels, and databases. May import: nothing."""

from beatwire.recordings.core.annotations import Annotations, Stretch
from beatwire.recordings.core.recording import NO_SIGNAL, Recording, RecordingError
from beatwire.recordings.databases.find import data_folder, find_recordings
from beatwire.recordings.formats.reader import (
    RecordingReader,
    open_recording,
    read_leads,
    read_recording,
    recording_from_array,
)
from beatwire.recordings.labels.files import (
    find_labelled,
    read_annotations,
    read_label_file,
    write_annotations,
)
from beatwire.recordings.simulate import Simulation, simulate
from beatwire.recordings.wfdb.writer import write_recording

__all__ = [
    "NO_SIGNAL",
    "Annotations",
    "Recording",
    "RecordingError",
    "RecordingReader",
    "Simulation",
    "Stretch",
    "data_folder",
    "find_labelled",
    "find_recordings",
    "open_recording",
    "read_annotations",
    "read_label_file",
    "read_leads",
    "read_recording",
    "recording_from_array",
    "simulate",
    "write_annotations",
    "write_recording",
]
