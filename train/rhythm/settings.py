"""How each rhythm judge is fitted and used, as chosen by cross-validation by record."""

from dataclasses import dataclass

from beatwire.device.reference.rhythm.constants import BEAT_FEATURES, WAVE_CUES


@dataclass(frozen=True)
class Recipe:
    """`shares` weighs each source's frames without and with the rhythm.

    `lean` is added to every score, and `to_start` and `to_end` are the sums that change the state;
    all three count 1/16 of a logit. Frames near a rhythm in `unclear_in` are not learned from.
    """

    cues: tuple[str, ...]
    decay: float
    memory_s: float
    unclear_in: tuple[str, ...]
    shares: dict[str, tuple[float, float]]
    lean: int
    to_start: int
    to_end: int


RECIPES = {
    "vf": Recipe(
        cues=(*WAVE_CUES, "own_mismatch"),
        decay=0.003,
        memory_s=2.5,
        unclear_in=(),
        shares={
            "cudb": (3, 3),
            "vfdb": (3, 2),
            "mitdb:ds1": (5, 0.2),
            "svdb": (3, 0),
            "svdb:irregular": (1, 0),
            "sine": (0, 0.2),
            "cinc2017:~": (0.5, 0),
            "noise": (1, 0),
            "noisy": (1, 0),
            "simulated": (0.5, 0.3),
        },
        lean=-6,
        to_start=20,
        to_end=120,
    ),
    "unreadable": Recipe(
        cues=(*WAVE_CUES, "own_mismatch"),
        decay=0.001,
        memory_s=3,
        unclear_in=("asystole",),
        shares={
            "cudb": (1, 0),
            "vfdb": (2, 0),
            "mitdb:ds1": (3, 0),
            "svdb": (2, 0),
            "cinc2017:N": (2, 0),
            "cinc2017:A": (1, 0),
            "cinc2017:O": (0.5, 0),
            "cinc2017:~": (0, 1.5),
            "noise": (0, 0.5),
            "noisy": (0.3, 0.7),
            "simulated": (1, 0.7),
        },
        lean=4,
        to_start=48,
        to_end=48,
    ),
    "af": Recipe(
        cues=(*BEAT_FEATURES, "flutter_waves"),
        decay=0.001,
        memory_s=8,
        unclear_in=("flutter", "vf", "unreadable"),
        shares={
            "cinc2017:N": (4, 0),
            "cinc2017:A": (0, 5),
            "svdb": (2.5, 0),
            "cinc2017:O": (0.5, 0),
            "mitdb:ds1": (2, 0.7),
            "simulated": (0.5, 0.2),
        },
        lean=4,
        to_start=128,
        to_end=96,
    ),
    "flutter": Recipe(
        cues=(*WAVE_CUES, "own_mismatch", "rr", "next_rr_over_rr"),
        decay=0.001,
        memory_s=8,
        unclear_in=("vf", "unreadable"),
        shares={
            "cinc2017:N": (1, 0),
            "cinc2017:A": (1, 0),
            "mitdb:ds1": (4, 0.1),
            "svdb": (3, 0),
            "vfdb": (1, 0),
            "simulated": (2, 1),
        },
        lean=0,
        to_start=240,
        to_end=128,
    ),
}
