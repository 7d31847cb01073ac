"""HL7's annotated ECG, in XML."""

import logging
import math
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Signal, Start, millivolts_in
from beatwire.recordings.vendors.stored import StoredSignals

log = logging.getLogger(__name__)

ROOT = "AnnotatedECG"
MAX_BYTES = 2**27
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
Element = ElementTree.Element


class _WithoutDefinitions(ElementTree.TreeBuilder):
    def doctype(self, *_: object) -> None:
        raise RecordingError("it has a DOCTYPE, which no annotated ECG has")


def _quantity(sequence: Element, name: str) -> tuple[float, str] | None:
    if (found := sequence.find(f"{{*}}value/{{*}}{name}")) is None:
        return None
    try:
        if math.isfinite(value := float(found.get("value", "").replace(",", "."))):
            return value, found.get("unit", "")
    except ValueError:
        pass
    raise RecordingError(f"its {name} is {found.get('value')!r}, which is no number")


def _code(sequence: Element) -> str:
    code = sequence.find("{*}code")
    return "" if code is None else code.get("code", "")


def _rate(times: Element) -> float:
    step, unit = _quantity(times, "increment") or (0, "")
    if not (step > 1e-12 and (unit or "s") in _SECONDS):
        raise RecordingError(f"its time steps by {step:g} {unit}, which gives no rate")
    rate = 1 / (step * _SECONDS[unit or "s"])
    # 1/360 s cannot be written out.
    return round(rate) if math.isclose(rate, round(rate), rel_tol=2e-5) else rate


def _signal(sequence: Element, fs: float) -> Signal:
    name = re.sub(r"^MDC_ECG_(LEAD_)?", "", _code(sequence), flags=re.I) or "ECG"
    name = re.sub(r"^AV([RLF])$", r"aV\1", name)
    words = re.finditer(r"[^\s,]+", sequence.findtext("{*}value/{*}digits", ""))
    try:
        digits = np.fromiter((float(word[0]) for word in words), np.float32)
    except ValueError as error:
        raise RecordingError(f"the digits of its lead {name} are not all numbers") from error
    scale, unit = _quantity(sequence, "scale") or (1, "")
    origin, origin_unit = _quantity(sequence, "origin") or (0, unit)
    step_mv, sign = abs(scale) * (millivolts_in(unit) or 0), math.copysign(1, scale)
    per_mv = 1 / step_mv if step_mv > 1e-12 else None
    return Signal(
        name,
        fs,
        len(digits),
        lambda start, stop: sign * digits[start:stop].astype(np.float64),
        per_mv,
        -origin * (millivolts_in(origin_unit) or 0) * (per_mv or 0),
        notes=("HL7 aECG",),
    )


def open_aecg(path: Path, fs: float | None) -> StoredSignals:
    if path.stat().st_size > MAX_BYTES:
        raise RecordingError(f"it is over the limit of {MAX_BYTES} bytes for an XML file")
    try:
        root = ElementTree.parse(path, ElementTree.XMLParser(target=_WithoutDefinitions()))
    except RecordingError:
        raise
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise RecordingError(f"its XML is damaged or cut short ({error})") from error
    # Median beats are a derivedSeries, and so are not found here.
    if not (every := root.findall(".//{*}series")):
        raise RecordingError("it is an annotated ECG without a series of samples")
    if len(every) > 1:
        log.warning("%s: only the first of its %d series is read", path, len(every))
    signals: dict[str, Signal] = {}
    start = None
    for group in every[0].iterfind("{*}component/{*}sequenceSet"):
        sequences = group.findall("{*}component/{*}sequence")
        if not (times := [each for each in sequences if _code(each).startswith("TIME")]):
            raise RecordingError("one of its sequence sets has no time, and so no rate")
        if _code(times[0]) == "TIME_ABSOLUTE" and (head := times[0].find(".//{*}head")) is not None:
            start = start or Start.from_digits(head.get("value", ""))
        for sequence in (each for each in sequences if each not in times):
            signal = _signal(sequence, _rate(times[0]))
            # A printed layout has a lead twice: in its column, and as the long rhythm strip.
            if signal.length > getattr(signals.get(signal.name), "length", 0):
                signals[signal.name] = signal
    if not start and (low := every[0].find("{*}effectiveTime/{*}low")) is not None:
        start = Start.from_digits(low.get("value", ""))
    return StoredSignals(list(signals.values()), fs, start)
