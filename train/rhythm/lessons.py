"""The examples that the rhythm model is shown, in groups that each get a share of its training."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain

import numpy as np

from beatwire.device import LABELS
from beatwire.train.examples import emergencies
from beatwire.train.examples.annotated import NO, YES, Example, Mark, never
from beatwire.train.examples.augment import (
    add_faults,
    add_noise,
    change_recorder,
    crop,
    join,
    levelled,
    random_crop,
    some,
    without_heart,
)
from beatwire.train.examples.corpus import Corpus
from beatwire.train.examples.model_labels import with_agreed_af, with_beats_of
from beatwire.train.examples.simulated import simulated_rhythms
from beatwire.train.examples.splice import splice

Generator = np.random.Generator
# A name, a share, and the examples.
Group = tuple[str, float, Iterable[Example]]

# A heart that is much faster or slower than recorded may deserve another label.
_SAME_PACE = 1.03
_V = LABELS.index("V")


def _whole(records: Iterable[Iterable[Example]]) -> Iterator[Example]:
    return (lead for leads in records for lead in leads)


def _excerpts(examples: Iterable[Example], seconds: float, rng: Generator) -> Iterator[Example]:
    return (change_recorder(random_crop(example, seconds, rng), rng) for example in examples)


def _around(example: Example, sample: int, rng: Generator) -> Example:
    """From up to a minute before `sample` to a little after it."""
    start = max(sample - round(rng.uniform(5, 60) * example.fs), 0)
    return change_recorder(crop(example, start, sample - start + round(20 * example.fs)), rng)


def _edges(examples: Iterable[Example], kind: str) -> list[tuple[Example, int]]:
    """Where the episodes of a kind begin and end."""
    return _places(
        examples, lambda e: [at for m in e.marks if m[:2] == (kind, YES) for at in m[2:]]
    )


def _runs(examples: Iterable[Example], pattern: str) -> list[tuple[Example, int]]:
    """Where the beats' labels match a regular expression."""

    def find(example: Example) -> list[int]:
        labels = "".join(np.array(LABELS)[example.labels])
        return [example.beats[match.start()] for match in re.finditer(pattern, labels)]

    return _places(examples, find)


