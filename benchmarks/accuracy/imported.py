"""How far imported and taught models agree with their originals on DS2, and how they score."""

import tempfile
from pathlib import Path

import numpy as np
from sklearn.ensemble import RandomForestClassifier

from beatwire.device import Model
from beatwire.train import beat_features, evaluate, from_onnx, teach
from beatwire.train.beats.feature_file import write_features
from beatwire.train.beats.feature_table import feature_table
from beatwire.train.imported.agreement import with_agreement
from beatwire.train.imported.onnx_file import read_onnx
from beatwire.train.imported.onnx_network import DenseGraph

EXPORTS = Path(__file__).resolve().parents[2] / "tests" / "train" / "imported"


def show(name: str, model: Model, rows: np.ndarray, answers: np.ndarray) -> None:
    agreement = with_agreement(model, rows, answers).card["agreement"]
    print(f"{name:38}{100 * agreement:6.2f}  {evaluate('mitdb:ds2', model).beats}", flush=True)


def main() -> None:
    rows = feature_table("mitdb:ds2", read_labels=False).features
    for name, classes in (("pytorch", ["N", "S", "V"]), ("keras", ["N", "V"])):
        path = EXPORTS / f"{name}.onnx"
        answers = np.array(classes)[DenseGraph(read_onnx(path)).predict(rows)]
        for beats in ("mitdb:ds1", ""):
            model = from_onnx(path, beats, classes=classes)
            show(f"{name}, rounded on {beats or 'simulated beats'}", model, rows, answers)

    forest = RandomForestClassifier(random_state=0).fit(*beat_features("mitdb:ds1")[:2])
    table = feature_table(["mitdb:ds1", "svdb"], read_labels=False)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "taught.npz")
        write_features(table._replace(labels=forest.predict(table.features)), path)
        show("a forest's pupil, on DS1 and svdb", teach(path), rows, forest.predict(rows))


if __name__ == "__main__":
    main()
