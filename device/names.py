"""What to call a model, and which shipped one a device holds."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace

from beatwire.device.reference.model import Model, ModelError
from beatwire.device.store import RELEASED, SHIPPED, is_shipped_name, load_model, load_shipped

ModelSource = Model | str | os.PathLike[str]


@dataclass(frozen=True)
class NamedModel:
    """A model, with its shipped name, its file, or else its kind."""

    name: str
    model: Model
    is_shipped: bool = False

    def as_released(self) -> "NamedModel | None":
        """What `mlp` or `knn` meant in the first release, and so in scripts written for it."""
        name = RELEASED.get(self.name) if self.is_shipped else None
        return NamedModel(name, load_shipped(name), True) if name else None


def named_model(source: ModelSource | None = None) -> NamedModel:
    """As `load_model`, with a name. A file is never taken for a shipped model; a `Model` may be."""
    if isinstance(source, Model):
        shipped = recognise(source.hash)
        return replace(shipped, model=source) if shipped else NamedModel(source.kind, source)
    source = "mlp" if source is None else source
    return NamedModel(os.fspath(source), load_model(source), is_shipped_name(source))


def recognise(model_hash: int | None) -> NamedModel | None:
    """The shipped model with this hash, if there is one."""
    for name in SHIPPED:
        # One may be missing while the models are rebuilt.
        with suppress(ModelError):
            if (model := load_shipped(name)).hash == model_hash:
                return NamedModel(name, model, True)
    return None
