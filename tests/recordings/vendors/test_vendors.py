"""Files as recorders, spreadsheets and loggers write them."""

import csv
import json
import struct
from datetime import date

import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import resample_poly
from support import files
from support.files import FS, OTHER, TIMES, UV, WRITERS

from beatwire.recordings import (
    RecordingError,
    find_recordings,
    read_leads,
    read_recording,
    simulate,
    write_annotations,
    write_recording,
)
from beatwire.recordings.core.source import Start
from beatwire.recordings.formats.reader import read_start_and_notes


@pytest.mark.parametrize("name", WRITERS)
def test_the_ecg_comes_back_whatever_the_file_is_called(tmp_path, name, caplog):
    WRITERS[name](path := tmp_path / name)
    assert find_recordings(tmp_path) == [path]
    recording = read_recording(path.rename(tmp_path / "export.data"))
    assert recording.fs == pytest.approx(FS)
    has_unit = name not in ("sound.wav", "packets.csv")
    values = recording.millivolts() * 1000 if has_unit else recording.samples
    np.testing.assert_allclose(values, UV, atol=0.5)
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "leads"), [("holter.ecg", "V1 II"), ("kardia.atc", "I II"), ("hl7.xml", "aVR II")]
)
def test_leads_and_the_start_are_read(tmp_path, name, leads):
    WRITERS[name](path := tmp_path / name)
    assert [lead.lead for lead in read_leads(path)] == leads.split()
    assert read_start_and_notes(path)[0] == Start(22 * 3600 - 4, date(2024, 5, 6))


@pytest.mark.parametrize(
    "variables",
    [
        {"val": np.array([UV]), "fs": FS},
        {"recording": {"ECG": UV, "resp": OTHER, "srate": FS}},
        {"t": TIMES, "signal": UV},
        {"data": np.c_[OTHER, UV], "labels": ["EMG", "ECG"], "isi": 4, "isi_units": "ms"},
        {
            "data": np.r_[OTHER, UV],
            "titles": ["Pulse", "ECG  "],
            "datastart": [1, len(UV) + 1],
            "dataend": [len(UV), 2 * len(UV)],
            "samplerate": [FS, FS],
        },
    ],
    ids=["row", "struct", "times", "Biopac", "LabChart"],
)
def test_matlab_layouts(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables, do_compression=True)
    recording = read_recording(tmp_path / "a.mat")
    assert (recording.fs, recording.samples.tolist()) == (FS, UV.tolist())


LINES = [f"{4 * n},{value}\n" for n, value in enumerate(UV)]
TEXTS = {
    "one line": (" ".join(map(str, UV)), FS),
    "a printed list": (f"ecg = {UV.tolist()}", FS),
    "late packets": (
        "ms,ecg\n" + "".join(LINES[:400] + LINES[700:1000] + LINES[400:700] + LINES[1000:]),
        None,
    ),
    "thousands": (
        "millis;ecg\n" + "".join(f"{81000 + 4 * n:,};{v}\n" for n, v in enumerate(UV)),
        None,
    ),
    "a flat ECG column": (
        "ms,ECG,A2\n" + "".join(line.replace(",", ",0,") for line in LINES),
        None,
    ),
    "a switch": (
        "ms,DI,CH1\n" + "".join(f"{4 * n},{n // 99 % 2},{v}\n" for n, v in enumerate(UV)),
        None,
    ),
}


