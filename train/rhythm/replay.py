"""Recordings as the rhythm stage sees them, so that it can be rerun with other judges."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beatwire.device import Episode, Limits, Model, Pipeline, Results
from beatwire.device.reference.beats.filter import gaps
from beatwire.device.reference.constants import BLOCK_TICKS, POSITION_HZ, TICK_BITS
from beatwire.device.reference.results import sample_step
from beatwire.device.reference.rhythm.constants import FRAME_BLOCKS
from beatwire.device.reference.rhythm.frames import Follower
from beatwire.device.reference.rhythm.judges import Judge


@dataclass(frozen=True, eq=False)
class Stream:
    """What the filter and the detector hand to the rhythm stage."""

    fs: float
    seconds: float
    signal: NDArray[np.int16]
    envelope: NDArray[np.int32]
    gaps: NDArray[np.bool_]
    beats: NDArray[np.void]
    report_blocks: NDArray[np.int64]

    def follow(
        self, judges: Mapping[str, Judge], limits: Limits | None = None
    ) -> tuple[Results, dict[int, list[int]]]:
        """The reference's results with these judges, and the cues of each frame it judged."""
        follower = Follower(self.signal, self.envelope, limits or Limits(), judges)
        end = int(self.seconds * POSITION_HZ) // 4 * 4
        records = follower.run(self.gaps, self.beats, self.report_blocks, end)
        return Results(self.fs, *records), follower.judged


@dataclass(frozen=True, eq=False)
class Case:
    """One lead and its annotated episodes. Cases of one `record` share a fold."""

    source: str
    record: str
    stream: Stream
    truth: list[Episode]
    first_lead: bool = True


def observe(
    samples: NDArray[np.int16], fs: float, model: Model, blocks: int = FRAME_BLOCKS
) -> Stream:
    """Runs the C pipeline `blocks` at a time. Only a beat's frame matters to the judges."""
    step, block_length = sample_step(fs), BLOCK_TICKS << TICK_BITS
    count = len(samples) * step // block_length
    ends = np.arange(blocks, count + blocks, blocks).clip(max=count)
    pipeline = Pipeline(fs, model, trace=True)
    parts = [pipeline.push(piece) for piece in np.split(samples, -(-ends * block_length // step))]
    parts.append(pipeline.flush())
    results = Results.join(parts)
    # The stage has held some labels back; the scores still tell what they were.
    results.beats["label"] = results.beats["scores"].argmax(axis=1)
    return Stream(
        fs,
        len(samples) * step / 2**TICK_BITS * 4 / POSITION_HZ,
        results.blocks["filtered"].ravel(),
        results.blocks["envelope"].ravel(),
        gaps(samples, step, count)[:count],
        results.beats,
        np.repeat([*(ends - 1), count, count], [len(part.beats) for part in parts]),
    )
