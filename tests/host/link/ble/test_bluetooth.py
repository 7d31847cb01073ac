"""Real runtimes behind a real stack. Only MicroPython's `bluetooth` module is a stand-in."""

import json
import random
import threading
import time
from contextlib import contextmanager

import pytest
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason
from release.pins import STORED
from support.air import PASSKEY, SOURCES, Scanner, air, on_air
from support.boards import blank_board
from support.link import NEEDS_MICROPYTHON, ecg, shipped, until
from support.monitor import watching

from beatwire.device import Limits
from beatwire.host.link import Gap, PortError, Refused, Signal, StreamReader, connect
from beatwire.host.link.ble import port as ble_port
from beatwire.host.monitor import Port
from beatwire.host.monitor.sources import firmware
from beatwire.host.parity import verify
from beatwire.recordings import simulate

pytestmark = NEEDS_MICROPYTHON
each_kind = pytest.mark.parametrize("kind", ["c", "btstack", "nimble"])


@pytest.fixture
def room(tmp_path, request):
    with air(tmp_path, getattr(request, "param", 244)) as room:
        room.passkey = PASSKEY
        yield room


def away(wearable, seconds, supervision_s=0.2):
    on_air(wearable.leave(supervision_s))
    time.sleep(seconds)
    on_air(wearable.come_back())


