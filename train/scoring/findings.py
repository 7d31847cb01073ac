"""What the device finds in a recording of any length and rate, in one lead or several."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from beatwire.device import Limits, Model, Results
from beatwire.device.brief import brief, run_pieces
from beatwire.device.joining import join_leads
from beatwire.recordings.formats.reader import Lead, for_device, pieces_of


def find_in(
    leads: Sequence[Lead],
    model: Model,
    limits: Limits | None,
    progress: Callable[[float], object] = lambda share: None,
) -> Results:
    """The results count at the rate of `for_device(leads[0])`, and their beats are brief."""

    def pieces(lead: Lead) -> Iterator[NDArray[np.int16]]:
        for piece in pieces_of(lead):
            yield piece
            progress(len(piece) / len(lead.samples) / len(leads))

    keep = partial(brief, with_scores=len(leads) > 1)
    each = (run_pieces(pieces(e), e.fs, model, limits, keep) for e in map(for_device, leads))
    joined = join_leads(each, limits)
    return brief(joined) if len(leads) > 1 else joined


def samples_in(lead: Lead, results: Results) -> NDArray[np.int64]:
    """Each beat's R peak at the lead's own rate, which may be a multiple of the device's."""
    return results.samples * round(lead.fs / results.fs)
