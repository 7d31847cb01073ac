"""Published results beside ours. May import: classifiers, measures, supervised, unsupervised."""

from beatwire.train.methods.papers import clusters, ensemble, ischemia, vectors, wavelet
from beatwire.train.methods.papers.tables import Reproduction, Table

__all__ = ["Reproduction", "Table", "reproduce"]

_PAPERS = {
    "wavelet": wavelet,
    "ensemble": ensemble,
    "vectors": vectors,
    "clusters": clusters,
    "ischemia": ischemia,
}


def reproduce(name: str, seeds: int | None = None, *, quick: bool = False) -> Reproduction:
    """Run one method's experiments with seeds 0 to `seeds` - 1 (default: its own count).

    `quick` uses one seed and a few recordings: it shows that things run, and no more.
    """
    if name not in _PAPERS:
        raise ValueError(f"there is no method {name!r}; choose from {', '.join(_PAPERS)}")
    if seeds is None:
        seeds = 1 if quick else _PAPERS[name].SEEDS
    if seeds < 1:
        raise ValueError(f"the number of seeds is {seeds}, but must be at least 1")
    source, differences = _PAPERS[name].SOURCE, _PAPERS[name].DIFFERENCES
    return Reproduction(name, source, seeds, quick, differences, _PAPERS[name].run(seeds, quick))
