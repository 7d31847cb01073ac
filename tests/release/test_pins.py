"""The rules by which every other test here tells an addition from a break."""

import pytest
from release.pins import broken, json_facts

CALL = "f takes a, b=1, *, c=2"


@pytest.mark.parametrize(
    ("released", "today"),
    [
        (CALL, "f takes a, b=1, d=0, *, e=None, c=2, **more"),
        (CALL, "f takes a=0, b=1, c=2"),
        ("f takes", "f takes a=1"),
        ("s starts a, b", "s starts a, b, c"),
        ("o has a:number, b", "o has c:text, b:text, a:number"),
        ("c needs --a, --b", "c needs --b"),
        ("N reaches 9", "N reaches 10"),
    ],
)
def test_an_addition_passes(released, today):
    assert not broken([released], [today, "another"])


@pytest.mark.parametrize(
    ("released", "today"),
    [
        (CALL, "g takes a, b=1, *, c=2"),
        (CALL, "f takes x, b=1, *, c=2"),
        (CALL, "f takes a, d=0, b=1, *, c=2"),
        (CALL, "f takes a, *, b=1, c=2"),
        (CALL, "f takes a, b=0, *, c=2"),
        (CALL, "f takes a, b=1, *, c"),
        (CALL, "f takes a, b=1"),
        (CALL, "f takes a, b=1, *, c=2, d"),
        ("s starts a, b", "s starts a, c, b"),
        ("o has a:number", "o has a:text"),
        ("o has a, b", "o has a"),
        ("c needs --a", "c needs --a, --b"),
        ("N reaches 10", "N reaches 9"),
        ("N is 1", "N is 2"),
        ("name", "another"),
    ],
)
def test_a_removal_or_a_change_fails(released, today):
    assert broken([released], [today])


def test_json_is_described_at_every_depth():
    document = {"version": 1, "rows": [{"a": None, "b": None}, {"a": 2.5}], "data": {"x": 1}}
    assert json_facts("out", document, opaque=["data"]) == [
        "out $.version is 1",
        "out $ has version:number, rows:[], data:{}",
        "out $.rows[] has a:number, b",
    ]
