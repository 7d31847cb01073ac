"""Beat and rhythm labels, in WFDB's symbols."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

# WFDB's annotation codes, from 1; a space marks an unused one.
CODES = {
    symbol: code
    for code, symbol in enumerate('NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r', 1)
    if symbol != " "
}
# The escape beats e and j count as N, as in the inter-patient papers.
_SYMBOLS_OF_CLASS = {"N": "NLRBej", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"}
AAMI_CLASS = {symbol: label for label, symbols in _SYMBOLS_OF_CLASS.items() for symbol in symbols}


@dataclass(frozen=True)
class Stretch:
    """The samples from `start` up to `stop`, and the name of their rhythm."""

    start: int
    stop: int
    name: str


class Annotations:
    """Marks in time order: `samples` counts at `fs`, with a symbol and a note (or "") each."""

    def __init__(
        self,
        fs: float,
        samples: ArrayLike,
        symbols: Sequence[str] | NDArray[np.str_],
        notes: Sequence[str] | NDArray[np.str_] | None = None,
    ) -> None:
        given = np.asarray(samples)
        if given.dtype.kind == "f" and (given != np.rint(given)).any():
            raise ValueError("give the marks as whole sample numbers, not as times")
        positions = given.astype(np.int64)
        texts = np.full(len(positions), "") if notes is None else np.asarray(notes, np.str_)
        if not len(positions) == len(symbols) == len(texts):
            raise ValueError(
                f"there are {len(positions)} samples, {len(symbols)} symbols and {len(texts)} notes"
            )
        order = np.argsort(positions, kind="stable")
        self.fs = float(fs)
        self.samples: NDArray[np.int64] = positions[order]
        self.symbols: NDArray[np.str_] = np.asarray(symbols, np.str_)[order]
        self.notes: NDArray[np.str_] = texts[order]

    def __len__(self) -> int:
        return len(self.samples)

    def __repr__(self) -> str:
        return f"<Annotations: {len(self)} marks at {self.fs:g} Hz>"

    @property
    def times(self) -> NDArray[np.float64]:
        """Each mark's time in seconds."""
        return self.samples / self.fs

    @property
    def labels(self) -> NDArray[np.str_]:
        """Each mark's AAMI class (N, S, V, F or Q), or "" where it is not a beat."""
        return np.array([AAMI_CLASS.get(symbol, "") for symbol in self.symbols.tolist()], "U1")

    def beats(self) -> "Annotations":
        """Only the beats. Flutter waves (`!`) are not beats."""
        keep = self.labels != ""
        return Annotations(self.fs, self.samples[keep], self.symbols[keep], self.notes[keep])

    def at_rate(self, fs: float) -> "Annotations":
        """The same marks, counted at another rate."""
        return Annotations(fs, np.rint(self.samples * (fs / self.fs)), self.symbols, self.notes)

    def rhythms(self, end: int | None = None) -> list[Stretch]:
        """From each rhythm mark to the next, named as in WFDB without the bracket: `AFIB`, `VT`.

        The last runs to sample `end`: by default, the last mark of any kind.
        """
        marks = (self.symbols == "+") & np.strings.startswith(self.notes, "(")
        starts = self.samples[marks].tolist()
        stops = [*starts[1:], self._end(end)]
        names = [note[1:] for note in self.notes[marks].tolist()]
        return list(map(Stretch, starts, stops, names))

    def vf_stretches(self, end: int | None = None) -> list[Stretch]:
        """Ventricular flutter or fibrillation from `[` to `]`; an open one runs to `end`."""
        stretches: list[Stretch] = []
        start = None
        for index in np.flatnonzero(np.isin(self.symbols, ["[", "]"])):
            sample = int(self.samples[index])
            if self.symbols[index] == "[":
                start = sample if start is None else start
            elif start is not None or not stretches:
                stretches.append(Stretch(start or 0, sample, "VF"))
                start = None
        if start is not None:
            stretches.append(Stretch(start, self._end(end), "VF"))
        return stretches

    def _end(self, end: int | None) -> int:
        return int(self.samples.max(initial=0)) if end is None else end
