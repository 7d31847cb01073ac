import numpy as np
import pytest

from beatwire.recordings import (
    NO_SIGNAL,
    Recording,
    RecordingError,
    find_recordings,
    read_leads,
    read_recording,
    write_recording,
)

R, L, F, C1 = np.random.default_rng(0).integers(-500, 500, (4, 1000)) / 1000
LEADS = {"I": L - R, "II": F - R, "III": F - L, "V1": C1 - (R + L + F) / 3}
LEADS |= {"aVR": R - (L + F) / 2, "aVL": L - (R + F) / 2, "aVF": F - (R + L) / 2}


def record(folder, signals):
    """Each signal with a gain and a zero of its own."""
    leads = [
        Recording("a", 250, np.rint(mv * 2000 * n + n).astype(np.int16), name, 2000 * n, n)
        for n, (name, mv) in enumerate(signals.items(), 1)
    ]
    return write_recording(leads, folder / "a")


@pytest.mark.parametrize("pair", [("I", "II"), ("III", "I"), ("aVF", "aVL")])
def test_any_two_limb_leads_give_the_rest(tmp_path, pair):
    path = record(tmp_path, {f"ECG {name}": LEADS[name] for name in pair})
    for name in LEADS.keys() - {"V1"}:
        np.testing.assert_allclose(read_recording(path, name).millivolts(), LEADS[name], atol=1e-3)
    with pytest.raises(RecordingError, match=f"no lead 'V1'.*ECG {pair[0]}"):
        read_recording(path, "V1")


def test_electrode_potentials_give_limb_and_chest_leads(tmp_path):
    path = record(tmp_path, {"RA": R, "LA": L, "LL": F, "C1": C1})
    for lead, (name, expected) in zip(read_leads(path, list(LEADS)), LEADS.items(), strict=True):
        assert lead.lead == name
        np.testing.assert_allclose(lead.millivolts(), expected, atol=1e-3)
    assert read_recording(path).lead == "II"


def test_a_gap_in_one_lead_is_a_gap_in_what_is_derived(tmp_path):
    (tmp_path / "a.csv").write_text("I,II\n1,2\n,3\n2,7\n")
    assert read_recording(tmp_path / "a.csv", "III", 250).samples.tolist() == [1, NO_SIGNAL, 5]


@pytest.mark.parametrize(
    ("names", "default"),
    [
        (["V5", "MLII"], "MLII"),
        (["PLETH", "V", "III"], "V"),
        (["ECG HR", "ECG1", "ECG2"], "ECG1"),
        (["chest", "back"], "chest"),
    ],
)
def test_the_default_lead(tmp_path, names, default):
    assert read_recording(record(tmp_path, dict.fromkeys(names, R))).lead == default


def test_derived_leads_match_those_that_ptbdb_recorded(data, tmp_path):
    (path,) = find_recordings("ptbdb")
    two = write_recording(read_leads(path, ["I", "II"]), tmp_path / "two")
    for name in ("III", "aVR", "aVL", "aVF"):
        derived, recorded = (read_recording(source, name).millivolts() for source in (two, path))
        np.testing.assert_allclose(derived, recorded, atol=0.002)
