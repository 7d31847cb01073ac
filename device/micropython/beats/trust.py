"""Which detections the context learns from, and when it is let go."""

from micropython import const

from ..fixed import clip, follow

_MOST_BEATS_SEEN = const(32)
_SETTLED_BEATS = const(8)
_CLEAR_CONTRAST = const(384)
_NOISE_FALL_PACE = const(4)
_NOISE_RISE_PACE = const(8)
_SETTING_TRUSTED_SCORE = const(2)
_SETTING_DOUBT_COST = const(3)
_SETTING_CLEARER_BY = const(4)


class Trust:
    """`trusted`, `teaches` and `rr_teaches` are of the last detection."""

    def __init__(self, settings: bytearray) -> None:
        self.settings = settings
        self.start()

    def start(self) -> None:
        self.beats_seen = 0
        self.noise = 0  # that the context was learned in: 16 times the logarithm of the floor
        self.trusted = self.teaches = self.rr_teaches = self.was_clearer = False

    def judge(self, gate_score: int, floor: int, level: int) -> bool:
        """Says whether to let go of a context from noise, as two beats have come in far less."""
        noise, margin = self.noise >> 4, 8 * self.settings[_SETTING_CLEARER_BY]
        trusted = gate_score >= self.settings[_SETTING_TRUSTED_SCORE]
        is_poor = self.beats_seen > 0 and level < noise + _CLEAR_CONTRAST
        clearer = margin > 0 and trusted and is_poor and floor < noise - margin
        lets_go = clearer and self.was_clearer
        if lets_go:
            self.beats_seen = 0
        if lets_go or not clearer:
            pace = _NOISE_FALL_PACE if floor < noise else _NOISE_RISE_PACE
            self.noise = follow(self.noise, 16 * floor, pace if self.beats_seen else 0)
        young = self.beats_seen < _SETTLED_BEATS
        self.teaches, self.rr_teaches = trusted or young, (trusted and self.trusted) or young
        self.trusted, self.was_clearer = trusted, clearer
        return lets_go

    def count(self) -> None:
        step = 1 if self.trusted else -self.settings[_SETTING_DOUBT_COST]
        self.beats_seen = clip(self.beats_seen + step, 1, _MOST_BEATS_SEEN)
