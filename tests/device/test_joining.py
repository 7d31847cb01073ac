import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.device import LABELS, run
from beatwire.device.joining import join_leads
from beatwire.device.spans import inside, outside, overlaps, shared, union
from beatwire.recordings import NO_SIGNAL, simulate, write_annotations, write_recording

FS = 360
WEARER = simulate(180, FS, seed=2, s_share=0, v_share=0)
GRID = np.arange(-2, 70)
spans = st.lists(st.tuples(st.integers(0, 50), st.integers(1, 12)), max_size=6).map(
    lambda rows: union([np.array([(a, a + n) for a, n in rows], np.int64).reshape(-1, 2)])
)


def spoilt(start_s, end_s, value=None, samples=WEARER.recording.samples):
    samples = samples.copy()
    samples[start_s * FS : end_s * FS] = samples[start_s * FS] if value is None else value
    return samples


def kinds(results):
    return {episode.kind for episode in results.episodes}


@given(spans, spans)
def test_spans_behave_as_sets(ours, theirs):
    a, b = inside(GRID, ours), inside(GRID, theirs)
    assert (inside(GRID, union([ours, theirs])) == a | b).all()
    assert (inside(GRID, shared(ours, outside(theirs))) == a & ~b).all()
    assert overlaps(ours, theirs).tolist() == [b[x + 2 : y + 2].any() for x, y in ours]


@pytest.mark.parametrize("hole", [(60, 63), (60, 70), (60, 100, NO_SIGNAL)])
def test_a_hole_in_one_lead_is_filled_from_the_other(hole):
    first, whole = run(spoilt(*hole), FS), run(WEARER.recording.samples, FS)
    assert kinds(first) & {"pause", "asystole", "lead_off", "unreadable"}
    joined = join_leads([first, whole])
    assert not kinds(joined)
    # The step at the end of a flat line may cost the beat beside it. After a long gap the
    # templates start anew, which may move a mark by a sample.
    off = np.abs(joined.samples[:, None] - whole.samples).min(1)
    assert np.mean(off <= (hole[-1] == NO_SIGNAL)) > 0.99
    assert len(whole.beats) - len(joined.beats) in (0, 1)


@pytest.mark.parametrize("other", ["agrees", "is off", "is flat"])
def test_a_true_asystole_stays(other):
    samples = simulate(120, FS, episodes=[(60, 68, "asystole")]).recording.samples
    second = {
        "agrees": -samples,
        "is off": spoilt(50, 80, NO_SIGNAL, samples),
        "is flat": 0 * samples,
    }[other]
    first = run(samples, FS)
    assert "asystole" in kinds(first)
    assert join_leads([first, run(second, FS)]).episodes == first.episodes


def test_a_fault_in_the_second_lead_changes_nothing():
    whole = run(WEARER.recording.samples, FS)
    joined = join_leads([whole, run(spoilt(60, 70), FS), run(spoilt(20, 90, NO_SIGNAL), FS)])
    assert not kinds(joined) and np.array_equal(joined.beats, whole.beats)


def leads_that_differ():
    """The V beats of a bigeminy are in the second lead, and look nearly normal in the first."""
    wearer = simulate(60, FS, s_share=0, v_share=0, episodes=[(20, 40, "bigeminy")])
    second = run(wearer.recording.samples, FS)
    beats, is_v = second.beats.copy(), second.labels == "V"
    beats["label"][is_v], beats["scores"][is_v] = 0, [200, 0, 0, -2000, -2000]
    return replace(second, beats=beats, events=second.events[:0]), second


def test_a_v_that_shows_in_one_lead_is_a_v_and_makes_its_patterns():
    first, second = leads_that_differ()
    joined = join_leads([first, second])
    assert list(joined.labels) == list(second.labels) and "V" not in first.labels
    assert joined.episodes == second.episodes and kinds(joined) == {"bigeminy"}


def test_a_poor_lead_counts_for_little():
    first, second = leads_that_differ()
    second = replace(second, vitals=second.vitals.copy())
    second.vitals["quality"] = 20
    assert "V" not in join_leads([first, second]).labels


def test_no_beat_is_s_inside_the_af_of_another_lead():
    plain = simulate(120, FS, seed=2, s_share=0.1, v_share=0).recording.samples
    fibrillating = simulate(120, FS, seed=2, episodes=[(10, 120, "af")]).recording.samples
    other = run(fibrillating, FS)
    other.beats["label"] = LABELS.index("S")
    joined = join_leads([run(spoilt(60, 100, NO_SIGNAL, plain), FS), other])
    (af,) = (episode for episode in joined.episodes if episode.kind == "af")
    times = joined.samples / FS
    assert set(joined.labels[(times > af.start_s) & (times < af.end_s)]) == {"N"}


def test_the_three_commands_take_all_leads(cli, tmp_path):
    first = replace(WEARER.recording, lead="II", samples=spoilt(60, 70))
    breath = replace(first, lead="Resp", samples=np.arange(len(first.samples), dtype=np.int16))
    record = tmp_path / "wearer"
    write_recording([first, replace(WEARER.recording, lead="V1"), breath], record)
    write_annotations(WEARER.annotations, f"{record}.atr")
    beats = len(WEARER.annotations.beats())
    for lead, is_whole in (("II", False), ("all", True)):
        figures = json.loads(cli("report", record, "--lead", lead, "--json")[1])
        assert (figures.get("joined_leads") == ["V1"]) == is_whole == (not figures["episodes"])
        assert cli("analyze", record, "--lead", lead, "--out", tmp_path / lead)[0] == 0
        found = (tmp_path / lead / "wearer.beats.csv").read_text().count("\n") - 1
        assert (abs(found - beats) <= 1) == is_whole
        scores = json.loads(cli("evaluate", record, "--lead", lead, "--start", 5, "--json")[1])
        assert (scores["gross"]["beats"]["qrs"]["sensitivity"] > 99) == is_whole
    status, _, error = cli("verify", record, "--lead", "all", "--target", "c")
    assert status == 2 and "one of: II, V1" in error


def test_the_dropout_in_record_208_is_no_pause(cli, data):
    # `mlp` finds the second lead unreadable just there, so it cannot speak.
    one, both = (
        json.loads(cli("report", "mitdb/208", "--model", "mlp-2", "--json", *flags)[1])
        for flags in ((), ("--lead", "all"))
    )
    assert "pause" in one["episodes"] and "pause" not in both["episodes"]
    for figures in (one, both):
        assert figures["ectopy"]["V"]["pairs"] == figures["episodes"]["couplet"]["count"]
