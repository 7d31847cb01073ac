from accuracy.rhythm import PARTS, figures
from beatwire.device import load_model

# A little below what `python benchmarks/accuracy/rhythm.py` gives.
FLOORS = {
    "cinc2015 score": 88,
    "cinc2015 asystole TP": 12,
    "cinc2015 vt TP": 48,
    "cinc2017 verdict mean F1": 84.5,
    "cinc2017 af event F1": 84,
    "cinc2017 af event Se": 88,
    "cinc2017 noisy with unreadable, %": 52,
    "chapman af Se": 75,
    "chapman flutter with af or flutter, %": 30,
    "vf episodes found, %": 80,
    "vf episodes of 4 s or more found, %": 95,
    "vf segments Se": 96,
    "vf segments Sp": 92,
    "vf segments Sp, VT left out": 98,
    "vf or vt segments Se": 97,
    "vf raised within 10 s, %": 97,
    "mitdb af duration Se": 96.5,
    "mitdb af duration +P": 93,
    "mitdb vt episode Se": 63,
    "mitdb vt episode +P": 86,
    "mitdb bigeminy duration Se": 90,
    "mitdb bigeminy duration +P": 83,
    "mitdb trigeminy duration Se": 85,
    "mitdb trigeminy duration +P": 68,
    "0 dB (made from 6 dB) QRS Se": 93.5,
    "0 dB (made from 6 dB) QRS +P": 79,
    "0 dB (made from 6 dB) V Se": 72,
    "0 dB (made from 6 dB) V +P": 42,
}
CEILINGS = {
    "cinc2015 true asystoles that turn unreadable, %": 0,
    "mitdb false vf a day": 0,
    "mitdb false asystole a day": 0,
    "mitdb S beats inside af": 0,
    "svdb false vf a day": 0,
    "svdb false asystole a day": 0,
    "nstdb false vt an hour": 4.5,
    "cinc2017 normal with af, %": 1,
    "cinc2017 normal with a V, %": 7,
    "cinc2017 normal or noisy with vf, vt or asystole, %": 0.1,
    "cinc2017 normal time unreadable, %": 1,
    "cinc2011 leads with vf, vt or asystole, %": 0.1,
    "qtdb-sinus false S, % of beats": 0.45,
    "paced beats called V, %": 0.5,
    "vf time called unreadable, %": 1,
}


def test_the_known_faults_stay_mended(shared_faults):
    assert figures(lambda database, record: load_model(), "faults")["faults right"] == 7


def test_the_figures_have_not_fallen(data):
    model, public = load_model(), set(PARTS) - {"faults", "wearers", "em", "motion", "ptbxl"}
    measured = figures(lambda database, record: model, sorted(public))
    assert {name: measured[name] for name in FLOORS if measured[name] < FLOORS[name]} == {}
    assert {name: measured[name] for name in CEILINGS if measured[name] > CEILINGS[name]} == {}
