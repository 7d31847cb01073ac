"""Each reproduction, run on a few real training records."""

import json

import pytest

from beatwire.train.methods.papers import Table, reproduce


@pytest.mark.parametrize(
    ("name", "table", "row", "column", "low", "high"),
    [
        ("wavelet", "spread", "5-nn", "median", 95, 100),
        ("ensemble", "protocol", "weighted", "error", 0, 12),
        ("vectors", "protocol", "mitdb, 2 leads, with RR", "accuracy", 90, 100),
        ("clusters", "unseen", "all DS1, variant", "balanced", 0.8, 1),
        ("ischemia", "protocol", "coherence and ST level", "balanced", 80, 100),
    ],
)
def test_a_quick_run(cli, data, name, table, row, column, low, high):
    status, out, _ = cli("reproduce", name, "--quick", "--json")
    result = json.loads(out)
    assert status == 0
    assert "NaN" not in out
    assert result["differences"]
    assert result["tables"]["unseen"]["rows"]
    assert low <= result["tables"][table]["rows"][row][column] <= high


def test_a_table_as_text():
    table = Table("key", "Title", ["paper", "ours"], [["a", None, 1.26], ["long", (1, 2), 10.0]])
    assert str(table).splitlines() == [
        "Title",
        "      paper  ours",
        "a         -   1.3",
        "long    1/2  10.0",
    ]


def test_missing_data_says_how_to_get_it(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("BEATWIRE_DATA", str(tmp_path))
    status, _, err = cli("reproduce", "ischemia")
    assert (status, "beatwire data fetch qtdb" in err) == (2, True)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="no method 'magic'"):
        reproduce("magic")
    with pytest.raises(ValueError, match="at least 1"):
        reproduce("wavelet", 0)
