"""ECG in and out: recordings, their annotations, and the databases they come from."""

from beatwire.recordings.annotation_files import (
    find_labelled,
    read_annotations,
    read_label_file,
    write_annotations,
)
from beatwire.recordings.annotations import Annotations, Stretch
from beatwire.recordings.databases import data_folder, find_recordings
from beatwire.recordings.reader import (
    RecordingReader,
    open_recording,
    read_leads,
    read_recording,
    recording_from_array,
)
from beatwire.recordings.recording import NO_SIGNAL, Recording, RecordingError
from beatwire.recordings.simulate import Simulation, simulate
from beatwire.recordings.writer import write_recording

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
