"""The records that the shipped models learn from. No DS2 record is read."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from beatwire.device.reference.beats.filter import hold
from beatwire.recordings import (
    data_folder,
    find_recordings,
    read_annotations,
    read_leads,
    read_recording,
)
from beatwire.recordings.databases.find import is_wfdb
from beatwire.train.beats.classifier import read_noise
from beatwire.train.examples import marks
from beatwire.train.examples.annotated import NO, UNCLEAR, YES, Example, Mark, never, read_examples
from beatwire.train.examples.augment import NOISE_HZ, Wave
from beatwire.train.examples.corpus import Corpus
from beatwire.train.examples.model_labels import with_plain_beats
from beatwire.train.examples.motion import as_loop
from beatwire.train.scoring import challenges, ptbxl
from beatwire.train.shipped.artefacts import motion_in, noise_of
from beatwire.train.shipped.cache import kept
from beatwire.train.shipped.clinic import labelled_leads
from beatwire.train.shipped.folds import FOLDS, fold_of

# Named one by one, so that a fuller copy of a database gives the same models.
_SVDB = (*range(800, 813, 2), *range(821, 830, 2), *range(841, 894, 2))
_QTDB = (104, 106, 110, 112, 114, 116, 122, 129, 136, 203, 603, 606)
SVDB = tuple(f"svdb/{number}" for number in _SVDB)
PATIENTS = (
    "mitdb:ds1",
    *SVDB,
    *(f"qtdb/sele{number:04}" for number in _QTDB),
    "mitdb:paced",
    "qtdb-sinus",
)
NOISE = ("nstdb/bw", "nstdb/ma")
# The seconds of `em` that lie over 2 s from those which the noise stress test adds to its records.
_MOTION_S = ((0, 149), (149, 297), *((start, start + 114) for start in range(423, 1700, 240)))
CREDIT = (
    "PhysioNet: MIT-BIH Arrhythmia (Moody, Mark), Supraventricular Arrhythmia and Malignant "
    "Ventricular Ectopy (Greenwald), Noise Stress Test (Moody, Muldrow, Mark), QT Database (Laguna "
    "et al.; Taddei et al.), CU Ventricular Tachyarrhythmia (Nolle), CinC Challenges 2011 (Silva, "
    "Moody, Celi), 2015 and 2017 (Clifford et al.), Chapman-Shaoxing (Zheng et al., CC BY 4.0), "
    "PTB-XL (Wagner et al., CC BY 4.0)"
)
# Model-labelled, from plots of the true asystole alarms: the seconds in which no QRS shows.
_STANDSTILLS = {
    "a161l": (294.6, 312),
    "a167l": (293.6, 312),
    "a172s": (289.6, 300),
    "a185l": (295.3, 299.7),
    "a345l": (295.4, 301.7),
    "a442s": (287.4, 291.7),
    "a443l": (285.9, 312),
    "a446s": (291.4, 295.7),
    "a604s": (293.8, 300),
    "a670s": (296.0, 299.4),
    "a754s": (296.5, 300),
    "a776s": (295.7, 299.2),
}
# Model-labelled, from plots of svdb, which marks no rhythms: the seconds of AF.
_FIBRILLATION = {
    "804": [(0, 1800)],
    "841": [(505, 672), (1025, 1130)],
    "845": [(412, 815)],
    "849": [(428, 522), (1066, 1095)],
}


def _patient(path: Path) -> list[Example]:
    leads = [marks.with_rhythms(lead, read_annotations(path)) for lead in read_examples(path)]
    spans = np.rint(np.multiply(_FIBRILLATION.get(path.name, []), leads[0].fs)).astype(int)
    return [lead.marked(*(Mark("af", YES, *span) for span in spans.tolist())) for lead in leads]


def _leads(path: Path) -> list[Example]:
    return [Example.unlabelled(lead) for lead in read_leads(path)]


def _arrest(path: Path) -> list[Example]:
    """cudb marks its beats, but every one as N, and not its VT."""
    annotations = read_annotations(path)
    leads = [marks.with_rhythms(lead, annotations) for lead in _leads(path)]
    if not len(annotations.beats()):
        return leads
    readable, af_unclear = Mark("unreadable", NO), Mark("af", UNCLEAR)
    return [replace(lead, marks=(readable, *lead.marks, af_unclear)) for lead in leads]


@cache
def _verdicts() -> dict[str, str]:
    return challenges.read_record_labels(data_folder() / "cinc2017")


def _spot_check(path: Path) -> list[Example]:
    return [
        marks.with_verdict(with_plain_beats(lead), _verdicts()[path.name]) for lead in _leads(path)
    ]


def _resting(path: Path) -> list[Example]:
    atrial = challenges.read_diagnoses(path) & {challenges.AF_CODE, challenges.FLUTTER_CODE}
    told = (*never("vf", "standstill", "unreadable"), Mark("af", YES if atrial else NO))
    return [with_plain_beats(lead).marked(*told) for lead in _leads(path)]


def _with_standstill(lead: Example, start_s: float, stop_s: float) -> Example:
    start, stop = round(start_s * lead.fs), round(stop_s * lead.fs)
    return lead.without_beats(start, stop).marked(
        Mark("standstill", YES, start, stop), *never("unreadable", start=start, stop=stop)
    )


def _alarm(path: Path) -> tuple[str, bool, list[Example]]:
    alarm = challenges.read_alarm(path)
    if alarm is None:
        raise ValueError(f"{path}.hea does not say whether its alarm was true")
    leads = [marks.with_alarm(with_plain_beats(lead), alarm) for lead in _leads(path)]
    if path.name in _STANDSTILLS:
        leads = [_with_standstill(lead, *_STANDSTILLS[path.name]) for lead in leads]
    return alarm.kind, alarm.is_true, leads


def _hook_up(path: Path) -> list[Example]:
    live = [lead for lead in _leads(path) if np.ptp(lead.samples)]
    return [with_plain_beats(lead).marked(*never("vf", "vt", "standstill")) for lead in live]


def motion_tapes(part: int) -> list[Wave]:
    """A quarter of `em`, in each of its two channels."""
    channels = (hold(read_recording("nstdb/em", lead).samples).astype(float) for lead in "12")
    spans = np.multiply(_MOTION_S[part::FOLDS], NOISE_HZ).tolist()
    return [as_loop([wave[start:stop] for start, stop in spans]) for wave in channels]


def _clinic(part: int) -> list[tuple[ptbxl.Statement, list[Example]]]:
    own = {n: told for n, told in ptbxl.read_statements().items() if fold_of("ptbxl", n) == part}
    records = ((told, labelled_leads(ptbxl.read_record(n), told)) for n, told in own.items())
    return [(told, leads) for told, leads in records if leads]


@kept(uses_runtime=False)
def read_corpus(part: int) -> Corpus:
    """A quarter of every database's records, and of the electrode motion."""

    def paths(*sources: str) -> list[Path]:
        found = filter(is_wfdb, find_recordings(sources))
        return [path for path in found if fold_of(path.parent.name, path.name) == part]

    spot_checks = [_spot_check(path) for path in paths("cinc2017")]
    hook_ups = [_hook_up(path) for path in paths("cinc2011")]
    alarms = [_alarm(path) for path in paths("cinc2015")]
    noisy = [leads for leads in spot_checks if leads[0].verdict == "unreadable"]
    misled = [leads for _, is_true, leads in alarms if not is_true]
    tapes = (
        *(motion_in(leads[turn] for leads in misled) for turn in (0, -1)),
        noise_of(lead for leads in (*noisy, *hook_ups) for lead in leads),
    )
    return Corpus(
        patients=[_patient(path) for path in paths(*PATIENTS)],
        arrests=[_arrest(path) for path in paths("cudb", "vfdb")],
        spot_checks=spot_checks,
        resting=[_resting(path) for path in paths("chapman")],
        alarms=alarms,
        hook_ups=hook_ups,
        noise=[*read_noise(NOISE), *tapes, *motion_tapes(part)],
        # Of its two channels, the first is the more like what a chest lead picks up.
        motion=[motion_tapes(part)[channel] for channel in (0, 0, 1)],
        clinic=_clinic(part),
    )
