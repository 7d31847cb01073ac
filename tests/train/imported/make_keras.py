"""Trains a V detector in Keras, and exports it as `keras.onnx` beside this.

It takes the table of `make_pytorch.py`, and needs `pip install tensorflow-cpu tf2onnx`.
"""

import sys
from pathlib import Path

import keras
import numpy as np
from keras import layers

table = np.load(sys.argv[1])
features = table["features"].astype(np.float32)
keras.utils.set_random_seed(0)
network = keras.Sequential(
    [
        keras.Input(features.shape[1:]),
        layers.BatchNormalization(),
        layers.Dense(9),
        layers.BatchNormalization(),
        layers.ReLU(),
        layers.Dropout(0.2),
        layers.Dense(1, "sigmoid"),
    ]
)
network.compile("adam", "binary_crossentropy")
network.fit(features, table["labels"] == "V", 256, epochs=5, verbose=0)
network(features[:1])
network.export(Path(__file__).with_name("keras.onnx"), format="onnx")