def _places(
    examples: Iterable[Example], find: Callable[[Example], list[int]]
) -> list[tuple[Example, int]]:
    """No more than a dozen from one lead, since wearers are what is scarce."""
    found = []
    for example in examples:
        places = [at for at in find(example) if 0 <= at < len(example.samples)]
        found += [(example, at) for at in places[:: 1 + len(places) // 12]]
    return found


def _before_alarm(example: Example, rng: Generator) -> Example:
    stop = round(rng.uniform(300, 305) * example.fs)
    start = round(rng.uniform(200, 265) * example.fs)
    return crop(example, start, stop - start)


def _alarms(
    corpus: Corpus, kinds: Iterable[str], truth: bool, rounds: int, rng: Generator
) -> Iterator[Example]:
    """The alarm was judged on every lead, so a second one may not show it."""
    for kind, is_true, leads in corpus.alarms:
        for turn in range(rounds if kind in kinds and is_true == truth else 0):
            example = _before_alarm(leads[-1 if turn % 3 == 2 else 0], rng)
            yield change_recorder(example, rng, 1.1) if turn else example


def _hearts(corpus: Corpus, count: int, rng: Generator) -> list[Example]:
    """Half a minute or more of many wearers, with their beats known."""
    hearts = some(corpus.ordinary_hearts, count // 3, rng)
    for leads in (corpus.patients, corpus.bedside_hearts):
        chosen = some(list(_whole(leads)), count // 3, rng)
        hearts += [random_crop(lead, rng.choice([30, 60, 120]), rng) for lead in chosen]
    return [
        emergencies.with_pacing(heart, rng) if rng.random() < 0.2 else heart for heart in hearts
    ]


def _spliced(corpus: Corpus, count: int, rng: Generator) -> Iterator[Example]:
    patients = some([leads[0] for leads in corpus.patients], count // 2, rng)
    for heart in (*patients, *some(corpus.ordinary_hearts, count // 2, rng)):
        first, second = (splice(heart, rng.uniform(20, 40), rng) for _ in range(2))
        if first and second:
            example = join(first, second)
            yield change_recorder(
                add_noise(example, corpus.noise, rng, 0.15) if rng.random() < 0.4 else example, rng
            )


def _long(corpus: Corpus, rhythm: str, count: int, rng: Generator) -> Iterator[Example]:
    """Few annotated patients stay in a rhythm until its shapes have become the usual ones."""
    patients = some(list(_whole(corpus.patients)), count // 2, rng)
    hearts = [*patients, *some(corpus.ordinary_hearts, count // 2, rng)]
    donors = [lead for lead in _whole(corpus.patients) if np.sum(lead.labels == _V) >= 5]
    for heart, donor in zip(hearts, some(donors, count, rng), strict=False):
        if example := splice(
            heart, 90, rng, rhythm=rhythm, donor=donor if rng.random() < 0.6 else None
        ):
            yield change_recorder(add_noise(example, corpus.noise, rng, 0.12), rng, 1.1)


def _varied(examples: Iterable[Example], rng: Generator) -> Iterator[Example]:
    return (change_recorder(example, rng) for example in examples)


def _inside(example: Example, kind: str) -> list[int]:
    """A place in each minute of the episodes of a kind."""
    places = np.arange(0, len(example.samples), round(60 * example.fs))
    return places[example.says(kind, places) == YES].tolist()


def _joined(corpus: Corpus, count: int, rng: Generator) -> Iterator[Example]:
    """Short records teach nothing of how an episode lasts and ends, unless they are joined."""
    records = [leads[0] for leads in corpus.spot_checks]
    af, others = (
        [one for one in records if (one.verdict == "af") == is_af] for is_af in (True, False)
    )
    for pair in zip(some(af, count, rng), some(others, count, rng), strict=False):
        first, second = pair[:: rng.choice([-1, 1])]
        yield reduce(join, [first] * rng.integers(1, 5) + [second] * rng.integers(1, 3))


def _spot_checks(corpus: Corpus, rng: Generator) -> Iterator[Example]:
    for example in _whole(corpus.spot_checks):
        yield example
        # A later start moves every frame, and gives the templates other first beats.
        for _ in range(3 if example.verdict in ("af", "unreadable") else 2):
            later = crop(example, round(rng.uniform(0, 1.7) * example.fs), len(example.samples))
            yield replace(change_recorder(later, rng, _SAME_PACE), verdict=example.verdict)


def _without_heart(count: int, rng: Generator) -> Iterator[Example]:
    for _ in range(count):
        example = without_heart(rng.uniform(8, 60), rng)
        if np.ptp(levelled(example)):
            told = (*never("vf", "vt", "standstill"), Mark("unreadable", YES))
            yield replace(example.marked(*told), verdict="unreadable")


def _short_lessons(corpus: Corpus, rng: Generator) -> Iterator[Group]:
    yield "spot checks", 50, _spot_checks(corpus, rng)
    yield "joined", 6, _joined(corpus, 1000, rng)
    for name, share, records in (("resting", 3, corpus.resting), ("hook-ups", 2, corpus.hook_ups)):
        yield name, share, chain(_whole(records), _varied(_whole(records), rng))
    hearts = some(corpus.ordinary_hearts, 1500, rng)
    yield "noisy hearts", 3, _varied((add_noise(h, corpus.noise, rng, 0.4) for h in hearts), rng)


def _holter_lessons(corpus: Corpus, rng: Generator) -> Iterator[Group]:
    patients, arrests = list(_whole(corpus.patients)), list(_whole(corpus.arrests))

    def stretches(count: int) -> Iterator[Example]:
        return (random_crop(lead, 120, rng) for lead in some(patients, count, rng))

    yield "patients", 9, (leads[0] for leads in corpus.patients)
    yield "other recorders", 4, _excerpts(some(patients, 500, rng), 180, rng)
    yield "noise", 7, _varied((add_noise(e, corpus.noise, rng, 0.5) for e in stretches(900)), rng)
    yield "faults", 1, _varied((add_faults(e, rng) for e in stretches(150)), rng)
    yield "arrests", 6, (*arrests, *_excerpts(some(arrests, 200, rng), 240, rng))
    for name, share, count, loudest, places in (
        ("runs", 2, 600, 0, _runs(patients, "V{3,}")),
        ("noisy runs", 0.7, 300, 0.15, _runs(patients, "V{3,}")),
        ("near runs", 3, 1000, 0, _runs(patients, "S{3,}|[^V][VF]{2}[^V]|V[^V]V{2}|SV|VS")),
        ("noisy ectopy", 5, 1500, 0.4, _runs(patients, "V")),
        ("frequent s", 3, 700, 0.1, _runs(patients, "(S+[NV]{1,3}){4}")),
        ("holter af", 3, 700, 0.15, _places(patients, lambda lead: _inside(lead, "af"))),
        ("af edges", 1, 300, 0, _edges(patients, "af")),
        ("vf edges", 2.5, 600, 0, _edges(patients + arrests, "vf")),
    ):
        around = (_around(*place, rng) for place in some(places, count, rng))
        yield (
            name,
            share,
            [add_noise(e, corpus.noise, rng, loudest) if loudest else e for e in around],
        )


def _bedside_lessons(corpus: Corpus, rng: Generator) -> Iterator[Group]:
    yield "true vt", 5, _alarms(corpus, ("vt", "vf"), True, 12, rng)
    yield "true asystole", 0.7, _alarms(corpus, ("asystole",), True, 12, rng)
    yield "true rates", 1.5, _alarms(corpus, ("bradycardia", "tachycardia"), True, 6, rng)
    yield "false alarms", 5, _alarms(corpus, ("vt", "vf", "asystole", "bradycardia"), False, 6, rng)
    pairs = (leads[::turn] for leads in corpus.bedside_hearts for turn in (1, -1))
    yield "bedside", 2, (with_beats_of(*leads) for leads in pairs)
    agreed = list(_whole(with_agreed_af(leads) for *_, leads in corpus.alarms))
    af, sinus = ([lead for lead in agreed if lead.marks[-1].says == says] for says in (YES, NO))
    yield "bedside af", 2, af
    yield "bedside sinus", 1.5, _excerpts(sinus, 120, rng)


def _made_lessons(corpus: Corpus, rng: Generator) -> Iterator[Group]:
    yield "spliced", 4, _spliced(corpus, 1000, rng)
    yield "long af", 4, _long(corpus, "af", 700, rng)
    yield "restless", 4, _long(corpus, "restless", 800, rng)
    yield "breathing", 1.5, _long(corpus, "healthy", 400, rng)
    yield "long vt", 1.5, _long(corpus, "vt", 500, rng)
    for name, share, mishap in (
        ("standstills", 4, emergencies.with_standstill),
        ("loose leads", 5, emergencies.with_loose_lead),
    ):
        hearts = _hearts(corpus, 1500, rng)
        yield name, share, _varied([mishap(heart, corpus.noise, rng) for heart in hearts], rng)
    hearts = _hearts(corpus, 600, rng)
    yield "overloads", 2, _varied((emergencies.with_overload(h, rng) for h in hearts), rng)
    hearts = _hearts(corpus, 900, rng)
    yield (
        "fibrillation",
        2,
        (emergencies.with_fibrillation(h, corpus.fibrillation, rng) for h in hearts),
    )
    yield "no heart", 0.7, _without_heart(300, rng)
    yield "simulated", 2.5, simulated_rhythms(200, rng)


def lessons(corpus: Corpus, rng: Generator) -> Iterator[Group]:
    for part in (_short_lessons, _holter_lessons, _bedside_lessons, _made_lessons):
        yield from part(corpus, rng)


def own_lessons(examples: Sequence[Example], rng: Generator) -> list[Group]:
    """A user's examples, beside emergencies that they may lack and that must not be forgotten."""
    varied = (
        change_recorder(e, rng, _SAME_PACE)
        for e in some(examples, min(2 * len(examples), 2000), rng)
    )
    hearts = [random_crop(example, 60, rng) for example in some(examples, 150, rng)]
    return [
        ("own", 6, (*examples, *varied)),
        ("standstills", 1, (emergencies.with_standstill(heart, (), rng) for heart in hearts)),
        ("loose leads", 1, (emergencies.with_loose_lead(heart, (), rng) for heart in hearts)),
        ("simulated", 2, simulated_rhythms(60, rng)),
    ]
