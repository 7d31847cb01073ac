"""What the published methods say of the device's beats."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beatwire.device import LABELS
from beatwire.host.display.words import counted, duration
from beatwire.host.report.drawing.strips import Strip
from beatwire.host.report.holter.examples import Examples
from beatwire.recordings import Recording
from beatwire.recordings.formats.reader import Lead, for_device
from beatwire.train.methods import LABEL_NAMES, TrainedMethod, second_opinion
from beatwire.train.methods.measures.truth import FRANK_LEADS

MOST_STRIPS = 3


@dataclass(frozen=True)
class Opinion:
    """`table` counts, for each of the method's answers, the device's labels N, S, V, F and Q."""

    method: str
    leads: list[str]
    table: dict[str, list[int]]
    disagreements: int
    stretches: list[tuple[float, float]]
    strips: list[Strip]


def _leads_for(method: TrainedMethod, leads: Sequence[Lead]) -> list[Recording]:
    frank = [lead for lead in leads if lead.lead.lower() in FRANK_LEADS]
    chosen = frank if method.most_leads == len(frank) == 3 else leads[: method.most_leads]
    return [
        lead if isinstance(lead, Recording) else lead.read() for lead in map(for_device, chosen)
    ]


def ask(method: TrainedMethod, examples: Examples) -> Opinion:
    """A method's answers beside the device's, with strips of what a reader should look at."""
    summary = examples.summary
    leads = _leads_for(method, [summary.recording, *examples.others])
    positions = np.rint(summary.times_s * leads[0].fs).astype(np.int64)
    opinion = second_opinion(method, leads, positions.clip(0, len(leads[0].samples) - 1))
    table = {
        words: [int(np.sum(summary.labels[opinion.labels == key] == label)) for label in LABELS]
        for key, words in LABEL_NAMES.items()
        if (opinion.labels == key).any()
    }

    strips = [
        examples.at(
            "Ischemic stretch",
            f"{duration(end - start)} from {summary.clock(start)}",
            (start + end) / 2,
        )
        for start, end in sorted(opinion.stretches, key=lambda s: s[0] - s[1])[:MOST_STRIPS]
    ]
    disagreeing = np.flatnonzero(opinion.disagrees(summary.labels))
    # The surest example of each of the commonest kinds of disagreement.
    kinds = np.strings.add(summary.labels[disagreeing], opinion.labels[disagreeing])
    names, counts = np.unique(kinds, return_counts=True)
    for rank in np.argsort(-counts, kind="stable")[:MOST_STRIPS]:
        alike = disagreeing[kinds == names[rank]]
        index = alike[opinion.shares[alike].argmax()]
        time_s = summary.times_s[index]
        title = (
            f"Device: {summary.labels[index]}; {method.name}: {LABEL_NAMES[opinion.labels[index]]}"
        )
        detail = f"at {summary.clock(time_s)}; {counted(len(alike), 'such beat')}"
        strips.append(examples.at(title, detail, time_s, (time_s - 0.12, time_s + 0.12)))
    names_of_leads = [lead.lead for lead in leads]
    return Opinion(method.name, names_of_leads, table, len(disagreeing), opinion.stretches, strips)
