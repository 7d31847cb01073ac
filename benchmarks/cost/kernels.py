"""Instructions for one classification: our MLP and kNN kernels beside emlearn's C.

Both get the shipped weights or prototypes, and the same beats. The kNN's projection is left out on
both sides, as emlearn has none. emlearn is built at -O2 and -Os, with the M4's FPU, and its better
build counts. Its MLP is in floats: in 0.23 the fixed-point one is not implemented.
Needs emlearn, gcc-arm-none-eabi and libnewlib-arm-none-eabi.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import emlearn
import numpy as np
from emlearn.neighbors import c_generate_neighbors
from emlearn.net import c_generate_net_loadable
from numpy.typing import NDArray

from beatwire.device import Model, load_model, run
from beatwire.device.reference.model.classify import classify, forward
from beatwire.host.firmware.cost import CPUS
from beatwire.host.firmware.images import BARE, BOARDS, PROCESSORS, build_image
from beatwire.host.firmware.machine import Machine
from beatwire.host.firmware.tools import require, run_tool
from beatwire.recordings import read_recording

OURS = """
#include "beatwire.h"
#include "model_data.h"
static bw_model model;
int8_t input[BW_FEATURE_COUNT];
int16_t scores[BW_LABEL_COUNT];
int start(void) { return bw_model_load(&model, bw_model_data, sizeof bw_model_data); }
int push(void) { return bw_classify(&model, input, scores); }
"""
FPU = {"cortex-m0": [], "cortex-m4": ["-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]}
# A peer's C source, and its input for each beat.
Peer = tuple[str, NDArray[np.generic]]


def mlp_peer(model: Model, features: NDArray[np.int8]) -> Peer:
    weights = [layer.weights.T / 2**layer.shift for layer in model.layers]
    biases = [layer.bias / 2**layer.shift for layer in model.layers]
    activations = ["relu"] * (len(weights) - 1) + ["identity"]
    code = c_generate_net_loadable(activations, weights, biases, prefix="net")
    code += f"""
float input[{features.shape[1]}];
int push(void) {{ return eml_net_predict(&net, input, {features.shape[1]}); }}
"""
    return code, features.astype("<f4")


def knn_peer(model: Model, points: NDArray[np.int8]) -> Peer:
    knn = model.prototypes
    assert knn
    count, width = knn.points.shape
    code = c_generate_neighbors(knn.points, knn.labels, knn.neighbours, prefix="knn")
    call = f"eml_neighbors_predict(&knn, input, {width}, distances, {count}, &label)"
    code += f"""
int16_t input[{width}];
static EmlNeighborsDistanceItem distances[{count}];
int push(void) {{ int16_t label = -1; {call}; return label; }}
"""
    return code, points.astype("<i2")


def measure(machine: Machine, inputs: NDArray[np.generic]) -> tuple[float, NDArray[np.int64]]:
    """The mean count of instructions, and the labels."""
    counts, labels = [], []
    for row in inputs:
        machine.write("input", row.tobytes())
        labels.append(machine.call("push"))
        counts.append(machine.instructions)
    return float(np.mean(counts)), np.array(labels)


def ours(cpu: str, model: Model, folder: Path) -> Machine:
    board = folder / "kernels"
    board.mkdir(exist_ok=True)
    (board / "main.c").write_text(OURS)
    (board / "memory.ld").write_text((BOARDS / "meter" / "memory.ld").read_text())
    machine = Machine(build_image(cpu, board, model.to_bytes(card=False)), cpu)
    assert machine.call("start") == 0
    return machine


def theirs(cpu: str, source: str, level: str, folder: Path) -> Machine:
    (folder / "peer.c").write_text(f"{source}\nvoid start(void) {{}}\n")
    flags = [*PROCESSORS[cpu].flags, *FPU[cpu], level, f"-I{emlearn.includedir}", "-w"]
    linking = ["-nostartfiles", "-specs=nano.specs", "-specs=nosys.specs", "-Wl,--gc-sections"]
    script = [f"-L{BARE}", "-T", str(BOARDS / "meter" / "memory.ld"), "-Wl,--defsym=end=bss_end"]
    command = [PROCESSORS[cpu].compiler, *flags, "-ffunction-sections", *linking, *script]
    run_tool([*command, "peer.c", "-lm", "-o", "peer.elf"], folder)
    return Machine(folder / "peer.elf", cpu)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", nargs="?", default="mitdb/208", help="default: mitdb/208")
    parser.add_argument("--beats", type=int, default=40, help="spread over it (default: 40)")
    args = parser.parse_args()
    require("this benchmark", "arm-none-eabi-gcc")
    recording, mlp, knn = read_recording(args.recording), load_model("mlp"), load_model("knn")
    beats = run(recording.samples, recording.fs, mlp).beats
    features = beats["features"][np.linspace(0, len(beats) - 1, args.beats).astype(int)]
    assert knn.prototypes
    points = forward(knn.layers, features)[:, : knn.prototypes.points.shape[1]].astype(np.int8)
    knn = replace(knn, layers=())
    cases = [(mlp, features, mlp_peer(mlp, features)), (knn, points, knn_peer(knn, points))]
    with tempfile.TemporaryDirectory() as name:
        for model, inputs, (source, rows) in cases:
            for cpu in CPUS:
                count, labels = measure(ours(cpu, model, Path(name)), inputs)
                assert np.array_equal(labels, classify(model, inputs).argmax(1))
                print(f"{model.kind} on {cpu}: beatwire {count:,.0f}")
                counts = []
                for level in ("-O2", "-Os"):
                    other, answers = measure(theirs(cpu, source, level, Path(name)), rows)
                    counts.append(other)
                    same = np.mean(answers == labels)
                    print(f"  emlearn {level}: {other:,.0f}, {same:.0%} same labels")
                print(f"  beatwire takes {count / min(counts):.2f} of emlearn's best")


if __name__ == "__main__":
    main()
