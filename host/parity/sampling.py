"""How well a device sampled: parity alone would pass a signal full of holes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from beatwire.device import NO_SIGNAL
from beatwire.host.link import Capture

MOST_LOST = 0.01
# The pipeline reports a longer hole as `lead_off`.
_LEAD_OFF_S = 0.85
_RATE_TOLERANCE = 0.02


@dataclass(frozen=True)
class Sampling:
    """`clock_hz` is the rate by the host's clock, lost samples included; None if emulated."""

    samples: int
    lost: int
    lead_off: int
    stated_hz: float
    clock_hz: float | None

    @classmethod
    def of(cls, capture: Capture, real_time: bool) -> Self:
        edges = np.flatnonzero(np.diff(capture.signal == NO_SIGNAL, prepend=False, append=False))
        holes, fs = edges[1::2] - edges[::2], capture.results.fs
        lost = int(holes[holes < _LEAD_OFF_S * fs].sum())
        clock_hz = capture.rate_hz if real_time else None
        return cls(len(capture.signal), lost, int(holes.sum()) - lost, fs, clock_hz)

    @property
    def lost_share(self) -> float:
        return self.lost / max(self.samples - self.lead_off, 1)

    @property
    def true_hz(self) -> float:
        """How many samples a second were really taken."""
        return (self.clock_hz or self.stated_hz) * (1 - self.lost_share)

    @property
    def problem(self) -> str | None:
        if self.lost_share <= MOST_LOST:
            return None
        return (
            f"more than {MOST_LOST:.0%} of the samples were lost: sample from a timer's interrupt, "
            "or more slowly; or else a lead-off pin flickers, or is not wired"
        )

    def __str__(self) -> str:
        text = (
            f"{self.lost:,} of {self.samples:,} samples lost ({self.lost_share:.1%}); "
            f"true rate {self.true_hz:.1f} Hz, stated {self.stated_hz:.1f} Hz"
        )
        if self.lead_off:
            text += f"; lead off for {self.lead_off / self.stated_hz:.1f} s"
        if self.clock_hz and abs(self.clock_hz / self.stated_hz - 1) > _RATE_TOLERANCE:
            text += (
                f"\nits clock runs at {self.clock_hz / self.stated_hz:.1%}, so heart rates are off"
            )
        return text

    def to_json(self) -> dict[str, float | None]:
        return {
            "lost_samples": self.lost,
            "lead_off_samples": self.lead_off,
            "true_hz": round(self.true_hz, 2),
            "clock_hz": self.clock_hz and round(self.clock_hz, 2),
        }
