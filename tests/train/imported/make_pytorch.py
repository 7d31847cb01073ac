"""Trains a beat classifier in PyTorch, and exports it as the `pytorch*.onnx` files beside this.

    beatwire features mitdb:ds1 --out ds1.npz
    pip install torch onnx onnxscript
    python make_pytorch.py ds1.npz

The beats and labels are those of the MIT-BIH Arrhythmia Database (Moody and Mark).
"""

import sys
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import nn

CLASSES = ["N", "S", "V"]


class Classifier(nn.Module):
    def __init__(self, features):
        super().__init__()
        self.register_buffer("mean", features.mean(0))
        self.register_buffer("scale", features.std(0))
        self.layers = nn.Sequential(
            nn.Linear(features.shape[1], 30),
            nn.BatchNorm1d(30),
            nn.ReLU(),
            nn.Dropout(0.3),
            nn.Linear(30, 13),
            nn.ReLU(),
            nn.Linear(13, len(CLASSES)),
        )

    def forward(self, features):
        return self.layers((features.view(features.size(0), -1) - self.mean) / self.scale)


def main():
    table = np.load(sys.argv[1])
    known = np.isin(table["labels"], CLASSES)
    features = torch.tensor(table["features"][known], dtype=torch.float32)
    targets = torch.tensor(np.searchsorted(CLASSES, table["labels"][known]))
    torch.manual_seed(0)
    network = Classifier(features)
    optimiser = torch.optim.Adam(network.parameters(), 2e-3, weight_decay=1e-3)
    for _ in range(10):
        for batch in torch.randperm(len(targets)).split(256):
            optimiser.zero_grad()
            nn.functional.cross_entropy(network(features[batch]), targets[batch]).backward()
            optimiser.step()

    whole, here = nn.Sequential(network, nn.Softmax(1)).eval(), Path(__file__).parent
    torch.onnx.export(whole, (features[:1],), here / "pytorch.onnx", external_data=False)
    # The older exporter spells the same network otherwise.
    torch.onnx.export(
        whole,
        (features[:1],),
        here / "pytorch-traced.onnx",
        dynamo=False,
        opset_version=13,
        input_names=["features"],
        dynamic_axes={"features": {0: "beats"}},
    )
    # The nodes' notes hold stack traces, with the paths of whoever runs this.
    model = onnx.load(here / "pytorch.onnx")
    for node in model.graph.node:
        del node.metadata_props[:]
    onnx.save(model, here / "pytorch.onnx")


if __name__ == "__main__":
    main()
