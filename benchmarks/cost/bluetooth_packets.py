"""Bytes and packets a second over Bluetooth, for both telemetry modes and both packet sizes.

MicroPython samples at 250 Hz in real time behind the tests' virtual controllers, with a connection
interval of 30 ms. The counts do not depend on a radio; what one can carry does.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from support.air import air

from beatwire.host.link import Gap, Send, StreamReader, connect
from beatwire.host.monitor.sources.firmware import WITH_SIGNAL
from beatwire.recordings import read_recording

SECONDS = 30


def main() -> None:
    source = read_recording("mitdb/208")
    samples = resample_poly(source.samples - source.zero, 25, 36).astype(np.int16)
    for packet in (20, 244):
        with tempfile.TemporaryDirectory() as folder, air(Path(folder), packet) as room:
            recording = replace(source, fs=250, samples=samples)
            wearable = room.wearable("btstack", recording=recording, interval_s=0.03, per_event=4)
            for name, send in (("signal", WITH_SIGNAL), ("events", Send.EVENTS_ONLY)):
                with connect(wearable.url) as session:
                    session.start_telemetry(send)
                    session.receive()
                    reader, until = StreamReader(), time.monotonic() + SECONDS
                    session.greet()
                    wearable.sent.clear()
                    wearable.written.clear()
                    gaps = 0
                    while time.monotonic() < until:
                        gaps += sum(isinstance(u, Gap) for u in reader.feed(session.receive(0.1)))
                    sent, back = wearable.sent[:], len(wearable.written)
                print(
                    f"{packet:3} B, {name}: {sum(sent) / SECONDS:4.0f} B/s, "
                    f"{len(sent) / SECONDS:4.1f} packets/s, {back / SECONDS:3.1f} back, {gaps} gaps"
                )


if __name__ == "__main__":
    main()
