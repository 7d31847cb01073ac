"""How names, times and figures are written, on pages and in the terminal alike."""

from typing import NamedTuple

NONE = "\N{EN DASH}"
LABEL_NAMES = {
    "N": "normal",
    "S": "supraventricular",
    "V": "ventricular",
    "F": "fusion",
    "Q": "unclassified",
}
# The gravest first.
KIND_NAMES = {
    "vf": "Ventricular fibrillation",
    "asystole": "Asystole",
    "vt": "Ventricular tachycardia",
    "af": "Atrial fibrillation",
    "flutter": "Atrial flutter",
    "pause": "Pause",
    "couplet": "Ventricular couplet",
    "bigeminy": "Bigeminy",
    "trigeminy": "Trigeminy",
    "tachycardia": "Tachycardia",
    "bradycardia": "Bradycardia",
    "unreadable": "Unreadable",
    "lead_off": "Lead off",
}
VERDICT_NAMES = {
    "normal": "Normal rhythm",
    "af": "Atrial fibrillation",
    "other": "Another rhythm: neither normal nor atrial fibrillation",
    "unreadable": "Unreadable: too noisy, or too few beats",
}
STANDARD_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")


class Figure(NamedTuple):
    name: str
    unit: str
    decimals: int
    meaning: str


INTERVAL_FIGURES = {
    "pr_ms": Figure("PR", "ms", 0, "onset to onset"),
    "qrs_ms": Figure("QRS", "ms", 0, "onset to J point"),
    "qt_ms": Figure("QT", "ms", 0, "onset to end"),
    "qtc_fridericia_ms": Figure("QTcF", "ms", 0, "corrected by Fridericia"),
    "qtc_bazett_ms": Figure("QTcB", "ms", 0, "corrected by Bazett"),
    "st_mv": Figure("ST", "mV", 2, "60 ms after the J point"),
}
HRV_FIGURES = {
    "mean_nn_ms": Figure("Mean NN", "ms", 0, "normal-to-normal interval"),
    "sdnn_ms": Figure("SDNN", "ms", 0, "overall spread"),
    "rmssd_ms": Figure("RMSSD", "ms", 0, "beat-to-beat change"),
    "pnn50_percent": Figure("pNN50", "%", 1, "changes over 50 ms"),
    "sd1_ms": Figure("SD1", "ms", 0, "across the diagonal"),
    "sd2_ms": Figure("SD2", "ms", 0, "along the diagonal"),
    "sdann_ms": Figure("SDANN", "ms", 0, "spread of 5 min means"),
    "sdnn_index_ms": Figure("SDNN index", "ms", 0, "mean of 5 min spreads"),
    "triangular_index": Figure("Triangular index", "", 1, "width of the histogram"),
    "lf_ms2": Figure("LF", "ms²", 0, "power, 0.04 to 0.15 Hz"),
    "hf_ms2": Figure("HF", "ms²", 0, "power, 0.15 to 0.4 Hz"),
    "lf_over_hf": Figure("LF/HF", "", 2, "their ratio"),
}


def number(value: float | None, decimals: int = 0, unit: str = "") -> str:
    """With thousands marked, and a dash for a figure that is unknown."""
    return NONE if value is None else f"{value:z,.{decimals}f} {unit}".rstrip()


def share(part: float, whole: float) -> str:
    """A percentage that is 0 or 100 only if it is exactly so."""
    if not whole:
        return NONE
    percent = 100 * part / whole
    if part in (0, whole):
        return f"{percent:.0f}%"
    return "<0.1%" if percent < 0.1 else ">99.9%" if percent > 99.9 else f"{percent:.1f}%"


def lead_name(name: str) -> str:
    """A standard lead in its usual spelling; any other name as it is."""
    return next((lead for lead in STANDARD_LEADS if lead.lower() == name.lower()), name)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def clock(time_s: float) -> str:
    """A time from the start, as h:mm:ss."""
    minutes, seconds = divmod(int(max(time_s, 0)), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}"


def duration(seconds: float) -> str:
    """A length of time, in its two largest units."""
    if seconds < 59.5:
        return f"{seconds:.1f} s" if 0 < seconds < 9.95 else f"{seconds:.0f} s"
    if seconds < 3599.5:
        (large, small), units = divmod(round(seconds), 60), ("min", "s")
    else:
        (large, small), units = divmod(round(seconds / 60), 60), ("h", "min")
    return f"{large} {units[0]}" + (f" {small} {units[1]}" if small else "")
