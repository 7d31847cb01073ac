"""An evaluation as text for a terminal."""

import textwrap

from beatwire.device import LABELS
from beatwire.host.display import alarm_notes
from beatwire.train.scoring.beats import BeatScore
from beatwire.train.scoring.evaluation import CLASS_NOTE, Evaluation
from beatwire.train.scoring.matching import MATCH_WINDOW_S
from beatwire.train.scoring.table import table

_WIDTH = 100
_BEAT_HEADINGS = ("beats", "missed", "false", "QRS Se", "+P", "V", "Se", "+P", "S", "Se", "+P")
_RHYTHM_HEADINGS = ("episodes", "reported", "Se", "+P", "seconds", "Se", "+P")


def format_evaluation(evaluation: Evaluation) -> str:
    """The method, a row for each annotated record, and the gross figures."""
    of_beats = (_method, _records, _confusion, _offsets, _rhythms, _false_alarms)
    sections = (*(of_beats if evaluation.records else [_subject]), _alarms, _verdicts)
    return "\n\n".join(filter(None, (section(evaluation) for section in sections)))


def _subject(evaluation: Evaluation) -> str:
    return f"Scores of {evaluation.subject}, on whole records, in %."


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
    for kind, score in evaluation.rhythms.items():
        if score.annotated:
            counts = [score.annotated, score.reported]
            by_episode = [score.episode_sensitivity, score.episode_predictivity]
            by_duration = [score.duration_sensitivity, score.duration_predictivity]
            rows.append([kind, *counts, *by_episode, round(score.annotated_s), *by_duration])
    return table([["rhythm", *_RHYTHM_HEADINGS], *rows]) if rows else ""


def _paragraphs(*parts: str) -> str:
    return "\n".join(filter(None, parts))


def _wrapped(*sentences: str) -> str:
    return _paragraphs(*(textwrap.fill(sentence, _WIDTH) for sentence in sentences))


def _false_alarms(evaluation: Evaluation) -> str:
    if evaluation.false_alarms is None:
        return ""
    rows = [
        [kind, count.judged, count.false, count.judged_s / 3600, count.per_day]
        for kind, count in evaluation.false_alarms.items()
        if count.judged_s
    ]
    return _paragraphs(
        table([["event", "reported", "false", "hours", "false a day"], *rows]) if rows else "",
        _wrapped(alarm_notes.not_judged(evaluation.false_alarms)),
    )


def _alarms(evaluation: Evaluation) -> str:
    if evaluation.alarms is None:
        return ""
    rows = [[kind, *score.to_dict().values()] for kind, score in evaluation.alarms.items()]
    records = evaluation.alarm_records
    return _paragraphs(
        table([["alarm", "TP", "FN", "FP", "TN", "score"], *rows]),
        _wrapped(alarm_notes.SCORE, alarm_notes.limits(records), alarm_notes.lost(records)),
    )


def _verdicts(evaluation: Evaluation) -> str:
    score = evaluation.verdicts
    if score is None:
        return ""
    af = score.af_event
    event: list[list[object]] = [
        ["by record", "found", "missed", "false", "Se", "+P", "F1"],
        ["af event", *af.to_dict().values(), af.f1],
    ]
    if score.confusion is None:
        return f"{table(event)}\n{alarm_notes.NO_VERDICT}"
    rows = [[true, *row.values(), score.of(true).f1] for true, row in score.confusion.items()]
    confusion = table([["true \\ verdict", *score.confusion, "F1"], *rows])
    mean = table([["Mean F1 of normal, af and other:", score.mean_f1]])
    return f"{confusion}\n{mean}\n\n{table(event)}"
