import numpy as np
import pytest
from release.format_2 import format_2

from beatwire.device import NO_SIGNAL, load_model, run
from beatwire.export.golden import read_golden, write_golden


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("golden") / "mlp.golden"
    write_golden(load_model(), path)
    return path


def test_vectors_hold_the_pipelines_answers(path):
    golden = read_golden(path)
    assert golden.model.hash == load_model().hash
    for vector in golden.vectors:
        again = run(vector.samples, vector.results.fs, golden.model, trace=True)
        assert len(again.beats) > 5
        for name in ("beats", "events", "vitals", "blocks"):
            assert np.array_equal(getattr(again, name), getattr(vector.results, name))
    samples = np.concatenate([vector.samples for vector in golden.vectors])
    assert {NO_SIGNAL, -32767, 32767} <= set(samples.tolist())


@pytest.mark.parametrize(
    ("model", "versions", "verdict"),
    [(load_model("mlp-1"), b"\1\0\1\0", None), (format_2(verdict="af"), b"\2\0\2\0", "af")],
)
def test_the_format_follows_the_model(model, versions, verdict, tmp_path):
    write_golden(model, tmp_path / "vectors")
    assert (tmp_path / "vectors").read_bytes()[4:8] == versions
    assert {each.results.verdict for each in read_golden(tmp_path / "vectors").vectors} == {verdict}


def test_the_file_is_repeatable(path, tmp_path):
    write_golden(load_model(), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "not a file of golden vectors"),
        (lambda data: data[:9], "truncated"),
        (lambda data: data[:-1], "truncated"),
        (lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], "damaged"),
        (lambda data: data[:4] + b"\3" + data[5:], "has format 3"),
        (lambda data: data[:6] + b"\4" + data[7:], "pipeline 4"),
        (lambda data: data[:6] + b"\0" + data[7:], "does not fit its model"),
    ],
)
def test_a_bad_file_is_refused(path, tmp_path, spoil, message):
    (tmp_path / "bad").write_bytes(spoil(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        read_golden(tmp_path / "bad")
