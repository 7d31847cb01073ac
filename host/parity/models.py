"""Which model a device is checked with, and what is wrong if it holds another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from beatwire.device import Model
from beatwire.device.names import ModelSource, NamedModel, named_model, recognise
from beatwire.host.link import Greeting

Models = ModelSource | Mapping[str, ModelSource] | None


@dataclass(frozen=True)
class Wanted:
    """The model to check with, under its `label`, and the others that may take its place."""

    label: str
    model: Model
    # None if no earlier form of it will do.
    named: NamedModel | None = None
    takes_any_shipped: bool = False

    def stand_in(self, device: Greeting) -> NamedModel | None:
        """The device's own model, if that is another one and will do."""
        if device.model_hash == self.model.hash:
            return None
        if form := self.named and self.named.held_as(device.model_hash, device.pipeline_version):
            return form
        return recognise(device.model_hash) if self.takes_any_shipped else None

    def explain(self, stand_in: NamedModel) -> str:
        if self.takes_any_shipped:
            return f"the device holds the shipped model {stand_in.name}, so that was checked"
        if not stand_in.is_shipped:
            return f"the device's firmware is too old for {self.label}, so it holds {stand_in.name}"
        return (
            f"the device holds the released model {stand_in.name}, "
            f"so that was checked in place of {self.label}"
        )

    def mismatch(self, device: Greeting) -> str:
        """For a device that holds a model which will not do."""
        held, shipped = f"{device.model_hash:08x}", recognise(device.model_hash)
        problem = (
            f"wrong model: the device has {f'{shipped.name} ({held})' if shipped else held}, "
            f"not {self.model.hash:08x}; "
            + (f"give --model {shipped.name}" if shipped else "name its model with --model")
        )
        if can_run(device, self.model):
            return f"{problem}, or send it this one with `beatwire deploy`"
        return (
            f"{problem}. This one needs pipeline {self.model.pipeline}, and so newer firmware: "
            f"the device runs up to pipeline {device.pipeline_version}"
        )


def can_run(device: Greeting, model: Model) -> bool:
    """A device greets with the newest pipeline that it runs, and runs every older one."""
    return model.pipeline <= device.pipeline_version


def wanted_models(models: Models) -> list[Wanted]:
    """What the argument `models` of `verify` asks for."""
    if isinstance(models, Mapping):
        return [replace(_wanted(source), label=label) for label, source in models.items()]
    return [_wanted(models or None)]


def _wanted(source: ModelSource | None) -> Wanted:
    named = named_model(source)
    return Wanted(named.name, named.model, named, takes_any_shipped=source is None)
