"""Downloads a PhysioNet database into the data folder."""

import hashlib
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from typing import TypeVar
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import urlopen

from tqdm import tqdm

from beatwire.recordings.core.atomic import whole_file
from beatwire.recordings.databases.find import DATABASES, SPLITS, data_folder

PHYSIONET = "https://physionet.org/files"
TIMEOUT_SECONDS = 30
ATTEMPTS = 3
FIRST_WAIT_SECONDS = 1.0
CONNECTIONS = 4
# The QT Database's excerpts of healthy wearers.
_SOME_RECORDS = {
    "qtdb-sinus": "sel14046 sel15814 sel16265 sel16273 sel16483 sel16539 sel16786"
    " sel17152 sel301 sel306 sel308"
}
_RECORD_LISTS = {"cinc2011": "RECORDS-unacceptable"}
# PTB-XL has every record at 100 Hz, which is enough, and again at 500 Hz.
_SUBFOLDERS = {"ptbxl": "records100/"}
# Kept beside the records: the list of them, and the labels and terms of use.
_COMPANIONS = re.compile(
    r"RECORDS|ANNOTATORS|LICENSE.*|(REFERENCE.*|ptbxl_database|scp_statements)\.csv"
)
# Settings and backups of PhysioNet's own viewers and editors, and signals again as text.
_CLUTTER = re.compile(r".*(\.xws|\.txt|-)")

T = TypeVar("T")


class FetchError(OSError):
    """A file could not be downloaded intact."""


class _NotThere(FetchError):
    """Asking again will not help."""


@dataclass(frozen=True)
class Fetched:
    """Where a database now is, and how many of its files were downloaded or already there."""

    folder: Path
    records: int
    downloaded: int
    kept: int


def _chunks(url: str) -> Iterator[bytes]:
    try:
        with urlopen(url, timeout=TIMEOUT_SECONDS) as response:
            while chunk := response.read(2**18):
                yield chunk
            if response.length:
                raise HTTPException("the connection closed early")
    except HTTPError as error:
        error.close()
        kind = _NotThere if error.code in (403, 404, 410) else FetchError
        raise kind(f"{url}: the server answered {error.code} {error.reason}") from error
    except (OSError, HTTPException) as error:
        raise FetchError(f"{url}: {getattr(error, 'reason', error)}") from error


def _patiently(attempt: Callable[[], T]) -> T:
    """Each wait is three times the last, to let a busy server recover."""
    for number in range(ATTEMPTS - 1):
        try:
            return attempt()
        except _NotThere:
            raise
        except FetchError:
            time.sleep(FIRST_WAIT_SECONDS * 3**number)
    return attempt()


def _lines(url: str) -> list[str]:
    return _patiently(lambda: b"".join(_chunks(url))).decode("utf-8", "replace").splitlines()


def _has_digest(path: Path, digest: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == digest


def _download(url: str, path: Path, digest: str) -> bool:
    """Whether the file had to be downloaded."""

    def attempt() -> bool:
        with whole_file(path) as partial:
            with partial.open("wb") as file:
                file.writelines(_chunks(url))
            if not _has_digest(partial, digest):
                raise FetchError(f"{url}: the file does not match its published SHA-256")
        return True

    return not _has_digest(path, digest) and _patiently(attempt)


def _digests(root: str, inner: str) -> dict[str, str]:
    """The SHA-256 of each file in a project's folder `inner`, by its path from there.

    The challenges keep their list in that folder, and not always at the root.
    """
    places = ["SHA256SUMS.txt", *(f"{inner}/SHA256SUMS{end}" for end in ("", ".txt") if inner)]
    missing = None
    for place in places:
        try:
            listed = _listed(f"{root}/{place}")
        except _NotThere as error:
            missing = missing or error
            continue
        inside = {
            str(p.relative_to(inner)): d for p, d in listed.items() if p.is_relative_to(inner)
        }
        digests = inside or ({str(p): d for p, d in listed.items()} if "/" in place else {})
        if any(path.endswith(".hea") for path in digests):
            return digests
    if missing:
        raise missing
    return {}


def _listed(url: str) -> dict[PurePosixPath, str]:
    digests = {}
    for line in _lines(url):
        if entry := re.fullmatch(r"([0-9a-f]{64}) [ *]?(.+)", line.strip()):
            path = PurePosixPath(entry[2])
            if path.is_absolute() or ".." in path.parts or re.search(r"[\\:]", entry[2]):
                raise FetchError(f"{url} lists a file outside its folder: {entry[2]}")
            digests[path] = entry[1]
    return digests


def _choose(listed: Sequence[str], wanted: Sequence[str], database: str) -> set[str]:
    known = {PurePosixPath(record).name: record for record in listed} | {r: r for r in listed}
    if unknown := [record for record in wanted if record not in known]:
        raise ValueError(f"{database} has no record {unknown[0]}; its first is {listed[0]}")
    return {known[record] for record in wanted or listed}


def fetch_database(name: str, records: Sequence[str] = (), mirror: str | None = None) -> Fetched:
    """Download a database or split (`mitdb`, `mitdb:ds1`), or some of its records.

    Files are checked against the published SHA-256 sums, and those already right are kept, so an
    interrupted download goes on where it stopped. `mirror` (or `$BEATWIRE_MIRROR`) is a URL laid
    out like PhysioNet's `files`.
    """
    database = name.lower().partition(":")[0]
    if name.lower() not in (*DATABASES, *SPLITS):
        choices = ", ".join((*DATABASES, *SPLITS))
        raise ValueError(f"there is no database {name!r}; choose from {choices}")
    server = (mirror or os.environ.get("BEATWIRE_MIRROR") or PHYSIONET).rstrip("/")
    if not server.startswith(("http://", "https://")):
        raise ValueError(f"the mirror {server!r} is not an http:// or https:// address")
    project, version, *inner = DATABASES[database].split("/")
    digests = _digests(f"{server}/{project}/{version}", "/".join(inner))
    listed = [path.removesuffix(".hea") for path in digests if path.endswith(".hea")]
    base = f"{server}/{DATABASES[database]}"
    if database in _SUBFOLDERS:
        listed = [record for record in listed if record.startswith(_SUBFOLDERS[database])]
    elif (record_list := _RECORD_LISTS.get(database, "RECORDS")) in digests:
        # Folders of older or unofficial records have headers too; RECORDS leaves them out.
        official = {line.strip() for line in _lines(f"{base}/{record_list}")}
        listed = [record for record in listed if record in official] or listed
    if not listed:
        raise FetchError(f"{base} lists no records")
    chosen = _choose(
        listed, records or (SPLITS | _SOME_RECORDS).get(name.lower(), "").split(), database
    )
    files = [
        path
        for path in digests
        if _COMPANIONS.fullmatch(path)
        or (path.rpartition(".")[0] in chosen and not _CLUTTER.fullmatch(path))
    ]
    folder = data_folder() / database

    def fetch(path: str) -> bool:
        # Records lie directly in the database's folder, so that `ludb/1` names one.
        return _download(f"{base}/{quote(path)}", folder / PurePosixPath(path).name, digests[path])

    downloaded = 0
    with (
        ThreadPoolExecutor(CONNECTIONS) as pool,
        tqdm(total=len(files), desc=database, unit="file", disable=None, leave=False) as bar,
    ):
        # Headers come last: a record that has one is complete.
        for headers in (False, True):
            for was_new in pool.map(fetch, [f for f in files if f.endswith(".hea") == headers]):
                downloaded += was_new
                bar.update()
    return Fetched(folder, len(chosen), downloaded, len(files) - downloaded)
