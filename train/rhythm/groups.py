"""The examples that the rhythm model is shown, in groups that each get a share of its training.

Counts are for a quarter of the shipped models' records.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from beatwire.device import Model
from beatwire.train.examples import emergencies, motion
from beatwire.train.examples.annotated import NO, YES
from beatwire.train.examples.augment import (
    add_faults,
    some,
)
from beatwire.train.examples.corpus import Corpus
from beatwire.train.examples.repeats import with_longer_runs
from beatwire.train.examples.simulated import simulated_rhythms
from beatwire.train.rhythm import sources
from beatwire.train.rhythm.sources import Examples, Generator
from beatwire.train.rhythm.windows import until_false_runs


class Group(NamedTuple):
    share: float
    make: Callable[[Corpus, Generator], Examples]
    # Keeps those of them that mislead the beat model.
    sift: Callable[[Examples, Model], Examples] | None = None


_RUNS = partial(sources.matching, pattern="V{3,}")
_NEAR_RUNS = partial(sources.matching, pattern="S{3,}|[^V][VF]{2}[^V]|V[^V]V{2}|SV|VS")
_COUPLETS = partial(sources.matching, pattern="V{2}")
_ECTOPY = partial(sources.matching, pattern="V")
_FREQUENT_S = partial(sources.matching, pattern="(S+[NV]{1,3}){4}")

_SHORT = {
    "spot checks": Group(85, sources.each_spot_check),
    "joined": Group(8, sources.joined),
    "resting": Group(3, lambda corpus, rng: sources.twice(corpus.resting, rng)),
    "hook-ups": Group(2, lambda corpus, rng: sources.twice(corpus.hook_ups, rng)),
    "noisy hearts": Group(3, sources.varied_by(sources.noisy(0.4), sources.ordinary, count=375)),
    "clinic sinus": Group(
        7, partial(sources.clinic_records, chosen=lambda told: told.is_sinus, rounds=0.35)
    ),
    "clinic af": Group(
        3.5, partial(sources.clinic_records, chosen=lambda told: told.is_atrial, rounds=0.4)
    ),
    "clinic flutter": Group(
        3.5, partial(sources.clinic_records, chosen=lambda told: "AFLT" in told.codes, rounds=4)
    ),
}
_HOLTER = {
    "patients": Group(9, lambda corpus, _: (leads[0] for leads in corpus.patients)),
    "other recorders": Group(
        4, lambda corpus, rng: sources.excerpts(some(corpus.patient_leads, 125, rng), 180, rng)
    ),
    "noise": Group(5, sources.varied_by(sources.noisy(0.5), sources.stretches, count=200)),
    "faults": Group(
        1, sources.varied_by(lambda e, _, rng: add_faults(e, rng), sources.stretches, count=40)
    ),
    "arrests": Group(8, sources.whole_arrests),
    "runs": Group(3, partial(sources.around_places, find=_RUNS, rounds=6)),
    "longer runs": Group(
        3,
        sources.varied_by(
            lambda e, _, rng: with_longer_runs(e, rng),
            sources.around_places,
            find=_COUPLETS,
            rounds=4,
        ),
    ),
    "noisy runs": Group(
        1, sources.varied_by(sources.noisy(0.15), sources.around_places, find=_RUNS, rounds=3)
    ),
    "near runs": Group(3, partial(sources.around_places, find=_NEAR_RUNS, rounds=1.2)),
    "seeming runs": Group(
        3,
        sources.varied_by(sources.noisy(0.1), sources.stretches, count=5000, seconds=80),
        until_false_runs,
    ),
    "noisy ectopy": Group(
        3, sources.varied_by(sources.noisy(0.4), sources.around_places, find=_ECTOPY, rounds=1)
    ),
    "frequent s": Group(
        3,
        sources.varied_by(sources.noisy(0.1), sources.around_places, find=_FREQUENT_S, rounds=1.5),
    ),
    "holter af": Group(
        3,
        sources.varied_by(
            sources.noisy(0.15),
            sources.around_places,
            find=partial(sources.minutes_of, kind="af"),
            rounds=4,
        ),
    ),
    "af edges": Group(
        1, partial(sources.around_places, find=partial(sources.edges_of, kind="af"), rounds=3)
    ),
    "vf edges": Group(4, sources.vf_edges),
}
_MOVING = {
    "motion": Group(8, sources.varied_by(sources.moving(0.1, 0.8), sources.stretches, count=600)),
    "moving hearts": Group(
        2, sources.varied_by(sources.moving(0.1, 0.8), sources.ordinary, count=400)
    ),
    "moving ectopy": Group(
        4,
        sources.varied_by(sources.moving(0.12, 0.6), sources.around_places, find=_ECTOPY, rounds=2),
    ),
    "moving near runs": Group(
        3,
        sources.varied_by(
            sources.moving(0.12, 0.6), sources.around_places, find=_NEAR_RUNS, rounds=1.2
        ),
    ),
    "false runs": Group(
        7,
        sources.varied_by(sources.moving(0.13, 0.45), sources.stretches, count=5000, seconds=80),
        until_false_runs,
    ),
    "moving runs": Group(
        1,
        sources.varied_by(sources.moving(0.05, 0.25), sources.around_places, find=_RUNS, rounds=3),
    ),
    "noisy starts": Group(4, sources.varied_by(sources.late, sources.many_hearts, count=400)),
    "late ectopy": Group(
        2, sources.varied_by(sources.late, sources.stretches, count=250, seconds=40)
    ),
    "pops": Group(
        1,
        sources.varied_by(
            lambda e, _, rng: motion.with_pops(e, rng), sources.many_hearts, count=120
        ),
    ),
    "coarse": Group(3.5, sources.varied_by(sources.coarse, sources.many_hearts, count=420)),
}
_BEDSIDE = {
    "true vt": Group(9, partial(sources.before_alarms, kinds=("vt", "vf"), truth=True, rounds=12)),
    "true asystole": Group(
        1.6, partial(sources.before_alarms, kinds=("asystole",), truth=True, rounds=24)
    ),
    "true rates": Group(
        1.5,
        partial(sources.before_alarms, kinds=("bradycardia", "tachycardia"), truth=True, rounds=6),
    ),
    "false alarms": Group(
        5,
        partial(
            sources.before_alarms,
            kinds=("vt", "vf", "asystole", "bradycardia"),
            truth=False,
            rounds=6,
        ),
    ),
    "bedside": Group(2, sources.bedside),
    "bedside af": Group(2, partial(sources.bedside_rhythm, af=YES)),
    "bedside sinus": Group(1.5, partial(sources.bedside_rhythm, af=NO)),
}
_MADE = {
    "spliced": Group(4, sources.spliced_pairs),
    "long af": Group(4, partial(sources.lasting, rhythm="af", count=175)),
    "long flutter": Group(3.5, partial(sources.lasting, rhythm="flutter", count=250, seconds=30)),
    "restless": Group(4, partial(sources.lasting, rhythm="restless", count=200)),
    "breathing": Group(3.5, partial(sources.lasting, rhythm="healthy", count=350, seconds=50)),
    "panting": Group(6, partial(sources.lasting, rhythm="panting", count=400, seconds=50)),
    "exercise": Group(2.5, partial(sources.lasting, rhythm="exercise", count=200, seconds=60)),
    "running": Group(
        2.5,
        sources.varied_by(
            sources.noisy(0.3), sources.lasting, rhythm="running", count=300, seconds=30
        ),
    ),
    "twitching": Group(
        1,
        sources.varied_by(
            lambda e, _, rng: motion.with_twitches(e, rng),
            sources.lasting,
            rhythm="running",
            count=100,
            seconds=30,
        ),
    ),
    "walking": Group(
        3,
        sources.varied_by(
            lambda e, _, rng: motion.with_strides(e, rng),
            sources.lasting,
            rhythm="walking",
            count=400,
            seconds=30,
        ),
    ),
    "moving fast": Group(
        1.5,
        sources.varied_by(
            sources.moving(0.05, 0.35), sources.lasting, rhythm="running", count=150, seconds=30
        ),
    ),
    "long vt": Group(1.5, partial(sources.lasting, rhythm="vt", count=125)),
    "brief runs": Group(2, partial(sources.lasting, rhythm="runs", count=250, seconds=60)),
    "clinic runs": Group(3, sources.clinic_runs),
    "standstills": Group(5, sources.varied_by(sources.stopping, sources.many_hearts, count=500)),
    "pauses": Group(3, sources.varied_by(sources.pausing, sources.many_hearts, count=500)),
    "escape": Group(
        2,
        sources.varied_by(
            sources.stopping, sources.lasting, rhythm="escape", count=150, seconds=120, extreme=True
        ),
    ),
    "loose leads": Group(
        5,
        sources.varied_by(
            lambda e, c, rng: emergencies.with_loose_lead(e, c.noise, rng),
            sources.many_hearts,
            count=375,
        ),
    ),
    "overloads": Group(
        5,
        sources.varied_by(
            lambda e, _, rng: emergencies.with_overload(e, rng), sources.many_hearts, count=700
        ),
    ),
    "fibrillation": Group(
        2,
        sources.varied_by(
            lambda e, c, rng: emergencies.with_fibrillation(e, c.fibrillation, rng),
            sources.many_hearts,
            count=225,
        ),
    ),
    "no heart": Group(1.2, sources.no_heart),
    "simulated": Group(5, lambda _, rng: simulated_rhythms(120, rng)),
}
GROUPS = _SHORT | _HOLTER | _MOVING | _BEDSIDE | _MADE
