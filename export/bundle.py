"""Gathers every form of a model into one folder."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from beatwire.device import Model, load_model
from beatwire.export.arduino import arduino_files
from beatwire.export.folder import write_folder
from beatwire.export.golden import write_golden
from beatwire.export.sources import c_files, micropython_files


def _onnx_files(model: Model) -> dict[str, bytes]:
    # Imported here because they are slow to load, and `verify` needs this package without them.
    from beatwire.export.onnx.float_graph import to_float_onnx
    from beatwire.export.onnx.integer_graph import to_integer_onnx

    return {
        "model_float.onnx": to_float_onnx(model).SerializeToString(),
        "model_integer.onnx": to_integer_onnx(model).SerializeToString(),
    }


def _golden_files(model: Model) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "vectors.bwg")
        write_golden(model, path)
        return {path.name: path.read_bytes(), "model.bwm": model.to_bytes()}


# Each folder of an export, and what gives its files by their relative paths.
PARTS: dict[str, Callable[[Model], dict[str, bytes]]] = {
    "onnx": _onnx_files,
    "c": c_files,
    "micropython": micropython_files,
    "arduino": arduino_files,
    "golden": _golden_files,
}


def export_model(model: Any, out: str | os.PathLike[str], *, force: bool = False) -> Model:
    """Write a model into the folder `out` in every form, whole or not at all, and return it.

    `model` is a `Model`, a model file, a shipped name, or a fitted scikit-learn classifier that
    `beatwire.train.from_sklearn` takes. An earlier export in `out` is replaced, and other
    files stay. If one of the user's, or one that was edited, is in the way, `FileExistsError` is
    raised, unless `force` is set.
    """
    if not os.fspath(out):
        raise ValueError("the name of the folder to export to is empty")
    if isinstance(model, str | os.PathLike):
        model = load_model(model)
    elif not isinstance(model, Model):
        from beatwire.train.beats.sklearn_import import from_sklearn

        model = from_sklearn(model)
    files = {
        f"{part}/{name}": content
        for part, files_of in PARTS.items()
        for name, content in files_of(model).items()
    }
    write_folder(Path(out), files, force)
    return model
