"""Which detections the context learns from, and when it is let go.

The gate's score decides what is trusted. A settled context learns only from that, and grows less
settled with each detection that is not.
"""

from typing import NamedTuple

from beatwire.device.reference import constants as k
from beatwire.device.reference.fixed import follow
from beatwire.device.reference.model.table import Settings


class Standing(NamedTuple):
    """Of one detection. With no `beats_seen` before it, it starts the context anew."""

    beats_seen: int
    trusted: bool
    teaches: bool
    rr_teaches: bool


class Trust:
    def __init__(self, settings: Settings) -> None:
        self.beats_seen = 0
        self._settings = settings
        # The noise that the context was learned in.
        self._noise = 0
        self._was_trusted = self._was_clearer = False

    def lose_touch(self) -> None:
        self._noise = k.HIGHEST_NOISE

    def judge(self, gate_score: int, floor: int, level: int) -> Standing:
        """A context that was learned in noise is let go once two beats have come in far less."""
        settings, seen, noise = self._settings, self.beats_seen, self._noise >> 4
        trusted, margin = gate_score >= settings.trusted_score, 8 * settings.clearer_by
        is_poor = seen > 0 and level < noise + k.CLEAR_CONTRAST
        clearer = margin > 0 and trusted and is_poor and floor < noise - margin
        if clearer and self._was_clearer:
            seen = 0
        if not clearer or not seen:
            pace = k.NOISE_FALL_PACE if floor < noise else k.NOISE_RISE_PACE
            self._noise = follow(self._noise, 16 * floor, pace if seen else 0)

        young = seen < k.SETTLED_BEATS
        standing = Standing(
            seen, trusted, trusted or young, (trusted and self._was_trusted) or young
        )
        self._was_trusted, self._was_clearer = trusted, clearer
        seen += 1 if trusted else -settings.doubt_cost
        self.beats_seen = min(max(seen, 1), k.MOST_BEATS_SEEN)
        return standing
