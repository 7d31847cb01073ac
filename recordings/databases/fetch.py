"""Downloads a PhysioNet database into the data folder."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import urlopen

from tqdm import tqdm

from beatwire.recordings.core.atomic import whole_file
from beatwire.recordings.databases.find import DATABASES, SPLITS, data_folder

PHYSIONET = "https://physionet.org/files"
TIMEOUT_SECONDS = 30
ATTEMPTS = 3
CONNECTIONS = 4
# Kept beside the records: the list of them, and the labels and terms of use.
_COMPANIONS = re.compile(r"RECORDS|ANNOTATORS|REFERENCE.*\.csv|LICENSE.*")
# Settings and backups of PhysioNet's own viewers and editors.
_CLUTTER = re.compile(r".*(\.xws|-)")


class FetchError(OSError):
    """A file could not be downloaded intact."""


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
        raise FetchError(f"{url}: the server answered {error.code} {error.reason}") from error
    except (OSError, HTTPException) as error:
        raise FetchError(f"{url}: {getattr(error, 'reason', error)}") from error


def _lines(url: str) -> list[str]:
    return b"".join(_chunks(url)).decode("utf-8", "replace").splitlines()


def _has_digest(path: Path, digest: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == digest


def _download(url: str, path: Path, digest: str, attempts: int = ATTEMPTS) -> bool:
    """Whether the file had to be downloaded."""
    if _has_digest(path, digest):
        return False
    try:
        with whole_file(path) as partial:
            with partial.open("wb") as file:
                file.writelines(_chunks(url))
            if not _has_digest(partial, digest):
                raise FetchError(f"{url}: the file does not match its published SHA-256")
    except FetchError:
        if attempts == 1:
            raise
        return _download(url, path, digest, attempts - 1)
    return True


def _digests(root: str, inner: str) -> dict[str, str]:
    """The SHA-256 of each file in a project's folder `inner`, by its path from there."""
    digests = {}
    for line in _lines(f"{root}/SHA256SUMS.txt"):
        if entry := re.fullmatch(r"([0-9a-f]{64}) [ *]?(.+)", line.strip()):
            path = PurePosixPath(entry[2])
            if path.is_absolute() or ".." in path.parts or re.search(r"[\\:]", entry[2]):
                raise FetchError(f"{root} lists a file outside its folder: {entry[2]}")
            if path.is_relative_to(inner):
                digests[str(path.relative_to(inner))] = entry[1]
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
    if "RECORDS" in digests:
        # Folders of older or unofficial records have headers too; RECORDS leaves them out.
        official = {line.strip() for line in _lines(f"{base}/RECORDS")}
        listed = [record for record in listed if record in official] or listed
    if not listed:
        raise FetchError(f"{base} lists no records")
    chosen = _choose(listed, records or SPLITS.get(name.lower(), "").split(), database)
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
