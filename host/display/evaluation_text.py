"""An evaluation as text for a terminal."""

from beatwire.device import LABELS
from beatwire.train.scoring.beats import BeatScore
from beatwire.train.scoring.evaluation import CLASS_NOTE, Evaluation
from beatwire.train.scoring.matching import MATCH_WINDOW_S
from beatwire.train.scoring.table import table

_BEAT_HEADINGS = ("beats", "missed", "false", "QRS Se", "+P", "V", "Se", "+P", "S", "Se", "+P")
_RHYTHM_HEADINGS = ("episodes", "reported", "Se", "+P", "seconds", "Se", "+P")


def format_evaluation(evaluation: Evaluation) -> str:
    """The method, a row for each record, and the gross figures."""
    sections = (_method, _records, _confusion, _offsets, _rhythms)
    return "\n\n".join(filter(None, (section(evaluation) for section in sections)))


def _method(evaluation: Evaluation) -> str:
    return (
        f"Scores of {evaluation.subject}, from {evaluation.start_s:g} s on.\n"
        f"Beats match within {MATCH_WINDOW_S * 1000:g} ms; VF is left out; Se and +P are in %.\n"
        f"{CLASS_NOTE}"
    )


def _figures(score: BeatScore | None) -> list[object]:
    if score is None:
        return [None] * len(_BEAT_HEADINGS)
    qrs = score.qrs
    row: list[object] = [qrs.found + qrs.missed, qrs.missed, qrs.false]
    row += [qrs.sensitivity, qrs.predictivity]
    for counts in (score.of("V"), score.of("S")):
        row += [counts.found + counts.missed, counts.sensitivity, counts.predictivity]
    return row


def _records(evaluation: Evaluation) -> str:
    rows = [[record.name, *_figures(record.beats)] for record in evaluation.records]
    return table([["record", *_BEAT_HEADINGS], *rows, ["gross", *_figures(evaluation.beats)]])


def _confusion(evaluation: Evaluation) -> str:
    *matrix, false = evaluation.beats.confusion.tolist()
    rows: list[list[object]] = [["true \\ found", *LABELS, "missed", "Se", "+P"]]
    for label, row in zip(LABELS, matrix, strict=True):
        counts = evaluation.beats.of(label)
        rows.append([label, *row, counts.sensitivity, counts.predictivity])
    return table([*rows, ["false", *false[:-1], None, None, None]])


def _offsets(evaluation: Evaluation) -> str:
    score = evaluation.beats
    if score.median_offset_ms is None:
        return ""
    return (
        f"R marks: median offset {score.median_offset_ms:+.1f} ms, "
        f"median distance {score.median_distance_ms:.1f} ms"
    )


def _rhythms(evaluation: Evaluation) -> str:
    """A kind that the reference never marks is not scored: its authors may not use it."""
    rows = []
    unmarked = []
    for kind, score in evaluation.rhythms.items():
        if score.annotated:
            counts = [score.annotated, score.reported]
            by_episode = [score.episode_sensitivity, score.episode_predictivity]
            by_duration = [score.duration_sensitivity, score.duration_predictivity]
            rows.append([kind, *counts, *by_episode, round(score.annotated_s), *by_duration])
        elif score.reported:
            unmarked.append(f"{kind} {score.reported}")
    lines = [table([["rhythm", *_RHYTHM_HEADINGS], *rows])] if rows else []
    if unmarked:
        lines.append(
            f"Reported, but of a kind that the reference never marks: {', '.join(unmarked)}"
        )
    return "\n".join(lines)
