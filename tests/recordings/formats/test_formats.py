"""WFDB, EDF and NumPy files, and how their values are fitted into 16 bits."""

from dataclasses import replace

import edfio
import numpy as np
import pytest
import wfdb

from beatwire import device
from beatwire.device.reference.constants import HIGHEST_RATE_HZ, LOWEST_RATE_HZ
from beatwire.recordings import (
    NO_SIGNAL,
    RecordingError,
    find_recordings,
    open_recording,
    read_leads,
    read_recording,
    recording_from_array,
    simulate,
    write_recording,
)
from beatwire.recordings.core.source import USUAL_RATES

ECG = simulate(20, 250, seed=1).recording
MV = ECG.millivolts()


def test_the_device_and_the_readers_agree():
    assert (NO_SIGNAL, *USUAL_RATES) == (device.NO_SIGNAL, LOWEST_RATE_HZ, HIGHEST_RATE_HZ)


@pytest.mark.parametrize("folder", ["plain", "été [1] 100%", "a::b*"])
@pytest.mark.parametrize("name", ["rec", "müde 1.2"])
def test_a_written_record_reads_back(tmp_path, folder, name):
    gapped = replace(ECG, samples=np.where(MV > 1, NO_SIGNAL, ECG.samples), lead="V1", zero=7)
    record = write_recording([gapped, replace(ECG, lead="MLII")], tmp_path / folder / name)
    assert find_recordings(tmp_path) == [record]
    assert read_recording(f"{record}.hea").lead == "MLII"
    first, second = read_leads(record)
    np.testing.assert_array_equal(first.millivolts(), gapped.millivolts())
    assert (second.name, second.fs, second.samples.tolist()) == (name, 250, ECG.samples.tolist())


@pytest.fixture
def record(tmp_path):
    def write(header, name="a"):
        ECG.samples.astype("<i2").tofile(tmp_path / f"{name}.dat")
        (tmp_path / f"{name}.hea").write_text(header, "utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("a", "a 1 250 5000\na.dat 16 1/µV 16 0 0 0 0 II\n"),
        ("a", "a 1 250\na.dat 16 1000\n"),
        ("a", "\ufeffa 1\r\na.dat 16 1000\r\n"),
        ("é 1.2", "é 1.2 1 250 5000\né 1.2.dat 16 1000\n"),
    ],
)
def test_headers_that_wfdb_alone_misreads(record, name, header):
    recording = open_recording(record(header, name), fs=250).read(10, 4000)
    np.testing.assert_allclose(recording.millivolts(), MV[10:4000])


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("", "record line"),
        ("a 1\na.dat 16\n", "--fs"),
        ("a 1 -250 5000\na.dat 16\n", "'-250' as its sampling rate"),
        ("a 1 0 5000\na.dat 16\n", "0 Hz"),
        ("a 1 250 6000\na.dat 16\n", "5000 of the 6000"),
        ("a 1 250 9999999999999\na.dat 16\n", "limit is 100"),
        ("a 99999 250 10\n", "limit is 1024"),
        ("a 2 250 10\na.dat 16\n", "announces 2 signals and describes 1"),
        ("a 1 250 10\nb.dat 16\n", "b.dat is missing"),
        ("a 1 250 10\na.dat 17\n", "format 17"),
        ("a 1 250 10\na.dat 516\n", "damaged"),
        ("a 1 250 10\na.dat 16:999999999\n", "skew"),
        ("a 1 250 10\na.dat 16 1e999\n", "gain"),
        (f"a 1 250 {'9' * 400}\na.dat 16\n", "as its length"),
        ("a 1 250 10\nb\0é.dat 16\n", "damaged"),
        ("a/1 1 250 10\na 10\n", "describes 0"),
        ("a 1 250 10\na.dat 16 200/mmHg 16 0 0 0 0 ABP\n", "ABP.*--lead"),
    ],
)
def test_bad_headers_are_refused(record, header, cause):
    with pytest.raises(RecordingError, match=cause):
        read_recording(record(header))


