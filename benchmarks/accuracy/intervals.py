"""Wave limits and intervals against the cardiologists' marks in ludb and qtdb, beside NeuroKit2.

python benchmarks/accuracy/intervals.py [--half tuning] [--no-peer]

Records alternate between a tuning half, on which the thresholds were chosen, and the half that is
reported. Both methods get the device's beats. Each marked beat is compared with the measurement of
its 30 s stretch; for NeuroKit2 that is the median over the stretch's normal beats.
"""

import argparse
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np

from beatwire.device import Results, load_model, run
from beatwire.host.measurements.intervals import (
    RESTING_MS,
    ST_AFTER_J_MS,
    WINDOW_S,
    measure_intervals,
)
from beatwire.recordings import (
    Annotations,
    Recording,
    find_recordings,
    read_annotations,
    read_leads,
)

LIMITS = ("p_onset", "p_end", "qrs_onset", "qrs_end", "t_onset", "t_end")
SPANS = {"PR": (0, 2), "QRS": (2, 3), "QT": (2, 5)}
PEER_KEYS = ("P_Onsets", "P_Offsets", "R_Onsets", "R_Offsets", "T_Onsets", "T_Offsets")
PEER_METHODS = ("dwt", "prominence")


@dataclass
class Case:
    """One lead. `truth` has a row of limits for each of `marked`, in ms from that device beat."""

    recording: Recording
    results: Results
    marked: np.ndarray
    truth: np.ndarray


def marked_beats(marks: Annotations) -> Iterator[tuple[int, list[float]]]:
    """Each QRS peak, and the six limits around it in samples."""
    symbols = ["", *marks.symbols.tolist(), ""]
    samples = [0, *marks.samples.tolist(), 0]
    waves = [
        (
            symbols[at],
            samples[at],
            samples[at - 1] if symbols[at - 1] == "(" else np.nan,
            samples[at + 1] if symbols[at + 1] == ")" else np.nan,
        )
        for at in range(1, len(symbols) - 1)
        if symbols[at] in ("p", "N", "t")
    ]
    none = ("", 0, np.nan, np.nan)
    for before, wave, after in zip([none, *waves], waves, [*waves[1:], none], strict=False):
        if wave[0] == "N":
            p = before if before[0] == "p" and wave[1] - before[1] < 0.5 * marks.fs else none
            t = after if after[0] == "t" and after[1] - wave[1] < 0.7 * marks.fs else none
            yield wave[1], [*p[2:], *wave[2:], *t[2:]]


def cases(database: str, half: str) -> Iterator[Case]:
    model = load_model()
    for path in find_recordings(database)[half != "tuning" :: 2]:
        for lead in read_leads(path):
            marks = read_annotations(path, lead.lead.lower() if database == "ludb" else "q1c")
            results = run(lead.samples, lead.fs, model)
            found, normal = results.samples, results.labels == "N"
            marked, truth = [], []
            for peak, limits in marked_beats(marks):
                near = np.flatnonzero(normal & (np.abs(found - peak) < 0.15 * lead.fs))
                if len(near):
                    marked.append(found[near[0]])
                    truth.append((np.array(limits) - marked[-1]) * 1000 / lead.fs)
            if marked:
                yield Case(lead, results, np.array(marked), np.array(truth))


def ours(case: Case) -> np.ndarray:
    """A row for each marked beat: the six limits, then the ST level in µV."""
    results, fs = case.results, case.recording.fs
    rows = np.full((len(case.marked), len(LIMITS) + 1), np.nan)
    for each in measure_intervals(
        case.recording, results.samples, results.labels, results.episodes
    ):
        limits = np.array(list(asdict(each.limits).values()), float)
        for index in np.flatnonzero(
            (case.marked / fs >= each.start_s) & (case.marked / fs < each.end_s)
        ):
            # Averaging may have moved a mark from one peak of the QRS to another.
            shifts = (each.beat.samples - case.marked[index]) * 1000 / fs
            shift = shifts[np.abs(shifts).argmin()]
            rows[index] = [*limits + (shift if abs(shift) < 100 else 0), 1000 * (each.st_mv or 0)]
    return rows


