"""`beatwire data`, against a server on this machine."""

import hashlib
import json
import posixpath
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from beatwire.recordings import read_recording, simulate, write_recording
from beatwire.recordings.databases import fetch
from beatwire.train.scoring import ptbxl


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.removeprefix("/mitdb/1.0.0/")
        self.server.asked.append(name)
        if name not in self.server.files:
            return self.send_error(404)
        content = self.server.files[name]
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        is_dropped = name in self.server.drop_once and self.server.asked.count(name) == 1
        self.wfile.write(content[:9] if is_dropped else content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    for seed, name in enumerate(("100", "101", "old/100")):
        write_recording(simulate(2, seed=seed).recording, tmp_path / "site" / name)
    paths = (tmp_path / "site").rglob("*.*")
    files = {p.relative_to(tmp_path / "site").as_posix(): p.read_bytes() for p in paths}
    files |= {"RECORDS": b"100\n101\n", "100.xws": b"viewer", "docs/intro.htm": b"text"}
    sums = (f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items())
    files["SHA256SUMS.txt"] = "".join(sums).encode()
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.asked, server.drop_once = files, [], ()
        server.folder = tmp_path / "data" / "mitdb"
        monkeypatch.setattr(fetch, "PHYSIONET", f"http://127.0.0.1:{server.server_port}")
        server.waits = []
        monkeypatch.setattr(fetch, "time", SimpleNamespace(sleep=server.waits.append))
        monkeypatch.delenv("BEATWIRE_MIRROR", raising=False)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("BEATWIRE_DATA", str(server.folder.parent))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_database_is_fetched_once_and_mended_later(cli, server):
    assert cli("data", "fetch", "mitdb")[0] == 0
    names = sorted(path.name for path in server.folder.iterdir())
    assert names == ["100.dat", "100.hea", "101.dat", "101.hea", "RECORDS"]
    assert read_recording("mitdb/100").samples.tolist() == simulate(2).recording.samples.tolist()
    (server.folder / "101.dat").write_bytes(b"damaged")
    again = json.loads(cli("data", "fetch", "mitdb", "--json")[1])
    assert (again["downloaded"], again["kept"]) == (1, 4)
    assert json.loads(cli("data", "list", "--json")[1])["records"]["mitdb"] == 2


def test_some_records_from_a_mirror_that_drops_a_connection(cli, server, monkeypatch):
    server.drop_once = ["101.dat"]
    mirror = fetch.PHYSIONET
    monkeypatch.setattr(fetch, "PHYSIONET", f"{mirror}/elsewhere")
    assert cli("data", "fetch", "mitdb", "--records", "101", "--mirror", mirror)[0] == 0
    assert (server.folder / "101.dat").read_bytes() == server.files["101.dat"]
    assert "100.dat" not in server.asked
    assert server.waits == [1]


@pytest.mark.parametrize(
    ("database", "folder", "sums"),
    [
        ("cinc2017", "/challenge-2017/1.0.0/training/", "../SHA256SUMS.txt"),
        ("cinc2017", "/challenge-2017/1.0.0/training/", "SHA256SUMS"),
        ("cinc2015", "/challenge-2015/1.0.0/training/", "../SHA256SUMS.txt"),
    ],
)
def test_a_challenge_keeps_its_sums_in_either_place(cli, server, database, folder, sums):
    own = {name: server.files[name] for name in ("100.hea", "100.dat")}
    inner = "training/" * sums.startswith("..")
    listing = "".join(f"{hashlib.sha256(own[name]).hexdigest()}  {inner}{name}\n" for name in own)
    own[sums] = listing.encode()
    server.files = {posixpath.normpath(folder + name): content for name, content in own.items()}
    assert cli("data", "fetch", database)[0] == 0
    assert (read_recording(f"{database}/100").seconds, server.waits) == (2, [])


def test_ptbxl_comes_at_100_hz_with_its_statements(cli, server, tmp_path):
    leads = [replace(simulate(2, 100).recording, lead=lead) for lead in ("III", *ptbxl.LEADS)]
    for name in ("records100/00000/00001_lr", "records500/00000/00001_hr"):
        write_recording(leads, tmp_path / "ptbxl" / name)
    (tmp_path / "ptbxl" / "ptbxl_database.csv").write_text(
        "patient_id,scp_codes,extra_beats,strat_fold,filename_lr\n"
        "7.0,\"{'PVC': 100.0, 'SR': 0.0}\",VES,3,records100/00000/00001_lr\n"
        "8.0,\"{'SR': 0.0}\",,3,records100/00000/00002_lr\n"
    )
    paths = (tmp_path / "ptbxl").rglob("*.*")
    own = {path.relative_to(tmp_path / "ptbxl").as_posix(): path.read_bytes() for path in paths}
    listing = "".join(f"{hashlib.sha256(own[name]).hexdigest()} {name}\n" for name in own)
    own["SHA256SUMS.txt"] = listing.encode()
    server.files = {f"/ptb-xl/1.0.3/{name}": content for name, content in own.items()}
    assert cli("data", "fetch", "ptbxl")[0] == 0
    assert not [name for name in server.asked if "records500" in name]
    ((name, told),) = ptbxl.read_statements().items()
    assert (name, told.patient, told.has_v, told.is_sinus) == ("00001_lr", "7", True, True)
    for lead in ptbxl.read_record(name):
        assert (lead.samples == read_recording(f"ptbxl/{name}", lead.lead).samples).all()


def test_a_wrong_file_is_not_kept_and_its_record_does_not_appear(cli, server):
    server.files["100.dat"] = b"something else"
    status, _, error = cli("data", "fetch", "mitdb")
    assert (status, "100.dat: the file does not match" in error) == (2, True)
    assert server.waits == [1, 3]
    assert {path.name for path in server.folder.iterdir()} <= {"RECORDS", "101.dat"}


def test_a_listing_cannot_write_outside_the_folder(cli, server):
    server.files["SHA256SUMS.txt"] += b"0" * 64 + b" ../100.hea\n"
    assert "outside its folder" in cli("data", "fetch", "mitdb")[2]


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["mit"], "choose from mitdb"), (["svdb"], "404"), (["mitdb:paced"], "no record 102")],
)
def test_what_is_not_there_is_named(cli, server, words, cause):
    status, _, error = cli("data", "fetch", *words)
    assert (status, cause in error) == (2, True)
