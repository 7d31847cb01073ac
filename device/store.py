"""Model files on disk, and the models that ship with the package."""

import os
from pathlib import Path

from beatwire.device.reference.constants import MODEL_MAGIC
from beatwire.device.reference.model import Model, ModelError

# The names of the current models. With `-1` or `-2`, each names that release's model of its kind.
CURRENT = ("mlp", "knn")
SHIPPED = (*CURRENT, *(f"{kind}-{pipeline}" for pipeline in (2, 1) for kind in CURRENT))
SHIPPED_FOLDER = Path(__file__).parent / "models"
# Well above the largest model that the format can hold.
_LARGEST_FILE = 2**24


def load_model(source: Model | str | os.PathLike[str] = "mlp") -> Model:
    """Read a model file, or one of the `SHIPPED` models. A `Model` is passed through."""
    if isinstance(source, Model):
        return source
    return load_shipped(str(source)) if is_shipped_name(source) else _read(Path(source), source)


def is_shipped_name(source: str | os.PathLike[str]) -> bool:
    """Earlier releases let users call a file `mlp-2`, so such a file goes before that model."""
    return source in CURRENT or (source in SHIPPED and not Path(source).is_file())


def load_shipped(name: str) -> Model:
    return _read(SHIPPED_FOLDER / f"{name}.bwm", name)


def _read(path: Path, source: str | os.PathLike[str]) -> Model:
    if not path.is_file():
        raise ModelError(
            f"there is no model file {source}; the shipped models are {', '.join(SHIPPED)}"
        )
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE)
    try:
        return Model.from_bytes(data)
    except ModelError as error:
        raise ModelError(f"{source}: {error}") from None


def check_destination(path: str | os.PathLike[str]) -> None:
    """Refuse a path that a model cannot take, or where it would replace something else."""
    target = Path(path)
    if target.is_dir():
        raise ModelError(f"{target} is a folder; give the model a file name")
    if str(target) in CURRENT:
        raise ModelError(f"{target} names a shipped model; call the file {target}.bwm")
    if target.exists() and not target.is_file():
        raise ModelError(f"{target} is not an ordinary file; choose another name")
    if target.is_file():
        with target.open("rb") as file:
            if not MODEL_MAGIC.startswith(file.read(len(MODEL_MAGIC))):
                raise ModelError(f"{target} exists and is not a model; choose another name")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ModelError(f"cannot write {target}: {folder} is not a folder that may be written to")


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model file, whole or not at all."""
    check_destination(path)
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        partial.write_bytes(model.to_bytes())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