@contextmanager
def wandering(wearable, seed, times=3):
    """It leaves after a random number of packets, so however fast this computer is."""
    rng, done = random.Random(seed), threading.Event()

    def wander():
        for _ in range(times):
            due = len(wearable.written) + rng.randint(1, 50)
            until(lambda due=due: len(wearable.written) >= due or done.is_set())
            if not done.is_set():
                away(wearable, rng.uniform(0, 0.3), rng.uniform(0, 0.3))

    (thread := threading.Thread(target=wander)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize("room", [20, 244], indirect=True)
@pytest.mark.parametrize(("kind", "native"), [("c", False), ("btstack", True), ("nimble", False)])
def test_bluetooth_parity_holds_through_disconnections(room, kind, native):
    wearable = room.wearable(kind, native=native)
    with wandering(wearable, f"{kind}{room.packet}"):
        (check,) = verify(ecg(30), wearable.url, seed=1, timeout_s=60).checks
    assert check.passed, str(check)
    assert wearable.drops == 3
    for sizes in (wearable.sent, wearable.written):
        assert min(room.packet, 100) <= max(sizes) <= room.packet


@pytest.mark.parametrize("room", [20], indirect=True)
@each_kind
def test_bluetooth_telemetry_has_parity_by_address(cli, room, kind):
    wearable = room.wearable(kind, speed=2)
    _, out, err = cli(
        "verify",
        "--telemetry",
        "--seconds=6",
        "--json",
        f"--target=ble://{wearable.address.lower()}",
    )
    (check,) = json.loads(out)["checks"]
    assert check["differences"] == 0 and check["beats"] > 3, out + err


@each_kind
def test_bluetooth_alarms_from_out_of_range_arrive_once_and_in_their_place(room, kind, monkeypatch):
    monkeypatch.setattr(firmware, "SILENCE_S", 1)
    scenes = [(70, 76, "vt"), (90, 200, "asystole")]
    recording = simulate(200, 250, seed=3, s_share=0, v_share=0, episodes=scenes).recording
    wearable = room.wearable(kind, recording=recording, speed=10)
    began = time.monotonic()
    with watching(Port(wearable.url)) as (monitor, heard):
        heard.wait_for_beats(3)
        # The run begins while the board still takes itself for connected.
        on_air(wearable.leave(max(0, began + 8 - time.monotonic())))
        time.sleep(max(0, began + 11 - time.monotonic()))
        heard.wait("alarm", kind="link_lost", active=True)
        assert not heard.of("event", kind="asystole")
        on_air(wearable.come_back())
        asystole = heard.wait("alarm", kind="asystole", active=True)
        heard.wait("alarm", kind="link_lost", active=False)
        away(wearable, 1.5)
        heard.wait("link", len(heard), state="live")
        summary = monitor.summaries()["patch"]
    (run,) = heard.of("event", kind="vt", active=False)
    assert asystole["start_s"] - run["start_s"] == pytest.approx(20, abs=5)
    assert len(heard.of("event", kind="asystole", active=True)) == 1
    assert {a["kind"]: a["active"] for a in summary["alarms"]}["asystole"]
    assert heard.of("event", kind="gap") and summary["health"]["missing_s"] > 20
    assert wearable.most_queued <= 12, "a Pico W would hold all of these on its heap"


@each_kind
def test_bluetooth_alarms_from_before_the_monitor_started_arrive_once(room, kind):
    recording = simulate(900, 250, s_share=0, v_share=0, episodes=[(15, 21, "vt")]).recording
    wearable = room.wearable(kind, recording=recording, speed=10)
    time.sleep(3)
    for is_news in (True, False):
        with watching(Port(wearable.url)) as (_, heard):
            heard.wait("parity", state="equal")
        assert bool(heard.of("alarm", kind="vt")) == is_news


@pytest.mark.parametrize("room", [20], indirect=True)
@each_kind
def test_bluetooth_too_slow_for_the_signal_stalls_neither_sampling_nor_alarms(room, kind):
    scenes = [(at, at + 6, "vt") for at in range(15, 290, 20)]
    recording = simulate(300, 250, s_share=0, v_share=0, episodes=scenes).recording
    wearable = room.wearable(kind, recording=recording, speed=5, interval_s=0.015, per_event=1)
    reader, updates = StreamReader(), []
    with connect(wearable.url, timeout_s=60) as session:
        began = time.monotonic()
        while time.monotonic() - began < 5 or not any(
            len(getattr(u, "events", ())) for u in updates
        ):
            updates += reader.feed(session.receive(0.1))
            assert time.monotonic() - began < 60
        elapsed_s, before = time.monotonic() - began, session.greeting.samples
        sampled = session.greet().samples - before
    assert sampled > 0.8 * 1250 * elapsed_s
    assert any(isinstance(u, Gap) for u in updates)
    assert 0 < sum(len(u.samples) for u in updates if isinstance(u, Signal)) < 0.7 * sampled
    assert wearable.most_queued <= 24


@each_kind
def test_bluetooth_carries_a_model(cli, room, kind):
    wearable = room.wearable(kind, allow_changes=kind == "btstack")
    with wandering(wearable, kind, 1):
        status, out, err = cli("deploy", "--port", wearable.url, "--model=knn", "--timeout=60")
    assert status == 0 and "model knn" in out, out + err
    status, _, err = cli("deploy", "--port", wearable.url, "--reinstall")
    assert status == 2 and "cable" in err


def test_bluetooth_without_pairing_changes_nothing_but_the_cable_does(cli, room):
    wearable = room.wearable("btstack")
    status, _, err = cli("deploy", "--port", wearable.url, "--model=knn")
    assert status == 2 and "--allow-changes" in err
    with connect(wearable.url) as session:
        with pytest.raises(Refused, match="over the air"):
            session.start_telemetry(limits=Limits(asystole_ms=30000))
        with pytest.raises(Refused):
            session.exit_to_repl()
        rng = random.Random(0)
        for kind in range(1, 64):
            session.port.write(bytes([0, rng.randrange(1, 20), kind]) + rng.randbytes(kind))
            time.sleep(0.002)
        session.port.write(b"\0\3\3")
        time.sleep(0.5)
        session.start_telemetry()
        device = session.greet()
        assert (device.model_hash, device.limits) == (shipped().hash, Limits())
    assert cli("deploy", "--port", wearable.board.port, "--model=knn")[0] == 0
    with connect(wearable.url) as session:
        assert session.greeting.model_hash == shipped("knn").hash


@pytest.mark.parametrize("passkey", [None, -1, 123456], ids=["unpaired", "no keys", "wrong key"])
def test_bluetooth_strangers_get_not_one_packet(room, passkey):
    wearable, room.passkey = room.wearable("nimble", speed=10), passkey
    with pytest.raises(PortError, match="must be paired"), connect(wearable.url):
        pass
    assert not wearable.sent and not wearable.written


def test_bluetooth_pairings_outlast_a_restart_and_guessing_is_cut_short(room):
    wearable = room.wearable("nimble")

    def connects(passkey):
        room.passkey = passkey
        try:
            with connect(wearable.url):
                return True
        except PortError as error:
            assert "must be paired" in str(error)
            return False

    assert connects(PASSKEY)
    owner = room.central
    until((wearable.flash / "beatwire/bonds.json").exists)
    wearable.board.power_cycle()
    room.new_computer()
    time.sleep(1)
    assert not any(map(connects, (1, 2, 3, PASSKEY)))
    room.central = owner
    assert connects(None)


def test_bluetooth_files_of_the_first_version_keep_their_name_passkey_and_bonds(room):
    stored = STORED / "radio-1"
    wearable = room.wearable("nimble", name="overwritten", files=stored)
    old, bonds = (folder / "bonds.json" for folder in (stored, wearable.flash / "beatwire"))
    with connect("ble://patch"):
        until(lambda: bonds.read_text() != old.read_text())
    before, after = (json.loads(path.read_text())["secrets"] for path in (old, bonds))
    assert len(after) > len(before) and all(row in after for row in before)


def test_bluetooth_pairing_closes_and_a_silent_stranger_is_dropped(room):
    wearable = room.wearable("nimble")
    on_air(room.central.connect(wearable.device.random_address))
    until(lambda: wearable.lookup and wearable.lookup.done())
    wearable.tell("later", 121)
    until(lambda: wearable.drops)
    with pytest.raises(PortError, match="within two minutes"), connect(wearable.url):
        pass


def test_bluetooth_is_put_on_and_taken_off_by_deploy(cli, room):
    radio = room.radio("nimble")
    with blank_board(radio.flash, "256k") as board:
        words = "deploy", "--port", board.port
        status, out, err = cli(
            *words, "--board", SOURCES / "wearable.py", "--bluetooth=ward-7-bed-12"
        )
        assert status == 0 and "ble://ward-7-bed-12" in out, out + err
        room.passkey = int(out.partition("passkey is ")[2][:6])
        assert "ble://ward-7-bed-12  Bluetooth" in cli("monitor")[1]
        with connect("ble://ward-7-bed-12") as session:
            assert session.greeting.name == "wearable"
        assert f"passkey is {room.passkey}" in cli(*words, "--bluetooth")[1]
        assert cli(*words, "--no-bluetooth")[0] == 0
        assert not list(radio.flash.glob("beatwire/*.json")) and "ble://" not in cli("monitor")[1]


def test_bluetooth_deploy_says_what_is_exposed_or_missing(cli, room):
    radio = room.radio("btstack")
    with blank_board(radio.flash, "256k") as board:
        words = "deploy", "--port", board.port
        assert "goes with --bluetooth" in cli(*words, "--allow-changes")[2]
        assert "no name" in cli(*words, "--bluetooth=Bed 2")[2]
        stand_in = (radio.flash / "bluetooth.py").rename(radio.flash / "aside")
        assert "no bluetooth module" in cli(*words, "--bluetooth")[2]
        assert not (radio.flash / "main.py").exists()
        stand_in.rename(radio.flash / "bluetooth.py")
        status, out, _ = cli(*words, "--bluetooth")
        assert status == 0 and "ANYONE IN RANGE can read the ECG" in out and "ble://bw-" in out


def test_bluetooth_namesakes_are_never_mixed_up(cli, room, monkeypatch):
    monkeypatch.setattr(ble_port, "FIND_S", 0.3)
    assert "not in range" in cli("verify", "--target=ble://patch")[2]
    monkeypatch.undo()
    first = room.wearable("c")
    with connect(first.url) as session:
        on_air(first.leave(0))
        second = room.wearable("c")
        time.sleep(1)
        assert session.port.absence and not second.written
        on_air(first.come_back())
        session.greet()
    until(lambda: first.advert)
    status, _, err = cli("verify", "--target", first.url)
    assert status == 2 and first.address in err and second.address in err
    assert f"ble://{second.address}" in cli("monitor")[1]


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (BleakBluetoothNotAvailableError("", Reason.NO_BLUETOOTH), "plug one in"),
        (BleakBluetoothNotAvailableError("", Reason.POWERED_OFF), "switch it on"),
        (BleakBluetoothNotAvailableError("", Reason.DENIED_BY_SYSTEM), "permission"),
        (FileNotFoundError(2, "No such file or directory"), "install bluez"),
        (
            BleakDBusError("org.freedesktop.DBus.Error.ServiceUnknown", ["org.bluez"]),
            "install bluez",
        ),
    ],
)
def test_bluetooth_that_cannot_be_used_says_what_to_do(cli, room, monkeypatch, error, advice):
    async def fail(_):
        raise error

    monkeypatch.setattr(Scanner, "start", fail)
    for words in (["verify", "--target=ble://a"], ["deploy", "--port=ble://a"], ["monitor"]):
        status, _, err = cli(*words)
        assert advice in err and (status == 2 or words == ["monitor"])
