"""DWT-16 and the context features: a beat against the wearer's usual shape and its neighbours."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from beatwire.device.reference import constants as k
from beatwire.device.reference.beats.shape import DWT, LATE_P, P_WAVE, QRS, SLOPE, T_WAVE, Form
from beatwire.device.reference.beats.templates import Fits, Template, Templates
from beatwire.device.reference.beats.timing import Intervals, Timing
from beatwire.device.reference.beats.trust import Standing
from beatwire.device.reference.fixed import byte, correlation, distance, follow, log2
from beatwire.device.reference.model.table import Settings


@dataclass
class Described:
    """A beat's features. Those about the next beat assume a usual one until it comes."""

    features: dict[str, int]
    intervals: Intervals

    def followed_by(self, other: "Described") -> None:
        self.features |= {
            "distance_to_next": other.features["distance_to_last"],
            "next_qrs_distance": other.features["qrs_distance"],
            "next_p_correlation": other.features["p_correlation"],
        }

    def row(self, next_interval: int) -> list[int]:
        features = self.features | self.intervals.features_after(next_interval)
        return [features[name] for name in k.FEATURE_NAMES]


def _apart(a: Form, b: Form, part: slice) -> int:
    return distance(a.shape[part], b.shape[part]) - k.MID_DISTANCE


def _dwt_features(beat: Form, usual: Form) -> dict[str, int]:
    """The DWT is turned so that the usual QRS points up, whichever way the electrodes are."""
    known = usual.shape[DWT]
    sign = -1 if 2 * known[3] < known[1] + known[5] else 1
    values = (byte(sign * value + 4, 3) for value in beat.shape[DWT].tolist())
    return dict(zip(k.FEATURE_GROUPS["dwt"], values, strict=True))


class Context:
    """What is known of the wearer. `typical` holds running means over usual, on-time beats."""

    def __init__(self, settings: Settings) -> None:
        self.templates = Templates()
        self._timing = Timing(settings)
        self._typical = {"qrs": 0, "p": 0, "p_correlation": 0}
        self._last_qrs = np.zeros(k.QRS_SIZE, np.int64)
        self._last = {"qrs_distance": 0, "p_correlation": 0}

    def describe(self, beat: Form, fits: Fits, interval: int, standing: Standing) -> Described:
        """Compare a beat with what came before it, then learn from it."""
        templates, beats_seen = self.templates, standing.beats_seen
        usual = templates.all[templates.usual] if beats_seen else beat
        features, intervals, earliness = self._timing.features_before(interval, standing)
        beat.traits["earliness"] = min(max(earliness, -k.OCTAVE), k.OCTAVE // 4)
        distances = {"qrs": _apart(beat, usual, QRS), "p": _apart(beat, usual, P_WAVE)}
        features |= _dwt_features(beat, usual)
        features |= self._shape_features(beat, usual, distances["qrs"])
        features |= self._p_wave_features(beat, usual, distances["p"])
        features |= {
            "beats_seen": beats_seen,
            "last_qrs_distance": self._last["qrs_distance"],
            "last_p_correlation": self._last["p_correlation"],
            "distance_to_next": features["qrs_distance"],
            "next_qrs_distance": features["typical_qrs_distance"],
            "next_p_correlation": features["typical_p_correlation"],
        }
        self._last, self._last_qrs = features, beat.shape[QRS]

        on_time = not self._timing.run
        own = templates.learn(beat, fits, on_time, standing)
        features |= self._template_features(own)
        is_usual = own is templates.all[templates.usual]
        is_usual |= fits.each[templates.usual].correlation >= k.NEARLY_USUAL
        if on_time and is_usual and standing.teaches:
            latest = {name: max(value, k.LOWEST_DISTANCE) for name, value in distances.items()}
            latest["p_correlation"] = beat.traits["p_correlation"]
            pace = 0 if beats_seen < k.FIRST_BEATS else 4
            self._typical = {
                name: follow(self._typical[name], latest[name], pace) for name in latest
            }
        return Described(features, intervals)

    def _shape_features(self, beat: Form, usual: Form, qrs_distance: int) -> dict[str, int]:
        return {
            f"{trait}_over_usual": byte(beat.traits[trait] - usual.traits[trait], 2)
            for trait in ("height", "span", "width", "sharpness")
        } | {
            "slope_distance": byte(_apart(beat, usual, SLOPE), 4),
            "qrs_distance": byte(qrs_distance, 4),
            "t_distance": byte(_apart(beat, usual, T_WAVE), 4),
            "dwt_distance": byte(_apart(beat, usual, DWT), 4),
            "qrs_distance_over_typical": byte(qrs_distance - self._typical["qrs"], 4),
            "typical_qrs_distance": byte(self._typical["qrs"], 4),
            "distance_to_last": byte(distance(beat.shape[QRS], self._last_qrs) - k.MID_DISTANCE, 4),
            "width": byte(beat.traits["width"] - 2 * k.OCTAVE, 2),
            "sharpness": byte(beat.traits["sharpness"] - 2 * k.OCTAVE, 1),
        }

    def _p_wave_features(self, beat: Form, usual: Form, p_distance: int) -> dict[str, int]:
        wave, known = beat.shape[P_WAVE], usual.shape[P_WAVE]
        norm, usual_norm = isqrt(wave @ wave), isqrt(known @ known)
        beat.traits["p_correlation"] = correlation(int(wave @ known), usual_norm, norm)
        typical = self._typical["p"]
        return {
            "p_correlation": byte(beat.traits["p_correlation"], 3),
            "p_distance_over_typical": byte(p_distance - typical, 4),
            "late_p_distance_over_typical": byte(_apart(beat, usual, LATE_P) - typical, 4),
            "p_size_over_usual": byte(log2(norm) - log2(usual_norm), 3),
            "typical_p_correlation": byte(self._typical["p_correlation"], 3),
        }

    def _template_features(self, own: Template) -> dict[str, int]:
        """The beat's own template is the mean of its like, so these suffer less from noise."""
        usual = self.templates.all[self.templates.usual]
        total = sum(template.share for template in self.templates.all)
        return {
            "own_share": byte(log2(own.share) - log2(total), 4),
            "own_earliness": byte(own.traits["earliness"], 1),
            "own_qrs_distance": byte(max(_apart(own, usual, QRS), k.LOWEST_OWN_QRS_DISTANCE), 4),
            "own_t_distance": byte(max(_apart(own, usual, T_WAVE), k.LOWEST_OWN_T_DISTANCE), 4),
            "own_width_over_usual": byte(own.traits["width"] - usual.traits["width"], 2),
            "own_p_correlation": byte(own.traits["p_correlation"], 3),
        }
