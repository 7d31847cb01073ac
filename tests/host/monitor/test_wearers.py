"""Wearers are never mixed up, and each has their own settings."""

import json
import math
import unicodedata
from pathlib import Path

import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from support.monitor import calm, eventful, play, sampling, watching

from beatwire.device import Limits, load_model, save_model
from beatwire.host.monitor import Monitor, Port, Replay
from beatwire.host.monitor.names import address_id, name_id
from beatwire.recordings import read_recording, write_recording

ALIKE = [
    "палата",
    "койка",
    "病床",
    "Zoë",
    "Zoé",
    "a b",
    "a_b",
    "a/b",
    "a\nb",
    "a\tb",
    "device",
    "_",
    "-",
]
ALIKE += ["x" + "long" * 20, "y" + "long" * 20]


def ids(*names):
    return list(Monitor([Port(f"/none/{n}", name) for n, name in enumerate(names)]).channels)


def test_an_id_depends_on_its_own_name_alone_and_is_shared_with_none():
    together = ids(*ALIKE)
    assert together == [ids(name)[0] for name in ALIKE] == ids(*ALIKE[::-1])[::-1]
    assert len(set(together)) == len(ALIKE)


@given(st.text(max_size=60))
def test_every_id_is_plain_and_is_no_other_names(name):
    id = name_id(name)
    assert id.replace("-", "_").join("aa").isidentifier() and id.isascii() and len(id) <= 48
    assert id == name_id(unicodedata.normalize("NFD", name))
    assert id == unicodedata.normalize("NFC", name) or name_id(id) != id


def test_plain_names_ports_and_host_names_keep_their_ids():
    assert ids("anna", "Bed-3_a", "208") == ["anna", "Bed-3_a", "208"]
    ports = Port("/dev/cu.usbmodem1"), Port("socket://board.local:23")
    assert list(Monitor(ports).channels) == ["cu_usbmodem1", "socket_board_local_23"]
    assert address_id("pi.local") == "pi_local"
    assert address_id("палата") != address_id("койка")


def test_a_name_given_twice_takes_no_other_names_id():
    assert ids("a", "a", "a-2") == ["a", "a-3", "a-2"]
    with pytest.raises(ValueError, match="too alike"):
        Monitor([Port("/x/a.b"), Port("/x/a_b")])


def test_records_and_messages_carry_the_name(tmp_path):
    _, heard = play(Replay(eventful("койка 2"), math.inf), record=tmp_path)
    assert {message["name"] for message in heard} == {"койка 2"} and heard.of("alarm")
    record = heard.of("record")[0]["path"]
    assert "# name койка 2" in Path(f"{record}.hea").read_text("utf-8").splitlines()
    assert wfdb.rdrecord(record).sig_len == len(read_recording(record).samples)


def test_the_configuration_file_gives_each_wearer_limits_and_a_model(cli, tmp_path):
    write_recording(calm(), tmp_path / "calm")
    save_model(load_model("knn"), tmp_path / "own.bwm")
    (tmp_path / "ward.toml").write_text(
        """version = 1
        [wearers."Анна"]
        replay = "calm"
        model = "own.bwm"
        bradycardia = 120
        [wearers.ben]
        replay = "calm"
        """,
        "utf-8",
    )
    words = ("--speed", "max", "--json", "--no-page", "--tachycardia", 150, "--model", "mlp-1")
    status, out, _ = cli("monitor", "--config", tmp_path / "ward.toml", *words)
    messages = [json.loads(line) for line in out.splitlines()]
    models = {m["name"]: Path(m["model"]).name for m in messages if m["type"] == "stream"}
    assert (status, models) == (0, {"Анна": "own.bwm", "ben": "mlp-1"})
    alarms = {(m["name"], m["kind"]) for m in messages if m["type"] == "alarm"}
    assert alarms == {("Анна", "bradycardia")}


def test_firmware_gets_its_wearers_limits_and_another_model_is_an_alarm():
    limits = Limits(bradycardia_bpm=120, tachycardia_bpm=150)
    with sampling(calm(), 10) as url, watching(Port(url, model="knn", limits=limits)) as (_, heard):
        assert (
            "holds mlp, not this wearer's knn" in heard.wait("alarm", kind="wrong_model")["detail"]
        )
        heard.wait("alarm", kind="bradycardia")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[wearers.a", "is not TOML"),
        ("", "names no wearer"),
        ("version = 2", "has version 2"),
        ("pause = 3\n[wearers.a]", "'pause' outside a wearer"),
        ("wearers.a = 1", "wearer 'a': it is no section"),
        ("[wearers.a]", "wearer 'a': it has no port"),
        ("[wearers.a]\nbradicardia = 4", "no setting 'bradicardia'"),
        ("[wearers.a]\nport = 3", "give text in quotes"),
        ("[wearers.a]\nvt_beats = 3.5", "whole number"),
        ("[wearers.a]\npause = true", "number above 0"),
        ("[wearers.a]\nport = 'x'\nreplay = 'y'", "both a port and a replay"),
        ("[wearers.a]\nport = 'x'\nbradycardia = 500", "wearer 'a': bradycardia is 500; use 20 to"),
        ("[wearers.a]\nport = 'x'\nmodel = 'none.bwm'", "wearer 'a': there is no model file"),
        ("[wearers.a]\nport = 'x'\n[wearers.b]\nport = 'x'", "x is given twice"),
    ],
)
def test_a_bad_configuration_file_is_explained(cli, tmp_path, text, complaint):
    (tmp_path / "ward.toml").write_text(text)
    status, _, err = cli("monitor", "--config", tmp_path / "ward.toml")
    assert status == 2 and complaint in err, err
