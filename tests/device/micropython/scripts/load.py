"""Runs under MicroPython: prints the hash of each model in models.raw, or why it is refused."""

import gc

from beatwire.model import Model, ModelError

with open("models.raw", "rb") as file:
    while size := file.read(4):
        gc.collect()
        try:
            print(Model(file.read(int.from_bytes(size, "little"))).hash)
        except ModelError as error:
            print(error.code, error)
