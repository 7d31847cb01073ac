"""What the monitor asks of anything that it watches."""

import math
import threading
import time
from dataclasses import dataclass, field
from typing import Protocol

from beatwire.device import Limits
from beatwire.device.names import NamedModel
from beatwire.host.monitor.state.channel import Channel


@dataclass(frozen=True)
class Watch:
    """One source's job. `chosen` is the model that the host runs itself, or gives an emulator."""

    channel: Channel
    chosen: NamedModel
    limits: Limits | None
    stopping: threading.Event
    seconds: float = math.inf
    expects_chosen: bool = False  # of a device, which brings its own model
    began: float = field(default_factory=time.monotonic)

    @property
    def overdue(self) -> bool:
        """Whether its `seconds` have passed by the clock."""
        return time.monotonic() - self.began > self.seconds

    @property
    def over(self) -> bool:
        """A lost source is not waited for beyond the time that its `seconds` would have taken."""
        if self.channel.state == "lost" and self.overdue:
            return True
        return self.stopping.is_set() or self.channel.seconds >= self.seconds

    def pause(self, seconds: float) -> None:
        self.stopping.wait(seconds)


class Source(Protocol):
    @property
    def name(self) -> str:
        """What the user calls it."""

    @property
    def reconnects(self) -> bool:
        """Whether to run it again after an error."""

    def run(self, watch: Watch) -> None:
        """Feed the channel until the watch or the data is over, in a thread of its own."""
