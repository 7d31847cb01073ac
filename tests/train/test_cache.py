"""A step of the recipe is made again when, and only when, something that it reaches has changed."""

import pytest

from beatwire.train.examples import motion, splice
from beatwire.train.rhythm.groups import GROUPS
from beatwire.train.shipped import cache
from beatwire.train.shipped.cache import fingerprint, kept


def changed_by(monkeypatch, module, name, value):
    before = {name: fingerprint(group.make) for name, group in GROUPS.items()}
    monkeypatch.setattr(module, name, value)
    return {name for name, group in GROUPS.items() if fingerprint(group.make) != before[name]}


def test_a_constant_changes_just_the_groups_that_reach_it(monkeypatch):
    assert changed_by(monkeypatch, motion, "_LOWEST_READABLE_HZ", 1) == {"coarse"}
    spliced = changed_by(monkeypatch, splice, "_FEWEST_BEATS", 1)
    assert spliced >= {"spliced", "long af", "clinic runs"} and "motion" not in spliced


def test_no_two_groups_share_a_key():
    assert len({fingerprint(group.make) for group in GROUPS.values()}) == len(GROUPS)


@pytest.mark.parametrize("change", [None, "data"])
def test_a_step_is_kept_for_its_arguments_and_its_data(tmp_path, monkeypatch, change):
    monkeypatch.setenv("BEATWIRE_BUILD", str(tmp_path))
    monkeypatch.setattr(cache, "_data", lambda: "some records")
    calls = []

    class Counter:
        def __call__(self, number):
            calls.append(number)
            return [number]

        __name__ = "square"

    step = kept()(Counter())
    assert (step(2), step(3), step.is_kept(2), step.is_kept(4)) == ([2], [3], True, False)
    if change:
        monkeypatch.setattr(cache, "_data", lambda: "more records")
    assert step(2) == [2]
    assert calls == ([2, 3, 2] if change else [2, 3])
    assert len(list((tmp_path / "recipe").glob("*/*"))) == 2
