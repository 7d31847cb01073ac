"""The page of `beatwire evaluate`."""

from collections import defaultdict
from os import PathLike

import numpy as np

from beatwire.device import LABELS
from beatwire.host.display import alarm_notes
from beatwire.host.display.words import clock
from beatwire.host.report.drawing.pages import write_page
from beatwire.host.report.drawing.strips import Beats, Strip, start_around, strip
from beatwire.recordings import Annotations
from beatwire.recordings.formats.all_leads import open_leads
from beatwire.train.scoring.beats import BeatScore
from beatwire.train.scoring.evaluation import CLASS_NOTE, Evaluation, RecordEvaluation
from beatwire.train.scoring.matching import MATCH_WINDOW_S

WORST_RECORDS = 5
KINDS_OF_ERROR = 6
RECORDS_PER_KIND = 2
MOST_LEADS = 3
# The last row and column of a confusion matrix stand for "no beat".
_CLASSES = (*LABELS, "")


def write_evaluation_page(
    evaluation: Evaluation,
    path: str | PathLike[str],
    lead: str | None = None,
    fs: float | None = None,
) -> None:
    """Write the scores, the worst records and example errors as one self-contained HTML file.

    The examples are read from the recordings, with the `lead` and `fs` given to `evaluate`.
    """
    scored = [(record, record.beats) for record in evaluation.records if record.beats]
    worst = sorted(scored, key=lambda pair: -_errors(pair[1]).sum())[:WORST_RECORDS]
    gross = _errors(evaluation.beats)
    examples: dict[str, list[Strip]] = defaultdict(list)
    for cell in _commonest(gross, KINDS_OF_ERROR):
        ranked = sorted(scored, key=lambda pair: -pair[1].confusion[cell])
        for rank, (record, score) in enumerate(ranked[:RECORDS_PER_KIND]):
            if rank == 0 or score.confusion[cell] >= gross[cell] / 10:
                examples["-".join(map(str, cell))].append(
                    _example(record, cell, gross[cell], lead, fs)
                )
    write_page(
        path,
        "evaluation.html",
        evaluation=evaluation,
        note=CLASS_NOTE,
        alarm_notes=alarm_notes,
        window_ms=1000 * MATCH_WINDOW_S,
        errors=gross,
        worst=[
            (record, errors.sum(), [(_name(cell), errors[cell]) for cell in _commonest(errors, 2)])
            for record, score in worst
            if (errors := _errors(score)).any()
        ],
        examples=examples,
    )


def _errors(score: BeatScore) -> np.ndarray:
    return score.confusion - np.diag(score.confusion.diagonal())


def _commonest(errors: np.ndarray, most: int) -> list[tuple[int, int]]:
    order = np.argsort(-errors, axis=None, kind="stable")[:most].tolist()
    return [cell for index in order if errors[cell := divmod(index, len(errors))]]


def _name(cell: tuple[int, int]) -> str:
    true, found = (_CLASSES[index] for index in cell)
    return (
        f"{true} called {found}"
        if true and found
        else f"missed {true}"
        if true
        else f"false {found}"
    )


def _beats(annotations: Annotations) -> Beats:
    beats = annotations.beats()
    return beats.times, beats.labels


def _example(
    record: RecordEvaluation, cell: tuple[int, int], total: int, lead: str | None, fs: float | None
) -> Strip:
    pairs = record.pairs
    assert pairs is not None
    true, found = (_CLASSES[index] for index in cell)
    times = pairs.times[(pairs.reference_labels == true) & (pairs.test_labels == found)]
    time_s, name = times[len(times) // 2], _name(cell)
    return strip(
        name[0].upper() + name[1:],
        f"record {record.name} at {clock(time_s)}; it holds {len(times):,} of the {total:,}",
        open_leads(record.path, lead, fs)[:MOST_LEADS],
        start_around(time_s, record.seconds),
        {"true": _beats(record.reference), "found": _beats(record.test)},
        (time_s - 0.12, time_s + 0.12),
    )
