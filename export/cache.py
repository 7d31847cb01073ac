"""Things that are slow to build, kept in the user's cache."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import platformdirs


def cached(
    name: str, settings: Sequence[str], inputs: Iterable[Path], build: Callable[[Path], None]
) -> Path:
    """The folder that `build` fills, made only if the settings or input files are new."""
    digest = hashlib.sha256(repr(list(settings)).encode())
    for path in inputs:
        digest.update(path.name.encode() + path.read_bytes())
    folder = _cache_folder() / f"{name}-{digest.hexdigest()[:16]}"
    if not folder.exists():
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            partial = Path(scratch) / "partial"
            partial.mkdir()
            build(partial)
            try:
                partial.rename(folder)
            except OSError:
                if not folder.exists():  # else another process built it meanwhile
                    raise
    return folder


def _cache_folder() -> Path:
    folder = platformdirs.user_cache_path("beatwire") / "builds"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="beatwire-"))
    return folder if os.access(folder, os.W_OK) else Path(tempfile.mkdtemp(prefix="beatwire-"))
