"""How often each ONNX graph gives the device's answer, on the beats of real recordings."""

import argparse

import numpy as np

from beatwire.device import load_model, run
from beatwire.export.onnx.float_graph import float_labels
from beatwire.export.onnx.integer_graph import OnnxClassifier
from beatwire.recordings import find_recordings, read_recording


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*", default=["mitdb"], help="default: mitdb")
    parser.add_argument("--model", action="append", help="may be repeated (default: mlp and knn)")
    args = parser.parse_args()
    recordings = [read_recording(path) for path in find_recordings(args.recordings)]
    for name in args.model or ["mlp", "knn"]:
        model = load_model(name)
        beats = np.concatenate([run(r.samples, r.fs, model).beats for r in recordings])
        # Not beats["label"], which the rhythm stage changes in noise, VF and AF.
        expected = beats["scores"].argmax(1)
        scores, labels = OnnxClassifier(model).classify(beats["features"])
        inexact = np.sum((scores != beats["scores"]).any(1) | (labels != expected))
        same = float_labels(model, beats["features"]) == expected
        print(
            f"{name} {model.hash:08x}: {len(beats)} beats; the integer graph differs on {inexact}; "
            f"the float graph's label differs on {np.sum(~same)} ({same.mean():.3%} agree)"
        )


if __name__ == "__main__":
    main()
