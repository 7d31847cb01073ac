"""The Pico's and ESP32's set-ups, run in the real MicroPython without their hardware."""

import json
import shutil

import pytest
from support.link import NEEDS_MICROPYTHON
from support.micropython import run_script

from beatwire.device import NO_SIGNAL
from beatwire.host.firmware.builds import DEVICE_FOLDER


@NEEDS_MICROPYTHON
@pytest.mark.parametrize("board", ["pico", "esp32"])
@pytest.mark.parametrize("native", [False, True])
def test_samples_keep_to_the_clock(tmp_path, board, native):
    shutil.copy(DEVICE_FOLDER / "boards" / board / "board.py", tmp_path / "set_up.py")
    *lines, last = run_script("board.py", tmp_path, heap="128k", native=native).splitlines()
    rate_by_period, full_scale, late, unread = map(json.loads, lines)
    assert rate_by_period == 10**9
    assert full_scale == [-32767, 0, 32767]
    # A loose electrode, two missed callbacks, and none for the one that came twice.
    assert late == [NO_SIGNAL] * 3 + [2, 4]
    assert unread == [NO_SIGNAL] * 88 + list(range(88, 600))
    assert last == "stopped"
