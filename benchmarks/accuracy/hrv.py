"""HRV from the device's beats against HRV from the annotated beats, on mitdb DS2.

    python benchmarks/accuracy/hrv.py

The peer is NeuroKit2 from the raw signal: its own peaks with its own artefact correction. Only
records whose annotated intervals are at least 80% NN count, as the report warns of the others.
"""

import warnings

import neurokit2
import numpy as np

from beatwire.device import load_model, run
from beatwire.host.measurements.hrv import heart_rate_variability, tachogram
from beatwire.recordings import find_recordings, read_annotations, read_recording
from beatwire.train.scoring.episodes import annotated_episodes

PEER_KEYS = {"mean_nn_ms": "MeanNN", "sdnn_ms": "SDNN", "rmssd_ms": "RMSSD"}
FIGURES = (*PEER_KEYS, "sdann_ms", "lf_ms2", "hf_ms2")


def main() -> None:
    warnings.simplefilter("ignore")
    model, rows = load_model(), []
    for path in find_recordings("mitdb:ds2"):
        lead, marks = read_recording(path), read_annotations(path)
        beats, rhythms = marks.beats(), annotated_episodes(marks, lead.seconds)
        truth = heart_rate_variability(tachogram(beats.samples, beats.labels, lead.fs, rhythms))
        if (truth.nn_percent or 0) < 80:
            continue
        found = run(lead.samples, lead.fs, model)
        ours = heart_rate_variability(
            tachogram(found.samples, found.labels, lead.fs, found.episodes)
        )
        fs = round(lead.fs)
        clean = neurokit2.ecg_clean(lead.millivolts(), fs)
        theirs = neurokit2.hrv_time(neurokit2.ecg_peaks(clean, fs, correct_artifacts=True)[1], fs)
        peer = {name: theirs[f"HRV_{key}"].item() for name, key in PEER_KEYS.items()}
        rows.append([[side.get(f) for f in FIGURES] for side in (vars(truth), vars(ours), peer)])
    values = np.array(rows, float)
    errors = 100 * np.abs(values[:, 1:] / values[:, :1] - 1)
    print(
        f"{len(rows)} records; error in %: median (worst)\n{'':12}{'beatwire':>16}{'NeuroKit2':>16}"
    )
    for name, sides in zip(FIGURES, errors.T, strict=True):
        cells = (
            "-" if np.isnan(e).all() else f"{np.nanmedian(e):.1f} ({np.nanmax(e):.1f})"
            for e in sides
        )
        print(f"{name:12}" + "".join(f"{cell:>16}" for cell in cells))


if __name__ == "__main__":
    main()
