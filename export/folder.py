"""Writes a set of files into a folder, whole or not at all, around the user's own files."""

import hashlib
import json
import os
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from beatwire.recordings.core.atomic import writing

# Lists what the last export wrote, which is all that the next one may replace or remove.
MANIFEST = "beatwire-export.json"
_MANIFEST_VERSION = 1


def write_folder(folder: Path, files: Mapping[str, bytes], force: bool = False) -> None:
    """Write `files`, named by paths relative to `folder`, and remove the last export's others.

    A file in the way that is not as an export left it is an error, unless `force` is set.
    """
    sums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    _check_room(folder, [*files, MANIFEST])
    untouched = _untouched_files(folder, force)
    foreign = [
        name
        for name in files
        if os.path.lexists(folder / name)
        and name not in untouched
        and _checksum(folder / name) != sums[name]
    ]
    if foreign and not force:
        more = f" and {len(foreign) - 3} more" if len(foreign) > 3 else ""
        raise FileExistsError(
            f"{folder} has your own or edited {', '.join(foreign[:3])}{more}, so nothing was "
            "written; export elsewhere, or overwrite with --force"
        )
    manifest = json.dumps({"version": _MANIFEST_VERSION, "sha256": sums}, indent=2) + "\n"
    _swap(folder, {**files, MANIFEST: manifest.encode()}, untouched - set(files))


def _checksum(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


def _check_room(folder: Path, names: list[str]) -> None:
    for path in (folder / name for name in names):
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder, where the export has a file")
        for parent in path.parents:
            if os.path.lexists(parent) and not parent.is_dir():
                raise NotADirectoryError(f"{parent} is a file, where the export needs a folder")


def _untouched_files(folder: Path, force: bool) -> set[str]:
    """The files that are still as the last export wrote them."""
    path = folder / MANIFEST
    if not path.exists():
        return set()
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        manifest = json.loads(path.read_bytes())
        if manifest["version"] == _MANIFEST_VERSION:
            return {
                name
                for name, checksum in manifest["sha256"].items()
                if not Path(name).anchor
                and ".." not in Path(name).parts
                and (folder / name).is_file()
                and _checksum(folder / name) == checksum
            }
    if force:
        return set()
    raise FileExistsError(f"{path} is damaged or newer; export elsewhere, or use --force")


def _swap(folder: Path, files: Mapping[str, bytes], stale: set[str]) -> None:
    """Write everything aside first, so that only renames remain, which can be undone."""
    with ExitStack() as new_folders:
        for parent in sorted({parent for name in files for parent in (folder / name).parents}):
            if not parent.is_dir():
                parent.mkdir()
                new_folders.callback(parent.rmdir)
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"{folder} is not writable")
        with (
            writing(folder),
            tempfile.TemporaryDirectory(prefix=".export-", dir=folder) as scratch,
            ExitStack() as undo,
        ):
            for number, content in enumerate(files.values()):
                Path(scratch, f"new-{number}").write_bytes(content)
            for number, name in enumerate([*files, *stale]):
                target, old = folder / name, Path(scratch, f"old-{number}")
                if os.path.lexists(target):
                    os.replace(target, old)
                    undo.callback(os.replace, old, target)
                if name in files:
                    os.replace(Path(scratch, f"new-{number}"), target)
                    undo.callback(target.unlink)
            undo.pop_all()
        new_folders.pop_all()
