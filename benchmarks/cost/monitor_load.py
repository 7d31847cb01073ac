"""The monitor under load: a fleet of devices with the page open, then a day of ECG replayed fast.

    python benchmarks/cost/monitor_load.py [--devices 50] [--seconds 30] [--hours 24] [--only PART]

Each device is a process of the C runtime that samples simulated ECG at 360 Hz. A tap on each line
notes what the device sent and when. Chromium shows the overview, and notes the first animation
frame after each beat and event arrives. Then, as a baseline, a bare aiohttp relay passes the same
devices' bytes to an empty page: it decodes, checks, records and draws nothing. All of them share
the machine. Needs Linux and chromium.
"""

import argparse
import asyncio
import base64
import itertools
import json
import multiprocessing
import os
import selectors
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tty
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.request import urlopen

import numpy as np
from aiohttp import web
from playwright.sync_api import Browser, Page, sync_playwright

from beatwire.device import EVENT_KINDS, Results, load_model
from beatwire.device.reference.link.frames import Deframer, Frame, Kind
from beatwire.host.link import Adc, Gap, Signal, Started, StreamReader, launch, open_port
from beatwire.recordings import Recording, simulate, write_recording

FS = 360
LATENCY_BUDGET_MS = 250
GROWTH_BUDGET_MB = 5
SETTLE_S = 3
PATIENCE_S = 120
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
NOTE_ARRIVALS = """
window.arrivals = [];
window.WebSocket = class extends WebSocket {
  constructor(url) {
    super(url);
    this.addEventListener("message", ({ data }) => requestAnimationFrame(() => {
      const now = Date.now() / 1000;
      for (const { id, beats = [], events = [] } of JSON.parse(data).devices) {
        for (const [sample, label] of beats) arrivals.push([id, label, sample, now]);
        for (const { kind, start_s } of events) {
          arrivals.push([id, kind, Math.round(start_s * 360), now]);
        }
      }
    }));
  }
};
"""
RELAY_PAGE = """<!doctype html><script>
window.arrivals = [];
new WebSocket(`ws://${location.host}/live`).onmessage = ({ data }) =>
  requestAnimationFrame(() => arrivals.push([Date.now() / 1000, ...JSON.parse(data)]));
</script>"""

# Device, beat label or event kind, sample.
Key = tuple[str, str, int]


def ecg(seconds: int, seed: int) -> Recording:
    """Ectopic beats, and a run of VT every 20 s."""
    runs = [(start, start + 3.0, "vt") for start in range(8 + seed % 10, seconds - 5, 20)]
    return simulate(seconds, FS, seed, heart_rate=66 + seed % 25, episodes=runs).recording


class Tap:
    """A new port in line with a device's, which keeps what the device sent, and when."""

    def __init__(self, name: str, device_port: str) -> None:
        self.name = name
        self.chunks: list[tuple[float, bytes]] = []
        self.device = os.open(device_port, os.O_RDWR | os.O_NOCTTY)
        self.near, far = os.openpty()
        tty.setraw(far)
        os.set_blocking(self.near, False)
        self.port = os.ttyname(far)

    def pass_on(self, source: int) -> None:
        data = os.read(source, 2**16)
        if source == self.device:
            self.chunks.append((time.time(), data))
        with suppress(BlockingIOError):  # as on a UART, what is not read in time is lost
            os.write(self.near if source == self.device else self.device, data)

    def sent(self, until: float) -> tuple[bytes, dict[Key, float], int]:
        return decode(self.name, itertools.takewhile(lambda chunk: chunk[0] < until, self.chunks))


def decode(name: str, chunks: Iterable[tuple[float, bytes]]) -> tuple[bytes, dict[Key, float], int]:
    """Of the last stream in timed bytes: its samples, each result's time, and the frames lost."""
    deframer, reader = Deframer(), StreamReader()
    samples, times, lost = bytearray(), dict[Key, float](), 0
    for now, data in chunks:
        for update in reader.feed(deframer.feed(data)):
            if isinstance(update, Started):
                samples, times, lost = bytearray(), {}, 0
            elif isinstance(update, Signal):
                samples += update.samples.astype("<i2").tobytes()
            elif isinstance(update, Gap):
                lost += update.frames
            elif isinstance(update, Results):
                for label, at in zip(update.labels, update.samples, strict=True):
                    times[name, str(label), int(at)] = now
                for position, kind, _ in update.events[update.events["active"] > 0]:
                    times[name, EVENT_KINDS[kind], int(update.sample_at(position))] = now
    return bytes(samples), times, lost


