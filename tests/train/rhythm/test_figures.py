from accuracy.rhythm import figures
from beatwire.device import load_model

# A little below what `python benchmarks/accuracy/rhythm.py` gives.
FLOORS = {
    "cinc2015 score": 74,
    "vf episodes found, %": 82,
    "vf episodes of 4 s or more found, %": 95,
    "vf segments Se": 91,
    "vf segments Sp": 91,
    "vf segments Sp, VT left out": 98,
    "vf raised within 10 s, %": 92,
    "cinc2017 af event Se": 89,
    "mitdb af duration Se": 95,
    "mitdb af duration +P": 80,
    "cinc2017 noisy with unreadable, %": 60,
    "mitdb vt episode Se": 68,
    "mitdb vt episode +P": 82,
    "mitdb bigeminy duration Se": 88,
    "mitdb bigeminy duration +P": 80,
    "mitdb trigeminy duration Se": 85,
    "mitdb trigeminy duration +P": 60,
}
CEILINGS = {
    "mitdb false vf a day": 0,
    "mitdb false asystole a day": 1,
    "svdb false vf a day": 0,
    "svdb false asystole a day": 0,
    "cinc2017 normal with af, %": 5,
    "cinc2017 normal time unreadable, %": 3,
    "vf time called unreadable, %": 2,
}


def test_the_figures_have_not_fallen(data):
    model = load_model()
    measured = figures(lambda database, record: model)
    assert {name: measured[name] for name in FLOORS if measured[name] < FLOORS[name]} == {}
    assert {name: measured[name] for name in CEILINGS if measured[name] > CEILINGS[name]} == {}
