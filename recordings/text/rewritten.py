"""Text that the readers write for themselves, to be read as a table in place of the file."""

import shutil
import tempfile
import weakref
from pathlib import Path


class Scratch:
    """A temporary folder that lasts as long as this object."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="beatwire-"))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)


class Rewritten:
    """`path` is the text, and `notes` say what it was made from.

    `beside` are lines from elsewhere in the file, which may give the rate.
    """

    def __init__(self, scratch: Scratch, path: Path, *notes: str) -> None:
        self._scratch, self.path, self.notes = scratch, path, notes
        self.beside: list[str] = []
