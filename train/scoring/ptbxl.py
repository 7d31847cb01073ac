"""PTB-XL's records, and what its cardiologists state of each."""

import csv
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from beatwire.recordings import Recording, data_folder
from beatwire.recordings.wfdb.header import header_lines

LIMB_LEADS = ("I", "II")
# The other four follow from I and II.
LEADS = (*LIMB_LEADS, "V1", "V2", "V3", "V4", "V5", "V6")
_SINUS = {"SR", "SARRH", "SBRAD", "STACH"}
_SOME_ECTOPY = {"PVC", "PAC", "PRC(S)", "BIGU", "TRIGU", "SVARR"}
# Its authors keep folds 9 and 10 for testing.
_LAST_TRAINING_FOLD = 8


@dataclass(frozen=True)
class Statement:
    """`codes` are those of SCP-ECG; `extra_beats` is free text, such as `VES2,alles`."""

    patient: str
    codes: frozenset[str]
    extra_beats: str

    @property
    def has_v(self) -> bool:
        return "PVC" in self.codes

    @property
    def has_s(self) -> bool:
        return "PAC" in self.codes or "SVES" in self.extra_beats

    @property
    def is_free_of_ectopy(self) -> bool:
        return not self.extra_beats and self.codes.isdisjoint(_SOME_ECTOPY)

    @property
    def is_atrial(self) -> bool:
        """In fibrillation or flutter."""
        return not self.codes.isdisjoint({"AFIB", "AFLT"})

    @property
    def is_sinus(self) -> bool:
        return not self.codes.isdisjoint(_SINUS) and not self.is_atrial


def read_record(name: str) -> list[Recording]:
    """Its `LEADS`. All are plain 16-bit files, and the general reader takes minutes over them."""
    path = data_folder() / "ptbxl" / name
    (_, _, fs, *_), *signals = header_lines(path)
    frames = np.fromfile(f"{path}.dat", "<i2").reshape(-1, len(signals))
    names = [words[-1] for words in signals]
    return [Recording(name, float(fs), frames[:, names.index(lead)].copy(), lead) for lead in LEADS]


def read_statements() -> dict[str, Statement]:
    """Those of its training folds' records that are in the data folder, by their names."""
    return _read(data_folder() / "ptbxl")


@cache
def _read(folder: Path) -> dict[str, Statement]:
    table = folder / "ptbxl_database.csv"
    if not table.is_file():
        raise ValueError(f"there is no {table}; get it with `beatwire data fetch ptbxl`")
    with table.open(encoding="utf-8", newline="") as file:
        rows = {row["filename_lr"].rpartition("/")[2]: row for row in csv.DictReader(file)}
    return {
        name: Statement(
            row["patient_id"].removesuffix(".0"),
            frozenset(re.findall(r"'([^']+)'", row["scp_codes"])),
            row["extra_beats"],
        )
        for name, row in rows.items()
        if int(row["strat_fold"]) <= _LAST_TRAINING_FOLD and (folder / f"{name}.hea").exists()
    }