@pytest.mark.parametrize("form", ["8", "61", "160", "80", "212", "24", "32", "508", "524"])
def test_signal_formats_in_pieces(tmp_path, form):
    counts = ECG.samples.astype(np.int64) // 20
    gain = 50_000 if form in ("24", "32", "524") else 50
    by_hand = {
        "8": np.diff(counts, prepend=0).astype("i1"),
        "61": counts.astype(">i2"),
        "160": (counts + 2**15).astype("<u2"),
    }
    if form in by_hand:
        by_hand[form].tofile(tmp_path / "a.dat")
        (tmp_path / "a.hea").write_text(f"a 1 250 5000\na.dat {form} 50 8 0 0 0 0 II\n")
    else:
        stored = {"d_signal": counts[:, None] * gain // 50, "adc_gain": [gain], "baseline": [0]}
        wfdb.wrsamp("a", 250, ["mV"], ["II"], fmt=[form], write_dir=str(tmp_path), **stored)
    recording = open_recording(tmp_path / "a").read(777, 4001)
    np.testing.assert_allclose(recording.millivolts(), counts[777:4001] / 50, atol=0.001)


def test_segments_with_gaps_other_gains_and_signals_that_come_and_go(record):
    record("l 2 250 0\n~ 0 1/mmHg 16 0 0 0 0 ABP\n~ 0 1000/mV 16 0 0 0 0 II\n", "l")
    for name, signal in ("b", "1000/mV 16 0 0 0 0 II"), ("c", "500/mV 16 0 0 0 0 II"):
        record(f"{name} 1 250 5000\n{name}.dat 16 {signal}\n", name)
    record("d 1 250 5000\nd.dat 16 1/mmHg 16 0 0 0 0 ABP\n", "d")
    whole = record("a/5 2 250 15100\nl 0\nb 5000\n~ 100\nd 5000\nc 5000\n")
    assert find_recordings(whole.parent) == [whole]
    expected = np.concatenate([MV, np.full(5100, np.nan), 2 * MV])
    np.testing.assert_allclose(read_recording(whole).millivolts(), expected)


def test_every_sample_record_equals_wfdb_whole_and_in_pieces(data):
    records = [path for path in find_recordings("formats") if path.suffix != ".edf"]
    assert len(records) == 8
    for path in records:
        theirs = wfdb.rdrecord(str(path), smooth_frames=False)
        for ours in read_leads(path):
            index = theirs.sig_name.index(ours.lead)
            assert ours.fs == theirs.fs * theirs.samps_per_frame[index]
            np.testing.assert_allclose(ours.millivolts(), theirs.e_p_signal[index], atol=1e-9)
        reader = open_recording(path, "2" if "skew" in path.name else None)
        pieces = reader.pieces(len(reader) // 3 - 1)
        assert np.array_equal(np.concatenate(list(pieces)), reader.read().samples)


def write_edf(path, label="EKG", kind="Edf"):
    signal = getattr(edfio, f"{kind}Signal")
    signals = [
        signal(np.sin(np.arange(2000.0)), 100, label="EEG Fpz", physical_dimension="uV"),
        signal(MV * 1000, 250, label=label, physical_dimension="uV", physical_range=(-4e3, 9e3)),
    ]
    patient = edfio.Patient(name="Jo_Doe")
    getattr(edfio, kind)(signals, patient=patient, annotations=[]).write(path)
    return path


@pytest.mark.parametrize(("name", "kind"), [("a.edf", "Edf"), ("a.rec", "Edf"), ("a.bdf", "Bdf")])
def test_edf_gives_the_ecg_at_its_own_rate(tmp_path, name, kind):
    reader = open_recording(write_edf(tmp_path / name, kind=kind))
    assert (reader.lead, reader.fs) == ("EKG", 250)
    np.testing.assert_allclose(reader.read().millivolts(), MV, atol=0.001)
    assert np.array_equal(np.concatenate(list(reader.pieces(777))), reader.read().samples)


def test_edf_with_a_break_has_a_gap(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+19\x14", b"+22\x14"))
    expected = np.concatenate([MV[:-250], np.full(750, np.nan), MV[-250:]])
    np.testing.assert_allclose(read_recording(path).millivolts(), expected, atol=0.001)


def test_damaged_edf(tmp_path, caplog):
    path = write_edf(tmp_path / "a.edf")
    content = path.read_bytes()
    path.write_bytes(content[:-10])
    assert read_recording(path).seconds == 19
    assert "19 of 20" in caplog.text
    for damaged, cause in [
        (content[:300], "damaged"),
        (content[:1100], "before its first"),
        (content[:236] + b"99999999" + content[244:], "limit is 100"),
        (content[:252] + b"9999" + content[256:], "limit is 1024"),
        (content.replace(b"EKG", b"C3 "), "--lead"),
        (b"time,ecg", "EDF header"),
    ]:
        path.write_bytes(damaged)
        with pytest.raises(RecordingError, match=cause):
            read_recording(path)


def test_numpy_arrays(tmp_path):
    path, times = tmp_path / "a.npy", np.arange(5000) / 250
    named = np.rec.fromarrays([times, ECG.samples], names="time,ecg")
    for array, fs in [
        (ECG.samples.astype(">i4"), 250),
        (ECG.samples[None], 250),
        (np.stack([times, ECG.samples]), None),
        (np.stack([ECG.samples, times], axis=1), None),
        (named, None),
    ]:
        np.save(path, array)
        recording = read_recording(path, fs=fs)
        assert (recording.fs, recording.samples.tolist()) == (250, ECG.samples.tolist())
    np.savez(tmp_path / "a.npz", signal=ECG.samples, sampling_rate=250, beats=[1, 2], name="Jo")
    assert read_recording(tmp_path / "a.npz").seconds == 20


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (MV, "--fs"),
        (np.stack([MV, -MV]), "--lead"),
        (np.zeros((2, 3, 4)), "shape"),
        (np.zeros(0), "no samples"),
        (MV.astype(complex), "complex"),
        (np.array([{}]), "no array of numbers"),
    ],
)
def test_unusable_arrays(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(RecordingError, match=cause):
        read_recording(tmp_path / "a.npy")


@pytest.mark.parametrize("size", [1e-9, 1e-3, 1, 1e12])
@pytest.mark.parametrize("offset", [0, 5000])
def test_real_values_keep_their_resolution_at_any_size(size, offset):
    recording = recording_from_array((MV + offset) * size, 250, "mV")
    np.testing.assert_allclose(recording.millivolts() / size - offset, MV, atol=0.0005)


@pytest.mark.parametrize("artefact", [30, -1e4, 1e300])
def test_an_artefact_costs_only_itself(artefact):
    values = MV.copy()
    values[1000:1010] = artefact
    errors = np.abs(recording_from_array(values, 250, "mV").millivolts() - values)
    assert np.delete(errors, range(1000, 1010)).max() < 0.004
    assert errors.max() < 0.004 or artefact != 30


def test_a_baseline_that_wanders_beyond_16_bits_is_taken_off():
    values = np.tile(MV, 100) + np.linspace(0, 900, 500_000)
    recording = recording_from_array(values, 250, "mV")
    assert np.abs(np.diff(recording.millivolts()) - np.diff(np.tile(MV, 100))).max() < 0.02


def test_whole_numbers_are_shifted_only_if_they_must_be():
    unsigned = ECG.samples.astype(np.int64) + 40000
    assert np.ptp(recording_from_array(unsigned, 250).samples - unsigned) == 0
    with pytest.raises(RecordingError, match="no valid sample"):
        recording_from_array([np.nan] * 9, 250)
    with pytest.raises(RecordingError, match="no voltage unit"):
        recording_from_array(unsigned, 250).millivolts()
