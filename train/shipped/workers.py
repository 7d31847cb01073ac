"""Runs the steps of a stage side by side, one on each core."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

from beatwire.train.shipped.cache import folder

# A step that keeps its results, and the arguments of each call.
Stage = tuple[Any, Iterable[tuple[Any, ...]]]

# Each holds all the windows, about 4 GB.
_MOST_WORKERS = 4
_work: list[Callable[[], object]] = []


def _take_core(free: Any) -> None:
    """JAX splits its sums by the number of cores, so only a fixed number gives the same weights."""
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder() / "jax"))
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_prefer_vector_width=512")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {free.get()})


def _do(index: int) -> object:
    return _work[index]()


def side_by_side(work: Sequence[Callable[[], Any]]) -> list[Any]:
    """Each call's result. Workers are forked, so they know their work without its being sent."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = sorted(os.sched_getaffinity(0) if has_affinity else range(os.cpu_count() or 1))
    context, cores = get_context("fork"), cores[:_MOST_WORKERS]
    free = context.SimpleQueue()
    for core in cores:
        free.put(core)
    _work[:] = work
    with ProcessPoolExecutor(len(cores), context, _take_core, (free,)) as pool:
        return list(pool.map(_do, range(len(work))))


def _keep(step: Any, call: tuple[Any, ...]) -> None:
    step(*call)


def run_stages(stages: Iterable[Stage]) -> None:
    for step, calls in stages:
        started = time.monotonic()
        if work := [partial(_keep, step, call) for call in calls if not step.is_kept(*call)]:
            side_by_side(work)
            seconds = time.monotonic() - started
            print(f"{step.__name__}: {len(work)} made in {seconds:.0f} s", file=sys.stderr)
