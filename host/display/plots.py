"""ECG strips on the usual paper grid, for Matplotlib."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from beatwire.device import NO_SIGNAL, Results
from beatwire.recordings import Recording

# One small square is a millimetre, at 25 mm/s and 10 mm/mV.
MM_PER_S = 25
MM_PER_MV = 10
LABEL_COLOURS = {"N": "#5b6470", "S": "#0b62b8", "V": "#c2181d", "F": "#7b3fb5", "Q": "#8a5a00"}
INK = "#14181f"
_PAPER, _THIN_LINE, _BOLD_LINE = "#fffaf8", "#f8dfdb", "#eeb4ac"
_LABEL_ROW_MV = 0.5


def draw_strip(
    axes: Axes,
    recording: Recording,
    results: Results | None,
    start_s: float,
    seconds: float = 10.0,
    height_mv: float = 5.0,
) -> None:
    """Draw part of a recording with each beat's label above it, on a grid of true squares.

    The results must count from the recording's first sample. Without a known gain, the trace is
    scaled to fit and the height of a square means nothing.
    """
    fs = recording.fs
    first, last = max(0, int(start_s * fs)), int((start_s + seconds) * fs) + 1
    counts = recording.samples[first:last]
    trace = _centred(counts, recording.counts_per_mv, height_mv - _LABEL_ROW_MV)
    _draw_paper(axes, start_s, seconds, height_mv)
    axes.plot((first + np.arange(len(trace))) / fs, trace, color=INK, linewidth=0.8)
    if results is None:
        return
    times = results.samples / fs
    shown = (times > start_s + 0.05) & (times < start_s + seconds - 0.05)
    for time, label in zip(times[shown], results.labels[shown], strict=True):
        colour, usual = LABEL_COLOURS[label], label == "N"
        axes.text(
            time,
            height_mv - _LABEL_ROW_MV / 2,
            label,
            color=colour if usual else "white",
            fontsize=8,
            fontweight="normal" if usual else "bold",
            horizontalalignment="center",
            verticalalignment="center_baseline",
            bbox=None if usual else {"boxstyle": "round,pad=0.2", "color": colour},
        )


def _centred(counts: np.ndarray, counts_per_mv: float | None, room_mv: float) -> np.ndarray:
    """Millivolts above the strip's lower edge, with NaN in the gaps."""
    present = counts != NO_SIGNAL
    values = np.where(present, counts, np.nan)
    if not present.any():
        return values
    low, high = np.nanpercentile(values, [0.1, 99.9])
    gain = counts_per_mv or max(high - low, 1) / (0.7 * room_mv)
    return np.asarray((values - (low + high) / 2) / gain + room_mv / 2)


def _draw_paper(axes: Axes, start_s: float, seconds: float, height_mv: float) -> None:
    end_s = start_s + seconds
    for millimetres, colour, width in ((1, _THIN_LINE, 0.35), (5, _BOLD_LINE, 0.6)):
        across, up = millimetres / MM_PER_S, millimetres / MM_PER_MV
        times = across * np.arange(np.ceil(start_s / across), end_s / across + 0.01)
        axes.vlines(times, 0, height_mv, colour, linewidth=width, zorder=0)
        levels = np.arange(0, height_mv + up / 2, up)
        axes.hlines(levels, start_s, end_s, colour, linewidth=width, zorder=0)
    axes.set(xlim=(start_s, end_s), ylim=(0, height_mv), yticks=[], facecolor=_PAPER)
    axes.set_aspect(MM_PER_MV / MM_PER_S)
    axes.xaxis.set_major_locator(MultipleLocator(max(1, round(seconds / 10))))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda time, _: _clock(time)))
    axes.tick_params(length=0, labelsize=7, labelcolor=LABEL_COLOURS["N"])
    for spine in axes.spines.values():
        spine.set_color(_BOLD_LINE)


def _clock(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"
