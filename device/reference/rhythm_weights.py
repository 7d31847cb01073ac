"""Written by `python -m beatwire.train.rhythm`. Do not edit."""

from beatwire.device.reference.rhythm_judges import Judge

JUDGES = {
    "vf": Judge(
        weights={
            "short_slope": -30,
            "long_slope": 56,
            "wander": -3,
            "leak": -24,
            "turns": 1,
            "flutter_waves": 17,
            "stillness": -5,
            "envelope_calm": -13,
            "top_change": 7,
            "own_mismatch": 19,
        },
        bias=-30,
        to_start=20,
        to_end=120,
    ),
    "unreadable": Judge(
        weights={
            "short_slope": -9,
            "long_slope": -31,
            "wander": 19,
            "leak": 15,
            "turns": 51,
            "flutter_waves": -9,
            "stillness": -2,
            "envelope_calm": -1,
            "top_change": 12,
            "own_mismatch": 24,
        },
        bias=-27,
        to_start=48,
        to_end=48,
    ),
    "af": Judge(
        weights={
            "rr": -30,
            "rr_surprise": 15,
            "p_correlation": -17,
            "late_p_distance_over_typical": -12,
            "distance_to_next": -10,
            "beats_seen": -37,
            "next_rr_over_rr": 20,
        },
        bias=-16,
        to_start=128,
        to_end=128,
    ),
    "flutter": Judge(
        weights={
            "short_slope": -14,
            "long_slope": -28,
            "wander": -3,
            "leak": 12,
            "turns": -32,
            "flutter_waves": 27,
            "stillness": -60,
            "envelope_calm": 19,
            "top_change": -4,
            "own_mismatch": -19,
            "rr": -19,
            "next_rr_over_rr": -7,
        },
        bias=-10,
        to_start=240,
        to_end=128,
    ),
}
