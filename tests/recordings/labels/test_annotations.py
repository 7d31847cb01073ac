import numpy as np
import pytest
import wfdb

from beatwire.recordings import (
    Annotations,
    RecordingError,
    Stretch,
    find_recordings,
    read_annotations,
    simulate,
    write_annotations,
    write_recording,
)
from beatwire.recordings.core.annotations import CODES

MARKS = Annotations(
    250, [0, 5, 9, 12, 20, 30, 40, 50, 60], list("+Ne]+[!]["), ["(N", "", "", "", "(VT", *[""] * 4]
)


def test_beats_rhythms_and_vf():
    assert MARKS.beats().labels.tolist() == ["N", "N"]
    assert MARKS.rhythms(99) == [Stretch(0, 20, "N"), Stretch(20, 99, "VT")]
    assert [(s.start, s.stop) for s in MARKS.vf_stretches(99)] == [(0, 12), (30, 50), (60, 99)]
    assert MARKS.at_rate(500).samples[1] == 10
    assert Annotations(250, [], []).rhythms() == []


def test_wfdb_reads_every_symbol_note_and_step_that_is_written(tmp_path):
    samples = np.cumsum(np.resize([1, 0, 1023, 1024, 70000, 2**31 + 5], len(CODES)))
    notes = np.resize(["", "(B", "(VT"], len(CODES))
    write_annotations(Annotations(512.414, samples, list(CODES), notes), tmp_path / "a.bw")
    theirs = wfdb.rdann(str(tmp_path / "a"), "bw")
    assert (theirs.fs, theirs.symbol, theirs.aux_note) == (512.414, list(CODES), notes.tolist())
    assert theirs.sample.tolist() == samples.tolist()


@pytest.mark.parametrize("marks", [MARKS, Annotations(250, [], [])])
def test_a_file_is_found_by_its_stem_or_its_own_name(tmp_path, marks):
    path = write_annotations(marks, tmp_path / "é [1].2.atr")
    for source in (path, tmp_path / "é [1].2"):
        assert read_annotations(source).samples.tolist() == marks.samples.tolist()


def test_damaged_files_are_refused(tmp_path):
    path = write_annotations(MARKS, tmp_path / "a.atr")
    content = path.read_bytes()
    for damaged, cause in (content[:-3], "cut short"), (content.replace(b"time", b"tame"), "##"):
        path.write_bytes(damaged)
        with pytest.raises(RecordingError, match=cause):
            read_annotations(path)


@pytest.fixture
def labelled(tmp_path):
    def write(text):
        samples = simulate(4, 250).recording.samples
        rows = "".join(f"{n / 250},{value}\n" for n, value in enumerate(samples))
        (tmp_path / "a.csv").write_text(f"time,ecg\n{rows}")
        (tmp_path / "a.labels.csv").write_text(text, "utf-16")
        return tmp_path / "a.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "time_s,label\n0.4,N\n1.2,V\n2,A\n",
        "time_s,sample,label\n0.400,100,N\n1.200,300,V\n2.000,500,S",
        "My beats\n\nKlasse;Zeit [s]\nn;0,4\n\nv;1,2\ns;2,0\n;\n",
        "Time (ms)\tType\n400\tNormal\n1200\tPVC\n2000\tpac\n",
        "Sample #,Symbol\n500,S\n100,N\n300,V\n",
        "0:00.400 N\n0:01.200 V\n0:02.000 S\n",
    ],
)
def test_a_table_of_labels_beside_the_recording(labelled, text):
    path = labelled(text)
    assert find_recordings(path.parent) == [path]
    for source in (path, path.with_name("a.labels.csv")):
        marks = read_annotations(source)
        assert (marks.fs, marks.samples.tolist()) == (250, [100, 300, 500])
        assert marks.labels.tolist() == ["N", "V", "S"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_s,label\n0.4,odd\n1.2,V\n", "line 2 has the label 'odd'"),
        ("time_s,label\n0.4,N\n,V\n", "line 3 has no time"),
        ("time_s,label\nn/a,N\n1.2,V\n", "line 2 has no time"),
        ("", "a time and a label"),
        ("100,N\n300,V\n", "samples or milliseconds"),
        ("time_s,label\n81.4,N\n", "lasts 4.0 s"),
        ("time_s\n0.4\n", "a time and a label"),
    ],
)
def test_doubtful_labels_are_refused(labelled, text, cause):
    with pytest.raises(RecordingError, match=cause):
        read_annotations(labelled(text))


def test_the_pipelines_own_output_is_never_taken_for_the_truth(tmp_path):
    record = write_recording(simulate(2).recording, tmp_path / "a")
    (tmp_path / "a.beats.csv").write_text("time_s,sample,label\n0.5,180,N\n")
    with pytest.raises(RecordingError, match=r"neither a\.atr nor a\.labels\.csv"):
        read_annotations(record)
    assert read_annotations(record, "beats").samples.tolist() == [180]


def test_named_splits_and_databases(data):
    splits = [find_recordings(f"mitdb:{name}") for name in ("ds1", "ds2", "paced")]
    assert list(map(len, splits)) == [22, 22, 4]
    assert sorted(path for split in splits for path in split) == find_recordings(["mitdb"])
    assert find_recordings(["mitdb/100", data / "mitdb/100.dat"]) == [data / "mitdb/100"]
    assert not {"bw", "ma"} & {path.name for path in find_recordings("nstdb")}
    assert len(read_annotations("mitdb/100").beats()) == 2273


def test_missing_data_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setenv("BEATWIRE_DATA", str(tmp_path))
    with pytest.raises(RecordingError, match="beatwire data fetch mitdb"):
        find_recordings("mitdb:ds1")
    with pytest.raises(RecordingError, match="choose from mitdb:ds1"):
        find_recordings("mitdb:ds3")
