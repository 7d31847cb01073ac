"""Running templates of the wearer's beat shapes, and the choice of the usual one."""

from collections import defaultdict
from dataclasses import dataclass
from math import isqrt
from typing import NamedTuple

import numpy as np

from beatwire.device.reference import constants as k
from beatwire.device.reference.beats.peaks import Peak
from beatwire.device.reference.beats.shape import P_WAVE, SLOPE, Form
from beatwire.device.reference.beats.trust import Standing
from beatwire.device.reference.fixed import correlation, follow, log2, vertex, within


class Fit(NamedTuple):
    """A correlation, and the lag that gives it in quarter ticks."""

    correlation: int = 0
    lag: int = 0


class Fits(NamedTuple):
    """How a peak fits each template, and which one it would join."""

    each: list[Fit]
    best: int


@dataclass
class Template(Form):
    """The running mean of like beats. A `share` of 0 marks a free template."""

    share: int = 0
    norm: int = 0
    beats: int = 0

    def fit(self, peak: Peak) -> Fit:
        if not self.share:
            return Fit()
        dots = np.correlate(peak.slope, self.shape[SLOPE]).tolist()
        dot = max(dots)
        top, quarters = dots.index(dot), 0
        if 0 < top < 2 * k.MAX_LAG:
            quarters = vertex(*dots[top - 1 : top + 2])
            dot += within(quarters * (dots[top + 1] - dots[top - 1])) >> 4
        return Fit(correlation(dot, self.norm, peak.slope_norm), 4 * (top - k.MAX_LAG) + quarters)

    def learn(self, beat: Form, on_time: bool) -> None:
        pace = (self.beats + 1).bit_length() - 1
        shape = follow(self.shape, beat.shape, pace)
        if self.beats and not on_time:
            # An early beat must not blur the P wave that it is to be told apart by.
            shape[P_WAVE] = self.shape[P_WAVE]
        self.shape = shape
        self.traits = {
            name: follow(self.traits[name], beat.traits[name], pace) for name in beat.traits
        }
        self.norm = isqrt(within(int(shape[SLOPE] @ shape[SLOPE])))
        self.beats = min(self.beats + 1, 7)

    @property
    def usualness(self) -> int:
        """The usual beat is common, on time and narrow; in bigeminy only the last two tell."""
        return log2(self.share) + 2 * self.traits["earliness"] - 2 * self.traits["width"]


class Templates:
    def __init__(self) -> None:
        self.all = [
            Template(np.zeros(k.SHAPE_SIZE, np.int64), defaultdict(int))
            for _ in range(k.TEMPLATE_COUNT)
        ]
        self.usual = 0

    def fit(self, peak: Peak) -> Fits:
        each = [template.fit(peak) for template in self.all]
        if each[self.usual].correlation >= k.SURELY_USUAL:
            return Fits(each, self.usual)
        order = [self.usual, *range(k.TEMPLATE_COUNT)]
        return Fits(each, max(order, key=lambda index: each[index].correlation))

    def forget(self) -> Fits:
        """Frees every template, and gives how any peak then fits."""
        for template in self.all:
            template.share = 0
        self.usual = 0
        return Fits([Fit()] * k.TEMPLATE_COUNT, 0)

    def learn(self, beat: Form, fits: Fits, on_time: bool, standing: Standing) -> Template:
        """Add a beat to the template that it fits, or start one in place of the rarest."""
        own = self.all[fits.best]
        if fits.each[fits.best].correlation < k.SAME_SHAPE:
            spare = [t for index, t in enumerate(self.all) if index != self.usual or not t.share]
            own = min(spare, key=lambda template: template.share)
            own.share = own.beats = 0
        own.learn(beat, on_time)
        pace = k.DOUBTED_SHARE_PACE if standing.teaches and not standing.trusted else k.SHARE_PACE
        for template in self.all:
            template.share += -template.share >> pace
        own.share = within(
            own.share + (k.SHARE_STEP if standing.trusted else k.DOUBTED_SHARE_STEP), 15
        )

        highest = self.all[self.usual].usualness + k.USUAL_MARGIN
        for index, template in enumerate(self.all):
            if template.share and template.usualness > highest:
                highest, self.usual = template.usualness, index
        return own
