"""MATLAB files up to version 7, as tables."""

from pathlib import Path

import numpy as np

from beatwire.recordings.core.leads import is_named_ecg
from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Channel, check_channel_count
from beatwire.recordings.tables.arrays import Array, ArrayTable
from beatwire.recordings.tables.matlab_variables import read_variables
from beatwire.recordings.text.headings import seconds_in, stated_rates, stated_unit

_FEWEST_SAMPLES = 50


def _texts(variables: dict[str, Array], *names: str) -> list[str]:
    found = next((variables[name] for name in names if name in variables), np.empty(0))
    return [str(text).strip() for text in np.ravel(found)] if found.dtype.kind == "U" else []


def _labchart(variables: dict[str, Array]) -> tuple[dict[str, Array], set[float]]:
    """LabChart lays its channels end to end in `data`."""
    titles = _texts(variables, "titles")
    try:
        starts, ends, rates = (
            np.ravel(variables[name]).astype(float).tolist()
            for name in ("datastart", "dataend", "samplerate")
        )
        if len(starts) != len(titles):
            raise RecordingError("it is a LabChart export of several blocks; export one at a time")
        rows = [row for row in zip(titles, starts, ends, rates, strict=True) if row[1] > 0]
        rate = next((row[3] for row in rows if is_named_ecg(Channel(row[0]))), rows[0][3])
        data = np.ravel(variables["data"])
        return {
            name: data[int(start) - 1 : int(end)] for name, start, end, own in rows if own == rate
        }, {rate}
    except RecordingError:
        raise
    except (LookupError, ValueError, OverflowError) as error:
        raise RecordingError("it is a LabChart export with parts missing") from error


def _with_labels(signals: dict[str, Array], variables: dict[str, Array]) -> dict[str, Array]:
    """Biopac and others keep the names and units of a matrix's channels beside it."""
    labels = _texts(variables, "labels", "label", "channels", "leads", "names")
    units = _texts(variables, "units")
    if len(units) == len(labels):
        labels = [f"{label} ({unit})" for label, unit in zip(labels, units, strict=True)]
    fitting = [a for a in signals.values() if a.size == len(labels) * max(a.shape)]
    if len(fitting) != 1 or len(set(labels)) < len(labels):
        return signals
    check_channel_count(len(labels))
    matrix = np.atleast_2d(fitting[0])
    others = {name: array for name, array in signals.items() if array is not fitting[0]}
    return others | dict(
        zip(labels, matrix if len(matrix) == len(labels) else matrix.T, strict=True)
    )


def load_matlab_table(path: Path) -> ArrayTable:
    variables = read_variables(path)
    words = [f"{name}={array.item()}" for name, array in variables.items() if array.size == 1]
    rates = stated_rates(words)
    if {"datastart", "dataend"} <= variables.keys():
        signals, rates = _labchart(variables)
    else:
        numbers = {
            name: a for name, a in variables.items() if a.dtype.kind in "iufb" and a.ndim < 3
        }
        signals = {
            name: a
            for name, a in numbers.items()
            if max(a.shape, default=0) >= _FEWEST_SAMPLES and a.size
        }
        signals = _with_labels(signals, variables)
        interval, unit = numbers.get("isi"), "".join(_texts(variables, "isi_units"))
        if (
            interval is not None
            and interval.size == 1
            and interval > 0
            and (size := seconds_in(unit))
        ):
            rates = {1 / (interval.item() * size)}
    if not signals:
        raise RecordingError(
            "it holds no vector or matrix of samples; save a table as numbers, or as CSV"
        )
    table = ArrayTable(path, lambda: signals, rates, stated_unit(words))
    table.notes = ("MATLAB",)
    return table
