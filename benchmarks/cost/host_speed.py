"""CPU time on this computer: the whole pipeline beside sleepecg's beat detection alone."""

import argparse
import time
from collections.abc import Callable
from functools import partial

import sleepecg

from beatwire.device import load_model, run
from beatwire.recordings import find_recordings, read_recording


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*", default=["mitdb"], help="default: mitdb")
    args = parser.parse_args()
    models = {name: load_model(name) for name in ("mlp", "knn")}
    totals = dict.fromkeys([*models, "sleepecg"], 0.0)
    hours = 0.0
    for path in find_recordings(args.recordings):
        recording = read_recording(path)
        samples, fs = recording.samples, recording.fs
        hours += recording.seconds / 3600
        # Each gets its input ready in the type that it works in.
        rivals = {name: partial(run, samples, fs, m, runtime="c") for name, m in models.items()}
        rivals["sleepecg"] = partial(sleepecg.detect_heartbeats, samples.astype(float), fs)
        for name, work in rivals.items():
            totals[name] += min(cpu_seconds(work) for _ in range(3))
    print(f"{hours:.1f} h of ECG; CPU time, the best of three for each recording")
    for name, seconds in totals.items():
        print(f"{name:>9}: {seconds:.2f} s, {seconds / totals['sleepecg']:.2f} of sleepecg's")


if __name__ == "__main__":
    main()
