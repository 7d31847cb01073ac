"""How many times faster than real time the pipeline runs in MicroPython, beside its peers.

All times are CPU times, with start-up taken off. The heap is locked.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from beatwire.device import Model, load_model, run
from beatwire.device.reference.results import sample_step
from beatwire.export.micropython.compiling import RUNTIME_FOLDER, compile_module, compile_runtime
from beatwire.export.micropython.pack import pack
from beatwire.recordings import Recording, read_recording

SCRIPT = """
import sys, micropython
from beatwire.model import Model
from beatwire.pipeline import Pipeline

class Sink:
    beats = 0
    def beat(self, record): self.beats += 1
    def event(self, record): pass
    def vitals(self, record): pass

def main(step, passes):
    sink, chunk, file = Sink(), bytearray(64), open("samples.raw", "rb")
    pipeline = Pipeline(Model(open("model.bwm", "rb").read()), sink)
    sink.beats = 0
    micropython.heap_lock()
    for _ in range(passes):
        sink.beats = file.seek(0)
        pipeline.start(step)
        while size := file.readinto(chunk):
            pipeline.push(chunk, size >> 1)
        pipeline.flush()
    micropython.heap_unlock()
    print(sink.beats)

main(int(sys.argv[1]), int(sys.argv[2]))
"""


def as_for_boards() -> dict[str, bytes]:
    """Viper kernels and bytecode; the build for a PC makes machine code of both."""
    sources = pack(RUNTIME_FOLDER).items()
    return {f"{name}.mpy": compile_module(text, name, "x64") for name, text in sources}


def micropython_seconds(files: dict[str, bytes], recording: Recording, model: Model) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "beatwire").mkdir()
        for name, data in files.items():
            (folder / "beatwire" / name).write_bytes(data)
        (folder / "main.py").write_text(SCRIPT)
        (folder / "model.bwm").write_bytes(model.to_bytes(card=False))
        (folder / "samples.raw").write_bytes(recording.samples.astype("<i2").tobytes())

        def timed(passes: int) -> tuple[float, str]:
            arguments = ["main.py", str(sample_step(recording.fs)), str(passes)]
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            command = [sys.executable, "-P", "-m", "micropython_unix", *arguments]
            printed = subprocess.check_output(command, cwd=folder, text=True)
            after = resource.getrusage(resource.RUSAGE_CHILDREN)
            return sum(after[:2]) - sum(before[:2]), printed

        (idle, _), (busy, beats) = timed(0), timed(3)
    if int(beats) != len(run(recording.samples, recording.fs, model).beats):
        sys.exit(f"MicroPython found {beats.strip()} beats, which is not what C finds")
    return (busy - idle) / 3


def host_seconds(runtime: str, recording: Recording, model: Model) -> float:
    before = time.process_time()
    run(recording.samples, recording.fs, model, runtime=runtime)
    return time.process_time() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", nargs="?", default="mitdb/208")
    recording = read_recording(parser.parse_args().recording)
    for name in ("mlp", "knn"):
        model = load_model(name)
        seconds = {
            "MicroPython, native module": micropython_seconds(
                compile_runtime("x64", native=True), recording, model
            ),
            "MicroPython, built for a PC": micropython_seconds(
                compile_runtime("x64"), recording, model
            ),
            "MicroPython, built as for a board": micropython_seconds(
                as_for_boards(), recording, model
            ),
            "NumPy reference": host_seconds("reference", recording, model),
            "C": host_seconds("c", recording, model),
        }
        for runtime, spent in seconds.items():
            print(f"{name}  {runtime:34} {recording.seconds / spent:9,.0f} times real time")


if __name__ == "__main__":
    main()
