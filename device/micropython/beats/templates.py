"""Running templates of the wearer's beat shapes, and the choice of the usual one."""

from array import array

import micropython
from micropython import const

from ..fixed import correlation, dot, fill, log2, sqrt, vertex

_SLOPE_SIZE = const(24)
_P_SIZE = const(13)
_QRS_SIZE = const(12)
_SHAPE_SIZE = const(78)
_TEMPLATE_COUNT = const(4)
_MAX_LAG = const(3)
_SURELY_USUAL = const(980)
_SAME_SHAPE = const(940)
_ALIKE_SHAPE = const(512)
_SHARE_STEP = const(120)
_DOUBTED_SHARE_STEP = const(16)
_SHARE_PACE = const(8)
_DOUBTED_SHARE_PACE = const(3)
_USUAL_MARGIN = const(64)

# A template is a shape, logarithmic traits, and bookkeeping; it is known by its offset in `shapes`.
HEIGHT = const(_SHAPE_SIZE)
_WIDTH = const(HEIGHT + 2)  # after the span
_EARLINESS = const(_WIDTH + 2)  # after the sharpness
SHARE = const(_EARLINESS + 2)  # after the P correlation; of recent beats, and 0 if free
_NORM = const(SHARE + 1)
_BEATS = const(SHARE + 2)
_FIT = const(SHARE + 3)  # the last peak's correlation with it
_LAG = const(SHARE + 4)  # and the lag that gave it, in quarter ticks
_SIZE = const(SHARE + 5)

# After the templates come the new beat in the same layout, the last QRS and the peak's slope.
BEAT = const(_TEMPLATE_COUNT * _SIZE)
SLOPE = const(BEAT + SHARE + _QRS_SIZE)
_ALL = const(SLOPE + _SLOPE_SIZE + 2 * _MAX_LAG)


class Templates:
    def __init__(self) -> None:
        self.shapes = array("h", bytes(2 * _ALL))
        self.dots = array("i", bytes(4 * (2 * _MAX_LAG + 1)))
        self.start()

    def start(self) -> None:
        fill(self.shapes, _ALL, 0)
        self.usual = self.best = 0

    def forget(self) -> None:
        for known in range(0, BEAT, _SIZE):
            self.shapes[known + SHARE] = 0
        self.usual = 0

    def fit(self, norm: int) -> int:
        """Sets the slope against every template, finds the best, and returns its correlation."""
        shapes = self.shapes
        dots = self.dots
        for known in range(0, BEAT, _SIZE):
            if not shapes[known + SHARE]:
                shapes[known + _FIT] = shapes[known + _LAG] = 0
                continue
            top = quarters = 0
            for lag in range(2 * _MAX_LAG + 1):
                dots[lag] = dot(shapes, SLOPE + lag, known, _SLOPE_SIZE)
                if dots[lag] > dots[top]:
                    top = lag
            product = dots[top]
            if 0 < top < 2 * _MAX_LAG:
                quarters = vertex(dots[top - 1], product, dots[top + 1])
                product += quarters * (dots[top + 1] - dots[top - 1]) >> 4
            shapes[known + _FIT] = correlation(product, shapes[known + _NORM], norm)
            shapes[known + _LAG] = 4 * (top - _MAX_LAG) + quarters
        self.best = self.usual
        if self.usual_fit() < _SURELY_USUAL:
            for known in range(0, BEAT, _SIZE):
                if shapes[known + _FIT] > shapes[self.best + _FIT]:
                    self.best = known
        return shapes[self.best + _FIT]

    def usual_fit(self) -> int:
        return self.shapes[self.usual + _FIT]

    def usual_height(self) -> int:
        return self.shapes[self.usual + HEIGHT]

    def lag(self) -> int:
        """How far the peak is to be moved to line up with its like, in quarter ticks."""
        shapes = self.shapes
        known = self.best if shapes[self.best + _FIT] >= _SAME_SHAPE else self.usual
        return shapes[known + _LAG] if shapes[known + _FIT] >= _ALIKE_SHAPE else 0

    def learn(self, on_time: bool, trust: object) -> int:
        """Blends the new beat into its own template, and returns that."""
        shapes = self.shapes
        own = self.best
        if shapes[own + _FIT] < _SAME_SHAPE:
            own = -1
            for known in range(0, BEAT, _SIZE):
                share = shapes[known + SHARE]
                if (known != self.usual or not share) and (own < 0 or share < shapes[own + SHARE]):
                    own = known
            shapes[own + SHARE] = shapes[own + _BEATS] = 0
        beats = shapes[own + _BEATS]
        pace = (beats >= 1) + (beats >= 3) + (beats >= 7)
        # An early beat must not blur the P wave that it is to be told apart by.
        _blend(shapes, own, pace, _P_SIZE if pace and not on_time else 0)
        shapes[own + _NORM] = sqrt(dot(shapes, own, own, _SLOPE_SIZE))
        shapes[own + _BEATS] += beats < 7
        # What a context in doubt has learned soon gives way.
        pace = _DOUBTED_SHARE_PACE if trust.teaches and not trust.trusted else _SHARE_PACE
        for known in range(0, BEAT, _SIZE):
            shapes[known + SHARE] += -shapes[known + SHARE] >> pace
        shapes[own + SHARE] += _SHARE_STEP if trust.trusted else _DOUBTED_SHARE_STEP

        highest = _usualness(shapes, self.usual) + _USUAL_MARGIN
        for known in range(0, BEAT, _SIZE):
            merit = _usualness(shapes, known)
            if shapes[known + SHARE] and merit > highest:
                highest = merit
                self.usual = known
        return own

    def total_share(self) -> int:
        total = 0
        for known in range(0, BEAT, _SIZE):
            total += self.shapes[known + SHARE]
        return total


def _usualness(shapes: array, known: int) -> int:
    """The usual beat is common, on time and narrow; in bigeminy only the last two tell."""
    return log2(shapes[known + SHARE]) + 2 * (shapes[known + _EARLINESS] - shapes[known + _WIDTH])


@micropython.viper
def _blend(shapes: ptr16, own: int, pace: int, skipped: int):
    half = 1 << pace >> 1
    i = 0
    while i < SHARE:
        mean = shapes[own + i] ^ 0x8000
        shapes[own + i] = (mean + (((shapes[BEAT + i] ^ 0x8000) - mean + half) >> pace)) ^ 0x8000
        i += 1
        if i == _SLOPE_SIZE:
            i += skipped
