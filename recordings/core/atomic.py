"""Files that appear whole or not at all, and never in the place of something else."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from beatwire.recordings.core.source import StrPath


def check_folder(path: StrPath) -> None:
    """Refuse a folder that could not be made or written to, before any work is done for it."""
    nearest = next(p for p in (Path(path), *Path(path).parents) if p.exists())
    if not nearest.is_dir():
        raise ValueError(f"{nearest} is a file, where a folder is needed")
    if not os.access(nearest, os.W_OK):
        raise ValueError(f"the folder {nearest} may not be written to")


def check_file(path: StrPath, what: str = "", start: bytes = b"") -> None:
    """Refuse a path that cannot be written, or holds anything but an earlier file of this kind.

    Such a file is empty or begins with `start`; `what` names it.
    """
    target = Path(path)
    if target.is_dir():
        raise ValueError(f"{target} is a folder; name a file")
    if target.is_file() and start:
        with target.open("rb") as file:
            if not start.startswith(file.read(len(start))):
                raise ValueError(f"{target} exists and is not {what}, so it is left as it is")
    if target.exists() and not target.is_file():
        raise ValueError(f"{target} is a pipe or a device; name a file")
    check_folder(target.parent)


@contextmanager
def writing(path: StrPath) -> Iterator[None]:
    """A full disk is met at a write, whose error names no file: so name this one."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise


@contextmanager
def whole_file(path: StrPath) -> Iterator[Path]:
    """Gives a hidden path to write to, which becomes `path` if the block ends without error."""
    target = Path(path)
    check_file(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with writing(target):
            yield partial
        os.replace(partial, target)
    except OSError as error:
        if error.filename == str(partial):
            raise OSError(error.errno, error.strerror, str(target)) from error
        raise
    finally:
        partial.unlink(missing_ok=True)
