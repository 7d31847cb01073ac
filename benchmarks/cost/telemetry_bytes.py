"""Bytes on the wire for each second of ECG, with the signal and with events only."""

import argparse

from beatwire.device import load_model
from beatwire.device.reference.link.frames import Frame, Kind
from beatwire.host.link import Adc, Ended, Send, StreamReader, connect, launch
from beatwire.host.link.session import Session
from beatwire.recordings import open_recording


def bytes_a_second(session: Session, send: Send, seconds: float) -> float:
    """Counts every frame of one stream, framing and greetings included."""
    session.start_telemetry(send)
    fs = session.greeting.fs or 0
    reader, frames = StreamReader(), list[Frame]()
    while sum(frame.kind == Kind.VITALS for frame in frames) * 0.85 < seconds:
        frames += [frame for frame in session.receive(0.2) if frame.stream == session.stream]
    session.stop()
    frames += session.receive()
    ended = reader.feed(frames)[-1]
    assert isinstance(ended, Ended)
    numbers = [frame.number for frame in frames if frame.kind >= Kind.SIGNAL]
    assert numbers == list(range(len(numbers))), "frames were lost"
    return sum(len(frame.encode()) for frame in frames) / (ended.samples / fs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*", default=["mitdb/100", "mitdb/208"])
    parser.add_argument("--target", default="qemu-m0", help="default: qemu-m0")
    parser.add_argument("--seconds", type=float, default=120, help="default: 120")
    args = parser.parse_args()
    for source in args.recordings:
        reader = open_recording(source)
        recording = reader.read(0, round(min(args.seconds, reader.seconds) * reader.fs))
        adc = Adc(recording.samples, recording.fs, speed=10)
        with launch(args.target, load_model(), adc) as port, connect(port) as session:
            signal = bytes_a_second(session, Send.SIGNAL, args.seconds)
            events = bytes_a_second(session, Send.EVENTS_ONLY, args.seconds)
        print(f"{recording.name}: {signal:.0f} B/s with the signal, {events:.0f} B/s events only")


if __name__ == "__main__":
    main()