@contextmanager
def tapping(taps: Sequence[Tap]) -> Iterator[None]:
    selector, stop = selectors.DefaultSelector(), threading.Event()
    for tap, end in itertools.product(taps, ("device", "near")):
        selector.register(getattr(tap, end), selectors.EVENT_READ, tap)

    def pass_on() -> None:
        while not stop.is_set():
            for key, _ in selector.select(0.1):
                key.data.pass_on(key.fd)

    thread = threading.Thread(target=pass_on)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def monitor(*words: object) -> Iterator[tuple["subprocess.Popen[str]", str]]:
    """Run `beatwire monitor`, and give its process and its page's address."""
    command = [sys.executable, "-m", "beatwire.host", "monitor", "--json", "--http-port", "0"]
    with subprocess.Popen(
        [*command, *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stderr
            yield process, next(line for line in process.stderr if "http://" in line).split()[-1]
        finally:
            process.terminate()


def bare_relay(listener: socket.socket, urls: dict[str, str]) -> None:
    """The least that a monitor could do: send each port's bytes to the page as they come."""

    async def page(request: web.Request) -> web.Response:
        return web.Response(text=RELAY_PAGE, content_type="text/html")

    async def live(request: web.Request) -> web.WebSocketResponse:
        line, waiting = web.WebSocketResponse(compress=False), asyncio.Queue[list[str]]()
        await line.prepare(request)

        def take(name: str, port: Any) -> None:
            waiting.put_nowait([name, base64.b64encode(port.read(2**16)).decode()])

        for name, url in urls.items():
            port = open_port(url)
            port.write(Frame(Kind.HELLO, 0, 1).encode())  # its answer lets `decode` join the stream
            asyncio.get_running_loop().add_reader(port.fileno(), take, name, port)
        while True:
            await line.send_json(await waiting.get())

    app = web.Application()
    app.add_routes([web.get("/", page), web.get("/live", live)])
    web.run_app(app, sock=listener, print=None)


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        program = shutil.which("chromium") or sys.exit("needs chromium on PATH")
        yield playwright.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)


def summaries(url: str) -> list[dict[str, Any]]:
    with urlopen(f"{url}devices") as response:
        return list(json.load(response)["devices"].values())


def usage(pid: int) -> tuple[float, float]:
    """CPU seconds so far, and resident MB."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    ticks, pages = int(fields[11]) + int(fields[12]), int(fields[21])
    return ticks / os.sysconf("SC_CLK_TCK"), pages * os.sysconf("SC_PAGE_SIZE") / 1e6


@dataclass(frozen=True)
class Span:
    """A measured stretch of time, and what one process used in it."""

    began: float
    ended: float
    core_share: float
    resident_mb: float
    stolen_share: float


def stolen_s() -> float:
    """How long a hypervisor has kept this machine's cores waiting."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def measure(pid: int, seconds: int) -> Span:
    time.sleep(SETTLE_S)
    began, cpu_before, stolen_before = time.time(), usage(pid)[0], stolen_s()
    time.sleep(seconds)
    ended, (cpu_after, resident) = time.time(), usage(pid)
    stolen = (stolen_s() - stolen_before) / (ended - began) / (os.cpu_count() or 1)
    time.sleep(SETTLE_S)
    return Span(began, ended, (cpu_after - cpu_before) / (ended - began), resident, stolen)


def print_delays(sent: dict[Key, float], shown: dict[Key, float], span: Span) -> float:
    """Gives the worse 99th percentile, in ms."""
    delays = {k: 1000 * (shown[k] - t) for k, t in sent.items() if t > span.began and k in shown}
    events = [ms for key, ms in delays.items() if key[1] in EVENT_KINDS]
    worst = 0.0
    for name, values in (("beats and events", list(delays.values())), ("events alone", events)):
        if not values:
            print(f"  no {name} came: give more --seconds")
            return np.inf
        median, p99, most = np.percentile(values, (50, 99, 100))
        worst = max(worst, p99)
        print(f"  {len(values)} {name}: median {median:.0f}, p99 {p99:.0f}, most {most:.0f} ms")
    print(f"  the hypervisor withheld {span.stolen_share:.0%} of the cores' time")
    return worst


def through_monitor(page: Page, taps: Sequence[Tap], seconds: int, folder: Path) -> bool:
    count, named = len(taps), [f"{tap.name}={tap.port}" for tap in taps]
    with monitor(*named, "--record", folder) as (process, url):
        page.add_init_script(NOTE_ARRIVALS)
        page.goto(url)
        page.get_by_text(f"{count} of {count} live").wait_for(timeout=1000 * PATIENCE_S)
        span = measure(process.pid, seconds)
        states, arrivals = summaries(url), page.evaluate("arrivals")
    shown = {(device, what, sample): now for device, what, sample, now in reversed(arrivals)}
    sent: dict[Key, float] = {}
    samples = unrecorded = frames = 0
    for tap in taps:
        signal, times, lost = tap.sent(span.ended)
        recorded = next(folder.glob(f"{tap.name}-*.dat")).read_bytes()
        samples, frames = samples + len(signal) // 2, frames + lost
        unrecorded += not recorded.startswith(signal)
        sent |= times
    unshown = len(sent.keys() - shown.keys())
    frames += sum(state["health"]["lost_frames"] for state in states)
    equal = sum(state["parity"]["state"] == "equal" for state in states)
    print(f"{count} devices at {FS} Hz for {seconds} s, recorded, with the overview open")
    print(f"  {samples} samples; records that differ from what was sent: {unrecorded}")
    print(f"  frames lost: {frames}; beats and events that never reached the page: {unshown}")
    print(f"  shadow parity equal on {equal} of {count}")
    worst = print_delays(sent, shown, span)
    print(f"  the monitor took {span.core_share:.0%} of one core, and {span.resident_mb:.0f} MB")
    return not (unrecorded or frames or unshown) and equal == count and worst < LATENCY_BUDGET_MS


def through_bare_relay(page: Page, taps: Sequence[Tap], seconds: int) -> None:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        arguments = listener, {tap.name: tap.port for tap in taps}
        process = multiprocessing.get_context("spawn").Process(target=bare_relay, args=arguments)
        process.start()
        try:
            assert process.pid
            page.goto(f"http://127.0.0.1:{listener.getsockname()[1]}/", timeout=1000 * PATIENCE_S)
            span = measure(process.pid, seconds)
            arrivals = json.loads(page.evaluate("JSON.stringify(arrivals)"))
        finally:
            process.kill()
            process.join()
    sent, shown = dict[Key, float](), dict[Key, float]()
    for tap in taps:
        chunks = ((now, base64.b64decode(text)) for now, name, text in arrivals if name == tap.name)
        shown |= decode(tap.name, chunks)[1]
        sent |= tap.sent(span.ended)[1]
    unshown = sum(t > span.began and key not in shown for key, t in sent.items())
    print("baseline: the same devices through a bare aiohttp relay, to an empty page")
    print(f"  beats and events that never reached the page: {unshown}")
    print_delays(sent, shown, span)
    print(f"  the relay took {span.core_share:.0%} of one core")


def fleet(folder: Path, count: int, seconds: int) -> bool:
    model = load_model()
    with ExitStack() as stack:
        browser = stack.enter_context(chromium())
        signals = [ecg(60, seed) for seed in range(count)]
        ports = [stack.enter_context(launch("c", model, Adc(s.samples, FS, 1000))) for s in signals]
        taps = [Tap(f"bed{number}", port) for number, port in enumerate(ports)]
        stack.enter_context(tapping(taps))
        with browser.new_page(viewport={"width": 1280, "height": 800}) as page:
            passed = through_monitor(page, taps, seconds, folder)
        with browser.new_page(viewport={"width": 1280, "height": 800}) as page:
            through_bare_relay(page, taps, seconds)
    return passed


def day(folder: Path, hours: float) -> bool:
    source = write_recording(ecg(600, 0), folder / "source")
    words = ["--replay", source, "--loop", "--speed", "max", "--seconds", hours * 3600]
    readings = []
    with monitor(*words, "--record", folder / "day") as (process, _):
        while process.poll() is None:
            recorded = sum(path.stat().st_size for path in folder.glob("day/*.dat")) / 2 / FS / 3600
            if recorded < hours:
                readings.append((recorded, *usage(process.pid)))
            time.sleep(0.1)
    times, cpu, resident = np.array(readings).T
    marks = hours * np.array([1, 6, 12, 18, 24]) / 24
    levels = np.interp(marks, times, resident)
    growth = resident[times >= marks[0]].max() - levels[0]
    print(f"{hours:g} h of ECG replayed, recorded and printed as JSON in {cpu[-1]:.0f} s of CPU")
    print("  " + ", ".join(f"{mb:.1f} MB at {h:g} h" for h, mb in zip(marks, levels, strict=True)))
    return process.returncode == 0 and bool(growth < GROWTH_BUDGET_MB)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--devices", type=int, default=50)
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--only", choices=("fleet", "day"))
    args = parser.parse_args()
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f} before the start")
    with tempfile.TemporaryDirectory() as folder:
        passed = args.only == "day" or fleet(Path(folder), args.devices, args.seconds)
        passed &= args.only == "fleet" or day(Path(folder), args.hours)
    print("within the budgets" if passed else "OVER A BUDGET")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
