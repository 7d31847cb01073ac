"""Ways to draw examples for the rhythm networks from a corpus."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain

import numpy as np

from beatwire.device import LABELS
from beatwire.train.examples import emergencies, motion
from beatwire.train.examples.annotated import YES, Example, Mark, never
from beatwire.train.examples.augment import (
    add_noise,
    change_recorder,
    crop,
    join,
    levelled,
    log_uniform,
    random_crop,
    some,
    to_counts,
    without_heart,
)
from beatwire.train.examples.corpus import Corpus
from beatwire.train.examples.model_labels import with_agreed_af, with_beats_of
from beatwire.train.examples.repeats import couplets, repeated, with_longer_runs
from beatwire.train.examples.simulated import simulated_rhythms
from beatwire.train.examples.splice import splice
from beatwire.train.scoring.ptbxl import Statement

Generator = np.random.Generator
Examples = Iterable[Example]
Change = Callable[[Example, Corpus, Generator], Example]

# A heart that is much faster or slower than recorded may deserve another label.
_SAME_PACE = 1.03
_V = LABELS.index("V")


def _whole(records: Iterable[Iterable[Example]]) -> Iterator[Example]:
    return (lead for leads in records for lead in leads)


def excerpts(examples: Iterable[Example], seconds: float, rng: Generator) -> Iterator[Example]:
    return (change_recorder(random_crop(example, seconds, rng), rng) for example in examples)


def _around(example: Example, sample: int, rng: Generator) -> Example:
    """From up to a minute before `sample` to a little after it."""
    start = max(sample - round(rng.uniform(5, 60) * example.fs), 0)
    return change_recorder(crop(example, start, sample - start + round(20 * example.fs)), rng)


def edges_of(example: Example, kind: str) -> list[int]:
    """Where the episodes of a kind begin and end."""
    return [at for mark in example.marks if mark[:2] == (kind, YES) for at in mark[2:]]


def matching(example: Example, pattern: str) -> list[int]:
    """Where the beats' labels match a regular expression."""
    labels = "".join(np.array(LABELS)[example.labels])
    return [example.beats[match.start()] for match in re.finditer(pattern, labels)]


