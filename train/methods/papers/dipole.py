"""Three orthogonal leads with known beats, since no labelled three-lead data is at hand."""

import numpy as np
from scipy.spatial.transform import Rotation

from beatwire.recordings import Annotations, Recording
from beatwire.train.methods.measures.truth import LabelledRecording

FS = 250
COUNTS_PER_MV = 1000.0
ECTOPIC_SHARE = 0.12
# A beat is a heart vector made of Gaussian lobes: time and width in s, then x, y and z in mV.
NORMAL = np.array(
    [
        [-0.160, 0.022, 0.10, 0.05, 0.00],
        [-0.022, 0.008, -0.15, 0.10, 0.15],
        [0.000, 0.011, 1.20, 0.00, 0.00],
        [0.024, 0.010, -0.25, -0.25, 0.20],
        [0.260, 0.045, 0.28, 0.08, -0.05],
    ]
)
VENTRICULAR = np.array(
    [
        [0.000, 0.022, 1.30, 0.00, 0.00],
        [0.045, 0.020, -0.20, 0.40, 0.10],
        [0.270, 0.060, -0.40, -0.10, 0.00],
    ]
)


def simulate_three_leads(seconds: float, seed: int) -> LabelledRecording:
    """One made-up patient: a random heart axis and rate, with premature ventricular beats.

    Some patients' ectopic beats are barely wider or earlier than their normal ones.
    """
    random = np.random.default_rng(seed)
    times = np.arange(round(seconds * FS)) / FS
    axes = Rotation.from_quat(random.normal(size=(2, 4))).as_matrix()
    widths = random.uniform([0.85, 0.55], [1.3, 1.2])
    interval, coupling = random.uniform([0.6, 0.6], [1.1, 0.95])

    due = np.cumsum(random.normal(interval, 0.03, int(seconds / interval)))
    due = due[due < seconds - 0.5]
    ectopic = random.random(len(due)) < ECTOPIC_SHARE
    beats = due - ectopic * (1 - coupling) * interval
    signals = random.normal(0, 0.03, (3, len(times)))
    signals += 0.3 * np.sin(2 * np.pi * (0.25 * times + random.random((3, 1))))
    for at, kind in zip(beats, ectopic.astype(int), strict=True):
        lobes = (NORMAL, VENTRICULAR)[kind]
        near = slice(max(0, round((at - 0.3) * FS)), round((at + 0.6) * FS))
        waves = np.exp(
            -0.5 * (((times[near, None] - at) / widths[kind] - lobes[:, 0]) / lobes[:, 1]) ** 2
        )
        breath = Rotation.from_rotvec(random.normal(0, 0.06, 3)).as_matrix()
        signals[:, near] += random.normal(1, 0.06) * breath @ axes[kind] @ (waves @ lobes[:, 2:]).T

    counts = np.rint(signals * COUNTS_PER_MV).astype(np.int16)
    leads = [
        Recording(f"dipole{seed}", FS, samples, name, COUNTS_PER_MV)
        for name, samples in zip(("vx", "vy", "vz"), counts, strict=True)
    ]
    return LabelledRecording(
        leads, Annotations(FS, np.rint(beats * FS), np.where(ectopic, "V", "N"))
    )
