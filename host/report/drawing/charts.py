"""Charts for a page.

Lines and dots are SVG paths in a square that stretches to any width, while text and markers are
placed by percentages, so they keep their size on a phone and on paper. Points that would fall on
the same spot are drawn once, which keeps a week's chart about as small as an hour's.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from beatwire.host.measurements.hrv import Floats

SIDE = 1000
MOST_TIME_TICKS = 8
_TIME_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800)
_TIME_STEPS_H = (1, 2, 3, 6, 12, 24, 48, 96, 168, 336)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: dict[float, str]

    def place(self, values: ArrayLike) -> Floats:
        """From 0 to 1; a value beyond an end is drawn at that end."""
        return ((np.asarray(values, float) - self.low) / (self.high - self.low)).clip(0, 1)

    @property
    def marks(self) -> list[tuple[float, str]]:
        return [(round(100 * float(self.place(at)), 2), text) for at, text in self.ticks.items()]


def value_axis(values: ArrayLike, least_span: float, steps: int = 4) -> Axis:
    """Round limits around the values, at least `least_span` apart."""
    known = np.asarray(values, float)
    known = known[np.isfinite(known)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    pad = max(0, least_span - (high - low)) / 2
    start = max(0, low - pad) if low >= 0 else low - pad
    locator = MaxNLocator(steps, steps=[1, 2, 5, 10], integer=least_span >= 2)
    ticks = np.round(locator.tick_values(start, max(high, start + least_span)), 6).tolist()
    return Axis(ticks[0], ticks[-1], {tick: f"{tick:zg}" for tick in ticks})


def time_step(seconds: float) -> int:
    """From one tick of a time axis to the next."""
    steps = (*_TIME_STEPS_S, *(3600 * hours for hours in _TIME_STEPS_H))
    return next((s for s in steps if seconds / s < MOST_TIME_TICKS + 0.5), steps[-1])


def time_axis(seconds: float) -> Axis:
    """From the start of a recording to its end."""
    step = time_step(seconds)
    ticks = range(0, math.floor(seconds + 0.01) + 1, step)
    size, unit = (3600, "h") if step >= 3600 else (60, "min") if step >= 60 else (1, "s")
    return Axis(0, seconds, {float(tick): f"{tick // size} {unit}" for tick in ticks})


def polyline(x: ArrayLike, y: ArrayLike) -> str:
    """A path through the points, rounded to whole units, with a break at each NaN."""
    points = np.column_stack([x, y])
    known = np.isfinite(points).all(axis=1)
    parts = []
    for start, stop in np.flatnonzero(np.diff(np.r_[0, known, 0])).reshape(-1, 2):
        whole = np.rint(points[start:stop]).astype(np.int64)
        steps = " ".join(map(str, np.diff(whole, axis=0).ravel().tolist())) or "0 0"
        parts.append(f"M{whole[0, 0]} {whole[0, 1]}l{steps}".replace(" -", "-"))
    return "".join(parts)


@dataclass
class Chart:
    """`layers` are (style, path), `markers` (style, x%, y%), and `legend` maps styles to words."""

    title: str
    x: Axis
    y: Axis
    layers: list[tuple[str, str]] = field(default_factory=list)
    markers: list[tuple[str, float, float]] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)

    def _at(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        return SIDE * self.x.place(x), SIDE * (1 - self.y.place(y))

    def _add(self, style: str, name: str, path: str) -> None:
        if path:
            self.layers.append((style, path))
            self.legend |= {style: name} if name else {}

    def line(self, style: str, name: str, x: ArrayLike, y: ArrayLike) -> None:
        self._add(style, name, polyline(*self._at(x, y)))

    def boxes(
        self,
        style: str,
        name: str,
        lefts: ArrayLike,
        rights: ArrayLike,
        lows: ArrayLike,
        highs: ArrayLike,
    ) -> None:
        """Rectangles; none is thinner than a hair, so that a brief episode still shows."""
        sides = np.column_stack(
            np.broadcast_arrays(*self._at(lefts, lows), *self._at(rights, highs))
        )
        rows = np.unique(np.rint(sides[np.isfinite(sides).all(axis=1)]).astype(np.int64), axis=0)
        paths = (f"M{x} {y}h{max(right - x, 2)}V{top}H{x}z" for x, y, right, top in rows.tolist())
        self._add(style, name, "".join(paths))

    def shade(self, spans: Floats) -> None:
        """Grey out the times that could not be read."""
        self.boxes("shade", "unreadable", spans[:, 0], spans[:, 1], self.y.low, self.y.high)

    def _spots(self, points: ArrayLike, cell: tuple[int, int]) -> NDArray[np.int64]:
        spots = np.rint(np.column_stack(self._at(*np.asarray(points)))).astype(np.int64)
        return spots[np.unique((spots // cell) @ [SIDE + 1, 1], return_index=True)[1]]

    def dots(self, style: str, name: str, points: ArrayLike, cell: tuple[int, int]) -> None:
        """`points` is a row of x and a row of y. Each `cell` (of 1000 by 1000) gets one dot."""
        self._add(
            style, name, "".join(f"M{a} {b}h.1" for a, b in self._spots(points, cell).tolist())
        )

    def mark(self, style: str, name: str, points: ArrayLike, cell: tuple[int, int]) -> None:
        """Markers whose form, not only their colour, tells the classes apart."""
        spots = self._spots(points, cell).tolist()
        self.markers += [(style, 100 * a / SIDE, 100 * b / SIDE) for a, b in spots]
        self.legend |= {f"mark-{style}": name} if spots else {}
