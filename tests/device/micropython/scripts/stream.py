"""Runs under MicroPython: streams samples.raw through the pipeline with the heap locked.

Arguments: step, seed of the chunk sizes, first tick. Records go to records.raw, each after a
byte for its kind. Prints the verdict.
"""

import sys

import micropython

from beatwire.model import Model
from beatwire.pipeline import Pipeline
from beatwire.serve import ModelFile


class Sink:
    def __init__(self, file):
        self.file = file

    def put(self, kind, record):
        self.file.write(kind)
        self.file.write(record)

    def beat(self, record):
        self.put(b"\0", record)

    def event(self, record):
        self.put(b"\1", record)

    def vitals(self, record):
        self.put(b"\2", record)

    def block(self, record):
        self.put(b"\3", record)


def stream(pipeline, source, chunk, seed):
    while True:
        seed = (seed * 75 + 74) % 65537
        count = source.readinto(chunk, 2 + 2 * (seed % (len(chunk) // 2))) // 2
        if not count:
            return pipeline.flush()
        pipeline.push(chunk, 0)
        pipeline.verdict()  # asking changes nothing
        pipeline.push(chunk, count)


def main(step, seed, first_tick):
    model = Model(ModelFile().read())
    chunk = bytearray(200)
    with open("samples.raw", "rb") as source, open("records.raw", "wb") as records:
        pipeline = Pipeline(model, Sink(records))
        pipeline.trace = True
        micropython.heap_lock()
        # The second stream, which overwrites the first, must owe nothing to it.
        for _ in range(2):
            source.seek(0)
            records.seek(0)
            assert pipeline.start(step) == 0
            pipeline.now = first_tick
            stream(pipeline, source, chunk, seed)
            verdict = pipeline.verdict()
        micropython.heap_unlock()
    print(verdict)


main(*map(int, sys.argv[1:]))
