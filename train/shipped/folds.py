"""The four parts that the training records fall into. A fold's models leave its part out."""

import zlib
from functools import cache

from beatwire.train.scoring.ptbxl import read_statements

FOLDS = 4
# In the place of a fold: the shipped models, which leave nothing out.
ALL = FOLDS


@cache
def _patients() -> dict[str, str]:
    return {record: told.patient for record, told in read_statements().items()}


def fold_of(database: str, record: str) -> int:
    """Only ptbxl says which of its records are of one person."""
    name = _patients()[record] if database == "ptbxl" else record
    return zlib.crc32(name.encode()) % FOLDS


def parts_of(fold: int) -> list[int]:
    return [part for part in range(FOLDS) if part != fold]
