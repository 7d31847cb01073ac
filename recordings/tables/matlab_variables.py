"""The variables of a MATLAB file. A child process reads them, as damage can crash SciPy."""

import math
import subprocess
import sys
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from beatwire.recordings.core.leads import is_named_ecg
from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Channel
from beatwire.recordings.tables.arrays import Array
from beatwire.recordings.text.headings import is_time_name

# A MATLAB file cannot be read in pieces.
MAX_NUMBERS = 2**26


def read_variables(path: Path) -> dict[str, Array]:
    """Every array of numbers or of text, by its name."""
    with path.open("rb") as file:
        words = [
            sys.executable,
            "-P",
            "-W",
            "ignore",
            "-c",
            f"import {__name__} as m; m._convert()",
        ]
        child = subprocess.run(words, stdin=file, capture_output=True)
    if child.returncode:
        reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise RecordingError(reason or "it is a damaged MATLAB file")
    named: dict[str, Array] = {}
    with np.load(BytesIO(child.stdout)) as archive:
        for place, name in enumerate(archive["names"].tolist()):
            named[f"{name} {place + 1}" if name in named else name] = archive[f"arr_{place}"]
    return named


def _leaves(node: Any, name: str = "") -> Iterator[tuple[str, Array]]:
    """Every array, also within structs and cells."""
    if isinstance(node, dict):
        for key, inner in node.items():
            # In ecg.data it is the struct that tells what the samples are.
            tells = is_named_ecg(Channel(name)) and not is_time_name(Channel(key))
            if not key.startswith("__"):
                yield from _leaves(
                    inner, f"{name} {key}" if tells and not is_named_ecg(Channel(key)) else key
                )
    elif isinstance(node, list) or getattr(node, "dtype", None) == np.object_:
        items = list(node) if isinstance(node, list) else list(np.ravel(node))
        if items and all(isinstance(item, str) for item in items):
            yield name, np.array(items)
        else:
            for number, inner in enumerate(items, 1):
                yield from _leaves(inner, f"{name} {number}")
    elif isinstance(node, np.ndarray | np.generic | str | int | float):
        yield name, np.asarray(node)


def _convert() -> None:
    from scipy.io import loadmat, whosmat

    file = sys.stdin.buffer
    try:
        if (count := sum(math.prod(shape) for _, shape, _ in whosmat(file))) > MAX_NUMBERS:
            sys.exit(f"it holds {count} numbers; past {MAX_NUMBERS}, save the ECG as CSV")
        leaves = list(_leaves(loadmat(file, simplify_cells=True)))
    except Exception as error:  # SciPy meets damage with exceptions of every kind
        sys.exit(f"it is cut short, or no MATLAB file ({' '.join(str(error).split())})")
    leaves = [(name, array) for name, array in leaves if array.dtype.kind in "iufbU"]
    names = np.array([name for name, _ in leaves], np.str_)
    np.savez(sys.stdout.buffer, *(array for _, array in leaves), names=names)
