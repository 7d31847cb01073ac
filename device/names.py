"""What to call a model, and which shipped one a device holds."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace

from beatwire.device.reference.model import Model, ModelError
from beatwire.device.store import CURRENT, SHIPPED, is_shipped_name, load_model, load_shipped

ModelSource = Model | str | os.PathLike[str]


@dataclass(frozen=True)
class NamedModel:
    """A model, with its shipped name, its file, or else its kind."""

    name: str
    model: Model
    is_shipped: bool = False

    def earlier_forms(self) -> list["NamedModel"]:
        """What stands for it on the firmware of each earlier pipeline, the newest first.

        For `mlp` or `knn`, that is what the name meant then. Any other keeps its classifier, and
        gets the detector and the rhythm model that `train` gave it then.
        """
        forms = []
        for pipeline in range(self.model.pipeline - 1, 0, -1):
            name = f"{self.model.kind}-{pipeline}"
            released = load_shipped(name)
            if self.is_shipped and self.name in CURRENT:
                forms.append(NamedModel(name, released, True))
            else:
                carried = replace(self.model, gate=released.gate, rhythm=released.rhythm, card={})
                if pipeline > 1 and not self.model.follows_rhythm:
                    carried = carried.for_beats_only()
                forms.append(NamedModel(f"{self.name} in format {pipeline}", carried))
        return forms

    def held_as(self, model_hash: int | None, newest_pipeline: int) -> "NamedModel | None":
        """Itself or its earlier form, if a device that greets with these holds one."""
        if model_hash == self.model.hash:
            return self
        # A user's own model must be there whole wherever the device could run it.
        may_be_carried = newest_pipeline < self.model.pipeline
        forms = (form for form in self.earlier_forms() if form.is_shipped or may_be_carried)
        return next((form for form in forms if form.model.hash == model_hash), None)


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
