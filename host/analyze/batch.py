"""Analyses many recordings side by side; a bad one does not stop the rest."""

import logging
import os
import signal
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from beatwire.device import Limits, Model
from beatwire.device.reference.results import sample_step
from beatwire.host.analyze.analysis import analyze_recording, write_analysis
from beatwire.recordings import RecordingReader, find_recordings
from beatwire.recordings.core.atomic import check_folder
from beatwire.recordings.databases.find import distinct_recordings, recording_name
from beatwire.recordings.formats.all_leads import open_leads
from beatwire.recordings.formats.slowing import slowing_factor


@dataclass
class Outcome:
    """What came of one recording: its figures and files, or else `error`."""

    recording: str
    error: str | None = None
    understood: str | None = None
    lead: str | None = None
    fs: float | None = None
    seconds: float | None = None
    beats: dict[str, int] = field(default_factory=dict)
    events: dict[str, int] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    verdict: str | None = None
    joined_leads: list[str] = field(default_factory=list)


def _folded(name: str) -> str:
    """Some file systems ignore letter case and how an accent is encoded."""
    return unicodedata.normalize("NFC", name).casefold()


def output_stems(paths: Sequence[Path]) -> list[str]:
    """Each recording's own stem; namesakes get their folder, extension or a number as well."""
    stems = [recording_name(path) for path in paths]
    renamings: tuple[Callable[[Path], str], ...] = (
        lambda path: f"{Path(os.path.abspath(path)).parent.name}-{recording_name(path)}",
        lambda path: path.name,
    )
    namesakes: dict[str, list[int]] = {}
    for index, stem in enumerate(stems):
        namesakes.setdefault(_folded(stem), []).append(index)
    taken = {name for name, group in namesakes.items() if len(group) == 1}
    for group in (group for group in namesakes.values() if len(group) > 1):
        choices = ([rename(paths[index]) for index in group] for rename in renamings)
        distinct = (names for names in choices if len(set(map(_folded, names))) == len(group))
        for index, name in zip(group, next(distinct, [stems[i] for i in group]), strict=True):
            stems[index], number = name, 1
            while _folded(stems[index]) in taken:
                number += 1
                stems[index] = f"{name}-{number}"
            taken.add(_folded(stems[index]))
    return stems


@contextmanager
def _collecting_warnings(messages: list[str]) -> Iterator[None]:
    """Keep a recording's warnings with its outcome, where they cannot mix with another's."""

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    logger, handler = logging.getLogger("beatwire"), Collector(logging.WARNING)
    logger.addHandler(handler)
    propagated, logger.propagate = logger.propagate, False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagated


def failure(source: str | Path, error: Exception) -> Outcome:
    """The outcome of a recording that could not be used."""
    message = str(error)
    if isinstance(error, OSError) and error.filename and error.strerror:
        message = f"{error.filename}: {error.strerror}"
    elif not isinstance(error, ValueError | OSError):
        message = f"unexpected {error!r}"
    named = message if message.startswith(str(source)) else f"{source}: {message}"
    return Outcome(str(source), named)


def find_each(sources: Iterable[str | Path]) -> tuple[list[Path], list[Outcome]]:
    """As `find_recordings`, but a name that matches nothing gives a failure beside the rest."""
    found, missing = [], []
    for source in sources:
        try:
            found += find_recordings(source)
        except (ValueError, OSError) as error:
            missing.append(failure(source, error))
    return distinct_recordings(found), missing


def _check_rate(reader: RecordingReader) -> None:
    try:
        sample_step(reader.fs / slowing_factor(reader.fs))
    except ValueError as error:
        raise ValueError(f"{error}; it was read as {reader.description}") from None


def _analyze_file(
    path: Path,
    stem: str,
    progress: Callable[[float], object] = lambda share: None,
    *,
    folder: Path,
    model: Model,
    limits: Limits | None,
    lead: str | None,
    fs: float | None,
) -> Outcome:
    warnings: list[str] = []
    try:
        with _collecting_warnings(warnings):
            reader, *others = open_leads(path, lead, fs)
            _check_rate(reader)
            analysis = analyze_recording(reader, model, limits, progress, others)
        files = write_analysis(analysis, folder, stem)
    except Exception as error:
        if os.environ.get("BEATWIRE_DEBUG"):
            raise
        return failure(path, error)
    if not len(analysis.samples):
        warnings.append(f"{path}: no beat was found in {reader.lead}")
    return Outcome(
        str(path),
        understood=reader.description,
        lead=reader.lead,
        fs=reader.fs,
        seconds=reader.seconds,
        beats=analysis.beat_counts,
        events=dict(Counter(episode.kind for episode in analysis.episodes)),
        files=[str(file) for file in files],
        warnings=warnings,
        verdict=analysis.verdict,
        joined_leads=[other.lead for other in others],
    )


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers that start meanwhile inherit the hold, so Ctrl-C cannot break into their imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_on_interrupt() -> None:
    """Ctrl-C ends a worker at once, and without a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def analyze_files(
    sources: Iterable[str | Path],
    folder: str | Path,
    model: Model,
    limits: Limits | None = None,
    *,
    lead: str | None = None,
    fs: float | None = None,
    jobs: int | None = 1,
    progress: Callable[[float], object] = lambda share: None,
) -> Iterator[Outcome]:
    """Analyse whatever `find_recordings` makes of `sources`, and write the results to `folder`.

    Yields one outcome a recording, in order, after those of any names that match nothing.
    `jobs` is the number of processes, None for one a core; with more than one, a script needs
    the usual `if __name__ == "__main__"`. `progress` is told each further share that is done.
    """
    check_folder(folder)
    paths, missing = find_each(sources)
    yield from missing
    if not paths:
        return
    task = partial(_analyze_file, folder=Path(folder), model=model, limits=limits, lead=lead, fs=fs)
    work = list(zip(paths, output_stems(paths), strict=True))
    workers = min(jobs or _usable_cores(), len(paths))
    if workers == 1:
        for path, stem in work:
            yield task(path, stem, lambda share: progress(share / len(paths)))
        return
    pool = ProcessPoolExecutor(workers, get_context("spawn"), _end_on_interrupt)
    try:
        with _interrupts_held():
            futures = [pool.submit(task, path, stem) for path, stem in work]
        for future, (path, stem) in zip(futures, work, strict=True):
            try:
                yield future.result()
            except BrokenExecutor:
                yield _analyze_alone(partial(task, path, stem), path)
            progress(1 / len(paths))
    finally:
        pool.shutdown(cancel_futures=True)


def _analyze_alone(task: Callable[[], Outcome], path: Path) -> Outcome:
    """A worker that dies takes its whole pool along, so each recording left gets its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        try:
            return pool.submit(task).result()
        except BrokenExecutor:
            return failure(path, OSError("the process that analysed it was killed"))