@pytest.mark.parametrize("layout", TEXTS)
def test_text_layouts(tmp_path, layout):
    text, fs = TEXTS[layout]
    (tmp_path / "a.txt").write_text(text)
    recording = read_recording(tmp_path / "a.txt", fs=fs)
    assert (recording.fs, recording.samples.tolist()) == (FS, UV.tolist())


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (bytes(128) + b"DICM", "DICOM.*pydicom"),
        (b"\x89HDF\r\n\x1a\n", "HDF5.*h5py"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (bytes(16) + b"SCPECG", "SCP-ECG.*save2gdf"),
        (struct.pack("<hiih", 0, 45, 2976, 3), "Biopac"),
        (b"<?xml version='1.0'?><RestingECG>", "MUSE"),
        (b"<?xml version='1.0'?><gpx>", "<gpx>.*not HL7"),
        (b"<!DOCTYPE a [<!ENTITY b 'c'>]><AnnotatedECG>", "DOCTYPE"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named_with_a_way_out(tmp_path, content, name):
    (tmp_path / "export").write_bytes(content + b" " * 600)
    with pytest.raises(RecordingError, match=name):
        read_recording(tmp_path / "export")


@pytest.mark.parametrize("fs", [2500, 4000, 44100])
def test_a_fast_file_is_resampled_for_every_command(cli, tmp_path, fs):
    wearer = simulate(20, 500, seed=2, v_share=0.2)
    files.wav(
        path := tmp_path / "a.wav", resample_poly(wearer.recording.samples * 1.0, fs, 500), fs
    )
    write_annotations(truth := wearer.annotations.at_rate(fs), tmp_path / "a.atr")
    assert cli("analyze", path, "--out", tmp_path)[0] == 0
    found = np.loadtxt(tmp_path / "a.beats.csv", delimiter=",", skiprows=1, usecols=1)
    np.testing.assert_allclose(found, truth.beats().samples, atol=0.05 * fs)
    assert cli("evaluate", path, "--start", 0, "--html", tmp_path / "scores.html")[0] == 0
    assert cli("verify", path, "--target", "onnx")[0] == 0
    out = cli(
        "report", path, "--labels", tmp_path / "a.atr", "--out", tmp_path / "a.html", "--json"
    )
    assert json.loads(out[1])["review"]["added"] == 0


def test_headers_with_small_faults_are_read_with_a_warning(tmp_path, caplog):
    files.edf(path := tmp_path / "a.edf")
    content = path.read_bytes()
    path.write_bytes(content[:256] + content[256:768].replace(b".", b",") + content[768:])
    np.testing.assert_allclose(read_recording(path).millivolts() * 1000, UV, atol=0.5)
    header = write_recording(simulate(2).recording, tmp_path / "b").with_suffix(".hea")
    header.write_text(header.read_text().replace("\n", " 12:00:00 2019\n", 1))
    assert read_recording(header).seconds == 2
    assert "decimal commas" in caplog.text and "time and date" in caplog.text


def test_an_edf_that_misstates_its_header_size_is_read(tmp_path):
    WRITERS["night.edf"](path := tmp_path / "a.edf")
    whole, content = read_recording(path).samples, path.read_bytes()
    path.write_bytes(content[:184] + b"999768  " + content[192:])
    assert np.array_equal(read_recording(path).samples, whole)


def test_a_matlab_file_that_crashes_scipy_is_refused(tmp_path):
    savemat(path := tmp_path / "a.mat", {"ecg": UV, "fs": FS})
    content = bytearray(path.read_bytes())
    content[176:180] = (0).to_bytes(4, "little")  # the type of the samples
    path.write_bytes(content)
    with pytest.raises(RecordingError, match="MATLAB file"):
        read_recording(path)


def test_real_files_of_each_kind_give_their_beats(cli, shared_inputs, shared_faults, tmp_path):
    def beats(path, end):
        rows = csv.DictReader(path.read_text().splitlines())
        return [(at, row["label"]) for row in rows if 5 < (at := float(row["time_s"])) < end]

    expected = shared_inputs / "expected-beats.csv"
    paths = find_recordings(shared_faults / "files")
    assert len(paths) >= 13
    for path in paths:
        rate = ["--fs", 100] * (path.stem in ("one-line", "too-slow-22hz"))
        status, out, error = cli("analyze", path, "--out", tmp_path, "--json", *rate)
        if path.stem == "too-slow-22hz":
            assert (status, "22" in error) == (2, True)
            continue
        assert status == 0, error
        end = json.loads(out)["recordings"][0]["seconds"] - 1
        wanted = [(pytest.approx(at, abs=0.15), label) for at, label in beats(expected, end)]
        assert beats(tmp_path / f"{path.stem}.beats.csv", end) == wanted, path.name
        assert len(wanted) > 8