def peer(case: Case, method: str) -> np.ndarray:
    import neurokit2

    lead, results = case.recording, case.results
    rows = np.full((len(case.marked), len(LIMITS) + 1), np.nan)
    stretch_of = (case.marked / lead.fs // WINDOW_S).astype(int)
    size = round(WINDOW_S * lead.fs)
    for stretch in np.unique(stretch_of):
        signal = np.nan_to_num(lead.millivolts()[stretch * size :][:size])
        peaks = results.samples - stretch * size
        inside = (peaks > lead.fs / 2) & (peaks < len(signal) - lead.fs / 2)
        peaks, normal = peaks[inside], results.labels[inside] == "N"
        clean = neurokit2.ecg_clean(signal, round(lead.fs))
        # It expects upright R waves.
        clean *= np.sign(np.median(clean[peaks]))
        try:
            waves = neurokit2.ecg_delineate(clean, peaks, round(lead.fs), method=method)[1]
            places = np.array([waves[f"ECG_{key}"] for key in PEER_KEYS], float)
            limits = np.nanmedian((places - peaks)[:, normal], axis=1) * 1000 / lead.fs
        except (ValueError, IndexError, ZeroDivisionError):
            continue
        rows[stretch_of == stretch, :-1] = limits
    return rows


def true_st(case: Case) -> np.ndarray:
    """Each beat's ST level in µV, read from the raw signal at the marked limits."""
    signal, fs = case.recording.millivolts(), case.recording.fs

    def level(from_ms: np.ndarray, width_ms: float) -> np.ndarray:
        offsets = (from_ms[:, None] + np.linspace(0, width_ms, 9)) * fs / 1000
        return np.interp(case.marked[:, None] + offsets, np.arange(len(signal)), signal).mean(1)

    resting = level(case.truth[:, 2] - RESTING_MS[0], RESTING_MS[0] - RESTING_MS[1])
    return 1000 * (level(case.truth[:, 3] + ST_AFTER_J_MS - 8, 16) - resting)


def figures(rows: np.ndarray) -> dict[str, np.ndarray]:
    spans = {name: rows[:, end] - rows[:, start] for name, (start, end) in SPANS.items()}
    return dict(zip(LIMITS, rows.T, strict=False)) | spans | {"ST (µV)": rows[:, -1]}


def report(database: str, half: str, methods: tuple[str, ...]) -> None:
    leads = list(cases(database, half))
    truth = figures(np.vstack([np.column_stack([c.truth, true_st(c)]) for c in leads]))
    if database == "ludb":  # its headers scale every lead to a span of 1 mV
        del truth["ST (µV)"]
    print(f"\n{database}, {half} half: {len(leads)} leads, {len(truth['QRS'])} marked normal beats")
    print("error in ms: mean ± SD, median size (share of the marked waves that were measured)")
    no_p_wave = np.concatenate([[np.isnan(c.truth[:, 0]).all()] * len(c.truth) for c in leads])
    table = defaultdict(list)
    for method in methods:
        started = time.process_time()
        found = figures(
            np.vstack([ours(c) if method == "beatwire" else peer(c, method) for c in leads])
        )
        table[""].append(f"{method} ({time.process_time() - started:.0f} s CPU)")
        for name, true in truth.items():
            errors = (found[name] - true)[np.isfinite(true)]
            known = errors[np.isfinite(errors)]
            table[name].append(
                f"{known.mean():+z.1f} ± {known.std():.0f}, {np.median(np.abs(known)):.0f} "
                f"({len(known) / len(errors):.0%})"
                if len(known)
                else "-"
            )
        if no_p_wave.any():
            table["false P"].append(f"{np.isfinite(found['p_onset'][no_p_wave]).mean():.0%}")
    for name, cells in table.items():
        print(f"{name:12}" + "".join(f"{cell:>26}" for cell in cells))


def main() -> None:
    parser = argparse.ArgumentParser(description="Wave limits against ludb and qtdb.")
    parser.add_argument("--half", choices=("reported", "tuning"), default="reported")
    parser.add_argument("--no-peer", action="store_true", help="leave NeuroKit2 out")
    args = parser.parse_args()
    warnings.simplefilter("ignore")  # NeuroKit2 warns of every wave that it misses
    for database in ("ludb", "qtdb"):
        report(database, args.half, ("beatwire", *(() if args.no_peer else PEER_METHODS)))


if __name__ == "__main__":
    main()
