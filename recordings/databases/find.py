"""Where recordings are: paths, folders, databases and their named splits."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import StrPath
from beatwire.recordings.wfdb.header import header_lines

# The inter-patient split of de Chazal, O'Dwyer and Reilly (2004).
SPLITS = {
    "mitdb:ds1": "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220"
    " 223 230",
    "mitdb:ds2": "100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232"
    " 233 234",
    "mitdb:paced": "102 104 107 217",
}
# Each database's folder among PhysioNet's files.
DATABASES = {
    "mitdb": "mitdb/1.0.0",
    "svdb": "svdb/1.0.0",
    "nstdb": "nstdb/1.0.0",
    "cudb": "cudb/1.0.0",
    "vfdb": "vfdb/1.0.0",
    "qtdb": "qtdb/1.0.0",
    "edb": "edb/1.0.0",
    "ludb": "ludb/1.0.1",
    "ptbdb": "ptbdb/1.0.0",
    "cinc2017": "challenge-2017/1.0.0/training",
    "cinc2015": "challenge-2015/1.0.0/training",
    "cinc2011": "challenge-2011/1.0.0/set-a",
    "chapman": "ecg-arrhythmia/1.0.0/WFDBRecords",
    "ptbxl": "ptb-xl/1.0.3",
    "qtdb-sinus": "qtdb/1.0.0",
}
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".log")
FILE_SUFFIXES = (*TEXT_SUFFIXES, ".edf", ".bdf", ".npy", ".npz")
# WFDB has files with some of these endings too, which belong to the record of their name.
VENDOR_SUFFIXES = (".xlsx", ".xls", ".mat", ".wav", ".atc", ".ecg", ".xml")
LABEL_ENDINGS = (".labels.csv", "_labels.csv", "-labels.csv")
_LABELS_OR_RESULTS = r"(?:[._-]labels|(?:\.\w+)??\.(?:beats|events|atr)|\.clusters\.templates)\.\w+"
_NOT_A_RECORDING = re.compile(
    rf"\..*|~\$.*|.*{_LABELS_OR_RESULTS}|(readme|licen[cs]e|sha256sums|reference[^.]*)\.\w+",
    re.IGNORECASE,
)


def data_folder() -> Path:
    """Where databases are kept: `$BEATWIRE_DATA`, or else the user's cache."""
    if folder := os.environ.get("BEATWIRE_DATA"):
        return Path(folder).expanduser()
    from platformdirs import user_cache_path

    return user_cache_path("beatwire")


def is_wfdb(path: Path) -> bool:
    """Whether a path is the name of a WFDB record."""
    return Path(f"{path}.hea").is_file() and not (
        path.is_file() and path.suffix.lower() in FILE_SUFFIXES
    )


def recording_name(path: Path) -> str:
    """The stem that names a recording's outputs and labels."""
    return path.name if is_wfdb(path) else path.stem


def _missing(source: StrPath) -> RecordingError:
    database = re.split(r"[:/\\]", str(source))[0]
    if database in DATABASES and not (data_folder() / database).is_dir():
        return RecordingError(
            f"{database} is not in {data_folder()}; get it with `beatwire data fetch {database}`"
        )
    where = f" in {data_folder()}; `beatwire data fetch {database}` gets any that are missing"
    return RecordingError(
        f"{source}: there is no such file, folder or WFDB record{where * (database in DATABASES)}"
    )


def locate(source: StrPath) -> Path:
    """One recording's file, or its WFDB record name; `mitdb/100` may be in the data folder."""
    for path in (Path(source), data_folder() / source):
        if is_wfdb(path):
            return path
        if path.is_file() and path.suffix.lower() not in FILE_SUFFIXES:
            return path.with_suffix("") if is_wfdb(path.with_suffix("")) else path
        if path.is_dir():
            raise RecordingError(f"{source} is a folder; name one recording in it")
        if path.exists():
            return path
    if str(source) in SPLITS:
        raise RecordingError(f"{source} is a set of recordings; name one, such as mitdb/100")
    raise _missing(source)


def _lines_if_readable(record: Path) -> list[list[str]]:
    try:
        return header_lines(record)
    except (OSError, RecordingError):
        return []  # Whoever reads the record reports this.


def _is_vendors_file(path: Path) -> bool:
    """Most XML is not ECG."""
    if path.suffix.lower() != ".xml":
        return path.suffix.lower() in VENDOR_SUFFIXES
    with suppress(OSError), path.open("rb") as file:
        return b"ecg" in file.read(4096).replace(b"\0", b"").lower()
    return True


def _in_folder(folder: Path) -> list[Path]:
    found: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = [Path(parent, n) for n in sorted(names) if not _NOT_A_RECORDING.fullmatch(n)]
        records = [path.with_suffix("") for path in paths if path.suffix == ".hea"]
        headers = {record: _lines_if_readable(record) for record in records}
        # A header's later lines start with its segments or its signal files.
        parts = {words[0] for lines in headers.values() for words in lines[1:]}
        for record, lines in headers.items():
            is_noise = len(lines) > 1 and all("noise" in words[-1] for words in lines[1:])
            if record.name not in parts and not is_noise:
                found.append(record)
        found += [p for p in paths if p.suffix.lower() in FILE_SUFFIXES and p.name not in parts]
        loose = [p for p in paths if p.name not in parts and p.with_suffix("") not in headers]
        found += filter(_is_vendors_file, loose)
    if not found:
        raise RecordingError(
            f"{folder} holds no recording (.hea, {', '.join(FILE_SUFFIXES + VENDOR_SUFFIXES)})"
        )
    return found


def _expand(source: StrPath) -> list[Path]:
    text = str(source)
    if not text:
        raise RecordingError("the name of a recording is empty")
    database, colon, _ = text.partition(":")
    if text.lower() in SPLITS:
        return [locate(f"{database.lower()}/{record}") for record in SPLITS[text.lower()].split()]
    if colon and database in DATABASES and not Path(text).exists():
        raise RecordingError(f"there is no split {text}; choose from {', '.join(SPLITS)}")
    for path in (Path(source), data_folder() / source):
        if path.is_dir() and not is_wfdb(path):
            return _in_folder(path)
        if path.exists() or is_wfdb(path):
            break
    return [locate(source)]


def find_recordings(sources: StrPath | Iterable[StrPath]) -> list[Path]:
    """Every recording that some names stand for, once each, in the order given.

    A name is a file, a WFDB record, a folder (with those below it), a database in the data
    folder (`svdb`), one of its records (`mitdb/100`) or a split (`mitdb:ds1`).
    """
    names = [sources] if isinstance(sources, str | os.PathLike) else sources
    return distinct_recordings(path for name in names for path in _expand(name))


def distinct_recordings(paths: Iterable[Path]) -> list[Path]:
    """Each once, less the labels and results of the others, which `*.csv` also matches."""
    found: dict[Path, Path] = {}
    for path in paths:
        found.setdefault(Path(os.path.abspath(path)), path)
    stems = {path.with_name(recording_name(path)) for path in found}

    def is_companion(path: Path) -> bool:
        cuts = (mark.start() for mark in re.finditer(r"[._-]", path.name))
        return any(
            re.fullmatch(_LABELS_OR_RESULTS, path.name[cut:], re.IGNORECASE)
            and path.parent / path.name[:cut] in stems
            for cut in cuts
        )

    return [path for absolute, path in found.items() if not is_companion(absolute)]
