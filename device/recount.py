"""Finds episodes again, by the device's own rules, after beats have been given other labels."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference.constants import LABELS, POSITION_HZ
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.model.released import FIRST_TABLE, SECOND_TABLE
from beatwire.device.reference.model.table import Flag
from beatwire.device.reference.results import EVENT
from beatwire.device.reference.rhythm.events import Episodes
from beatwire.device.spans import Spans, outside, overlaps, spans_by_kind, union

# Labels take the place of the networks' evidence.
_RULES = replace(SECOND_TABLE, kinds=SECOND_TABLE.kinds | {"vt": FIRST_TABLE.kinds["vt"]})
HOLDING_KINDS = sorted(_RULES.kinds_with(Flag.HOLDS))
# A changed label can make or break a pattern this far away.
REACH = 3 * POSITION_HZ
_V = LABELS.index("V")


def _by_rules(beats: NDArray[np.void], held: Spans, limits: Limits, end: int) -> dict[str, Spans]:
    rules, positions = Episodes(limits, _RULES), beats["position"]
    for start, stop in outside(held).clip(0, end).tolist():
        rules.interrupt(start, set())
        own = beats[slice(*positions.searchsorted([start, stop]))]
        for position, label in zip(map(int, own["position"]), own["label"], strict=True):
            rules.add_beat(position, bool(label == _V))
        rules.check_silence(stop)
        rules.interrupt(stop, set())
    return spans_by_kind(np.array(rules.events, EVENT))


def recounted(
    beats: NDArray[np.void],
    spans: dict[str, Spans],
    kinds: Iterable[str],
    changed: Spans,
    limits: Limits,
    end: int,
) -> dict[str, Spans]:
    """Away from what `changed`, episodes stay the device's, which knew more than labels."""
    if not len(changed):
        return spans
    found = _by_rules(beats, union(spans[kind] for kind in HOLDING_KINDS), limits, end)
    spans = dict(spans)
    for kind in kinds:
        stale = overlaps(spans[kind], changed)
        fresh = overlaps(found[kind], union([changed, spans[kind][stale]]))
        spans[kind] = union([spans[kind][~stale], found[kind][fresh]])
    return spans
