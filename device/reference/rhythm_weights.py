"""Written by `python -m beatwire.train.rhythm`. Do not edit."""

from beatwire.device.reference.rhythm_judges import Judge

JUDGES = {
    "vf": Judge(
        weights={
            "short_slope": -32,
            "long_slope": 79,
            "wander": -4,
            "leak": -29,
            "turns": 9,
            "flutter_waves": 20,
            "stillness": -3,
            "envelope_calm": -15,
            "top_change": 8,
            "own_mismatch": 23,
        },
        bias=-40,
        to_start=64,
        to_end=120,
    ),
    "unreadable": Judge(
        weights={
            "short_slope": -9,
            "long_slope": -30,
            "wander": 19,
            "leak": 14,
            "turns": 50,
            "flutter_waves": -8,
            "stillness": -2,
            "envelope_calm": -1,
            "top_change": 13,
            "own_mismatch": 25,
        },
        bias=-28,
        to_start=48,
        to_end=48,
    ),
    "af": Judge(
        weights={
            "rr": -29,
            "rr_surprise": 14,
            "p_correlation": -18,
            "late_p_distance_over_typical": -13,
            "distance_to_next": -11,
            "beats_seen": -33,
            "next_rr_over_rr": 20,
        },
        bias=-18,
        to_start=128,
        to_end=128,
    ),
    "flutter": Judge(
        weights={
            "short_slope": -14,
            "long_slope": -29,
            "wander": -2,
            "leak": 14,
            "turns": -30,
            "flutter_waves": 26,
            "stillness": -60,
            "envelope_calm": 19,
            "top_change": -4,
            "own_mismatch": -19,
            "rr": -18,
            "next_rr_over_rr": -7,
        },
        bias=-11,
        to_start=200,
        to_end=128,
    ),
}