def around_places(
    corpus: Corpus, rng: Generator, find: Callable[[Example], list[int]], rounds: float
) -> Iterator[Example]:
    """No more than a dozen from one lead, since wearers are what is scarce."""
    found = []
    for example in corpus.patient_leads:
        places = [at for at in find(example) if 0 <= at < len(example.samples)]
        found += [(example, at) for at in places[:: 1 + len(places) // 12]]
    return (_around(*place, rng) for place in some(found, round(rounds * len(found)), rng))


def _before_alarm(example: Example, rng: Generator) -> Example:
    stop = round(rng.uniform(300, 305) * example.fs)
    start = round(rng.uniform(200, 265) * example.fs)
    return crop(example, start, stop - start)


def before_alarms(
    corpus: Corpus, rng: Generator, kinds: Iterable[str], truth: bool, rounds: int
) -> Iterator[Example]:
    """The alarm was judged on every lead, so a second one may not show it."""
    for kind, is_true, leads in corpus.alarms:
        for turn in range(rounds if kind in kinds and is_true == truth else 0):
            example = _before_alarm(leads[-1 if turn % 3 == 2 else 0], rng)
            yield change_recorder(example, rng, 1.1) if turn else example


def many_hearts(corpus: Corpus, rng: Generator, count: int) -> list[Example]:
    """Half a minute or more of many wearers, with their beats known."""
    hearts = some(corpus.ordinary_hearts, count // 3, rng)
    for leads in (corpus.patients, corpus.bedside_hearts):
        chosen = some(list(_whole(leads)), count // 3, rng)
        hearts += [random_crop(lead, rng.choice([30, 60, 120]), rng) for lead in chosen]
    return [
        emergencies.with_pacing(heart, rng) if rng.random() < 0.2 else heart for heart in hearts
    ]


def spliced_pairs(corpus: Corpus, rng: Generator, count: int = 250) -> Iterator[Example]:
    patients = some([leads[0] for leads in corpus.patients], count // 2, rng)
    for heart in (*patients, *some(corpus.ordinary_hearts, count // 2, rng)):
        first, second = (splice(heart, rng.uniform(20, 40), rng) for _ in range(2))
        if first and second:
            example = join(first, second)
            yield change_recorder(
                add_noise(example, corpus.noise, rng, 0.15) if rng.random() < 0.4 else example, rng
            )


def lasting(
    corpus: Corpus,
    rng: Generator,
    rhythm: str,
    count: int,
    seconds: int = 90,
    extreme: bool = False,
) -> Iterator[Example]:
    """Few annotated patients stay in a rhythm until its shapes have become the usual ones."""
    patients = some(corpus.patient_leads, count // 2, rng)
    hearts = [*patients, *some(corpus.ordinary_hearts, count // 2, rng)]
    donors = [lead for lead in corpus.patient_leads if np.sum(lead.labels == _V) >= 5]
    for heart, donor in zip(hearts, some(donors, count, rng), strict=False):
        lender = donor if rng.random() < 0.6 else None
        if example := splice(heart, seconds, rng, extreme, rhythm, lender):
            yield change_recorder(add_noise(example, corpus.noise, rng, 0.12), rng, 1.1)


def _varied(examples: Iterable[Example], rng: Generator) -> Iterator[Example]:
    return (change_recorder(example, rng) for example in examples)


def minutes_of(example: Example, kind: str) -> list[int]:
    """A place in each minute of the episodes of a kind."""
    places = np.arange(0, len(example.samples), round(60 * example.fs))
    return places[example.says(kind, places) == YES].tolist()


def joined(corpus: Corpus, rng: Generator, count: int = 250) -> Iterator[Example]:
    """Short records teach nothing of how an episode lasts and ends, unless they are joined."""
    records = [leads[0] for leads in corpus.spot_checks]
    af, others = (
        [one for one in records if (one.verdict == "af") == is_af] for is_af in (True, False)
    )
    for pair in zip(some(af, count, rng), some(others, count, rng), strict=False):
        first, second = pair[:: rng.choice([-1, 1])]
        yield reduce(join, [first] * rng.integers(1, 5) + [second] * rng.integers(1, 3))


def each_spot_check(corpus: Corpus, rng: Generator) -> Iterator[Example]:
    for example in _whole(corpus.spot_checks):
        yield example
        # A later start moves every frame, and gives the templates other first beats.
        for _ in range(3 if example.verdict in ("af", "unreadable") else 2):
            later = crop(example, round(rng.uniform(0, 1.7) * example.fs), len(example.samples))
            yield replace(change_recorder(later, rng, _SAME_PACE), verdict=example.verdict)


def no_heart(_corpus: Corpus, rng: Generator) -> Iterator[Example]:
    for turn in range(150):
        example = without_heart(rng.uniform(8, 60), rng)
        if turn % 2:
            # A jolt, and then next to nothing.
            wave = levelled(example) * log_uniform(rng, 3, 30) / max(np.ptp(levelled(example)), 1)
            jolt = np.hanning(max(round(log_uniform(rng, 0.03, 0.3) * example.fs), 3))
            wave[round(rng.uniform(0.3, 3) * example.fs) :][: len(jolt)] += 1500 * jolt
            example = replace(example, samples=to_counts(wave))
        if np.ptp(levelled(example)):
            told = (*never("vf", "vt", "standstill"), Mark("unreadable", YES))
            yield replace(example.marked(*told), verdict="unreadable")


def twice(records: Sequence[Sequence[Example]], rng: Generator) -> Examples:
    return chain(_whole(records), _varied(_whole(records), rng))


def stretches(corpus: Corpus, rng: Generator, count: int, seconds: int = 120) -> Examples:
    return (random_crop(lead, seconds, rng) for lead in some(corpus.patient_leads, count, rng))


def whole_arrests(corpus: Corpus, rng: Generator) -> Examples:
    leads = list(_whole(corpus.arrests))
    return (*leads, *excerpts(some(leads, 5 * len(leads), rng), 240, rng))


def vf_edges(corpus: Corpus, rng: Generator) -> Examples:
    both = replace(corpus, patients=[*corpus.patients, *corpus.arrests])
    return around_places(both, rng, partial(edges_of, kind="vf"), 4)


def clinic_records(
    corpus: Corpus, rng: Generator, chosen: Callable[[Statement], object], rounds: float
) -> Iterator[Example]:
    """Mostly the ten seconds as they are, since their labels are used on as little."""
    leads = corpus.clinic_leads(chosen)
    for lead in some(leads, round(rounds * len(leads)), rng):
        later = crop(lead, int(rng.integers(int(lead.fs / 2))), len(lead.samples))
        yield change_recorder(later if rng.random() < 0.75 else repeated(lead, 2), rng, 1.08)


def clinic_runs(corpus: Corpus, rng: Generator) -> Iterator[Example]:
    """Hundreds of people's own V beats, in runs and in what falls short of one."""
    leads = [lead for lead in corpus.clinic_leads(lambda told: told.has_v) if _V in lead.labels]
    for lead in some(leads, 700, rng):
        if len(couplets(lead)):
            yield with_longer_runs(repeated(lead, 2), rng)
        elif example := splice(repeated(lead, 6), 30, rng, rhythm="runs"):
            yield add_noise(example, corpus.noise, rng, 0.12)


def bedside(corpus: Corpus, _rng: Generator) -> Examples:
    return (with_beats_of(*leads[::turn]) for leads in corpus.bedside_hearts for turn in (1, -1))


def bedside_rhythm(corpus: Corpus, rng: Generator, af: int) -> Examples:
    agreed = _whole(with_agreed_af(leads) for *_, leads in corpus.alarms)
    leads = [lead for lead in agreed if lead.marks[-1].says == af]
    return leads if af == YES else excerpts(leads, 120, rng)


def _changed(
    corpus: Corpus, rng: Generator, source: Callable[[Corpus, Generator], Examples], change: Change
) -> Examples:
    return _varied((change(example, corpus, rng) for example in source(corpus, rng)), rng)


def varied_by(
    change: Change, source: Callable[..., Examples], **options: object
) -> Callable[..., Examples]:
    return partial(_changed, source=partial(source, **options), change=change)


def noisy(most: float) -> Change:
    return lambda example, corpus, rng: add_noise(example, corpus.noise, rng, most)


def moving(*sizes: float) -> Change:
    return lambda example, corpus, rng: motion.in_motion(
        example, corpus.motion, rng, (sizes[0], sizes[1])
    )


def stopping(example: Example, corpus: Corpus, rng: Generator) -> Example:
    return emergencies.with_standstill(example, corpus.noise, rng)


def pausing(example: Example, corpus: Corpus, rng: Generator) -> Example:
    return emergencies.with_standstill(example, corpus.noise, rng, emergencies.BRIEF_S)


def late(example: Example, corpus: Corpus, rng: Generator) -> Example:
    return motion.after_noise(example, corpus.motion, corpus.noise, rng)


def coarse(example: Example, corpus: Corpus, rng: Generator) -> Example:
    return motion.coarsely_sampled(moving(0.03, 0.3)(example, corpus, rng), rng)


def ordinary(corpus: Corpus, rng: Generator, count: int) -> Examples:
    return some(corpus.ordinary_hearts, count, rng)


def own_groups(examples: Sequence[Example], rng: Generator) -> list[tuple[float, Examples]]:
    """A user's examples, beside emergencies that they may lack and that must not be forgotten."""
    varied = (
        change_recorder(e, rng, _SAME_PACE)
        for e in some(examples, min(2 * len(examples), 2000), rng)
    )
    hearts = [random_crop(example, 60, rng) for example in some(examples, 150, rng)]
    return [
        (6, (*examples, *varied)),
        (1, (emergencies.with_standstill(heart, (), rng) for heart in hearts)),
        (1, (emergencies.with_loose_lead(heart, (), rng) for heart in hearts)),
        (2, simulated_rhythms(60, rng)),
    ]
