"""CPU time to sort three days of beats by shape, beside scikit-learn's k-means on the same beats.

The three days are mitdb record 208 repeated, with fresh noise so that no two beats are equal.
"""

import time

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from beatwire.train.methods import group_shapes, read_labelled
from beatwire.train.methods.measures.signals import cut_around

REPEATS = 144


def main() -> None:
    record = read_labelled("mitdb/208", 1)
    lead, random = record.leads[0], np.random.default_rng(0)
    length = len(lead.samples)
    signal = np.concatenate(
        [lead.samples + random.integers(-5, 6, length, np.int16) for _ in range(REPEATS)]
    )
    positions = (record.positions + length * np.arange(REPEATS)[:, None]).ravel()
    print(f"{len(positions)} beats in {len(signal) / lead.fs / 3600:.0f} hours")

    start = time.process_time()
    count = len(group_shapes(signal, lead.fs, positions).shapes)
    print(f"group_shapes: {time.process_time() - start:.1f} s, {count} shapes")

    start = time.process_time()
    windows = cut_around(signal, lead.fs, positions, 0.12)[:, ::3].astype(np.float32)
    KMeans(count, random_state=0).fit(windows - windows.mean(axis=1, keepdims=True))
    print(f"k-means, told that count: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
