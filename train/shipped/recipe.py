"""The recipe of the shipped models: `make models`. No DS2 record is read."""

from collections.abc import Sequence
from dataclasses import dataclass

from tqdm import tqdm

from beatwire.device import Model, save_model
from beatwire.device.reference.model import Layer
from beatwire.device.store import SHIPPED_FOLDER
from beatwire.train.beats.classifier import (
    Kind,
    fit_classifier,
    quantise,
    read_noise,
    read_patients,
    with_card,
)
from beatwire.train.beats.detector import fit_gate
from beatwire.train.beats.training_set import beat_set
from beatwire.train.examples.annotated import Example, Rows, detector
from beatwire.train.examples.augment import Wave
from beatwire.train.learners.mlp import Progress, quietly

# Named one by one, so that a fuller copy of a database gives the same models.
_SVDB = (*range(800, 813, 2), *range(821, 830, 2), *range(841, 894, 2))
_QTDB = (104, 106, 110, 112, 114, 116, 122, 129, 136, 203, 603, 606)
SVDB = tuple(f"svdb/{number}" for number in _SVDB)
RECORDINGS = ("mitdb:ds1", *SVDB, *(f"qtdb/sele{number:04}" for number in _QTDB))
NOISE = ("nstdb/bw", "nstdb/ma")
SEED = 0
KINDS: tuple[Kind, ...] = ("mlp", "knn")
CREDIT = (
    "PhysioNet: MIT-BIH Arrhythmia (Moody, Mark), Supraventricular Arrhythmia (Greenwald), "
    "Noise Stress Test (Moody, Muldrow, Mark), QT Database (Laguna et al.; Taddei et al.)"
)


@dataclass(frozen=True, eq=False)
class Groundwork:
    """What both kinds share: a gate, and the beats that it finds."""

    gate: tuple[Layer, ...]
    rows: Rows

    @classmethod
    def of(
        cls,
        patients: Sequence[Sequence[Example]],
        noise: Sequence[Wave],
        progress: Progress = quietly,
    ) -> "Groundwork":
        gate = fit_gate(patients, noise, SEED, progress)
        return cls(gate, beat_set(patients, detector(gate), noise, SEED, progress))

    def model(self, kind: Kind, progress: Progress = quietly) -> Model:
        return quantise(fit_classifier(self.rows, kind, SEED, progress), self.gate, self.rows)


def main() -> None:
    patients = read_patients(RECORDINGS, progress=tqdm)
    groundwork = Groundwork.of(patients, read_noise(NOISE), tqdm)
    for kind in KINDS:
        model = with_card(groundwork.model(kind, tqdm), patients, SEED, data=CREDIT)
        save_model(model, SHIPPED_FOLDER / f"{kind}.bwm")
        print(f"{kind} {model.hash:08x}: {model.card['scores_on_training_records']}")


if __name__ == "__main__":
    main()
