"""The alarm limits that users can set."""

from dataclasses import dataclass, fields

RANGES = {
    "bradycardia_bpm": (20, 200),
    "tachycardia_bpm": (40, 300),
    "sustain_ms": (1000, 60000),
    "pause_ms": (1000, 30000),
    "asystole_ms": (2000, 30000),
    "vt_beats": (3, 30),
    "vt_bpm": (40, 300),
}


@dataclass(frozen=True)
class Limits:
    """Whole numbers, in the order of the C struct `bw_limits`."""

    bradycardia_bpm: int = 60
    tachycardia_bpm: int = 100
    sustain_ms: int = 10000
    pause_ms: int = 2000
    asystole_ms: int = 4000
    vt_beats: int = 3
    vt_bpm: int = 100

    def __post_init__(self) -> None:
        for limit in fields(self):
            value = getattr(self, limit.name)
            low, high = RANGES[limit.name]
            if not isinstance(value, int) or not low <= value <= high:
                raise ValueError(f"{limit.name} is {value}; use a whole number, {low} to {high}")
        if self.bradycardia_bpm >= self.tachycardia_bpm:
            raise ValueError("bradycardia_bpm must be below tachycardia_bpm")
