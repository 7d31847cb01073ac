"""Little memory, and a full disk."""

import os
import resource
import subprocess
import sys

import numpy as np
import pytest

from beatwire.host.parity import checks, verify
from beatwire.recordings import open_recording, simulate, write_recording

WEARER = simulate(30, 250).recording


def limited(limit, size, *words):
    start = f"import resource; resource.setrlimit({limit}, ({size}, {size})); "
    start += "from beatwire.host.cli import main; raise SystemExit(main())"
    return subprocess.run(
        [sys.executable, "-B", "-c", start, *map(str, words)],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )


def table(path, jump_s=0):
    times = np.arange(len(WEARER.samples)) / WEARER.fs
    times[len(times) // 2 :] += jump_s
    rows = map("{:.3f},{}\n".format, times, WEARER.samples)
    path.write_text("time_s,ecg\n" + "".join(rows))
    return path


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_jump_of_nine_days_is_reported_within_a_memory_cap(tmp_path):
    words = "report", table(tmp_path / "a.csv", 9 * 86400), "--out", tmp_path / "a.html"
    done = limited(resource.RLIMIT_AS, 1500 * 2**20, *words)
    assert done.returncode == 0, done.stderr
    assert "1 lead_off" in done.stdout


@pytest.mark.parametrize("write", [table, lambda path: write_recording(WEARER, path.parent / "a")])
def test_a_full_disk_is_named_with_its_path(tmp_path, write):
    """A table fills it with its temporary copy, and a record with the page."""
    words = "report", write(tmp_path / "a.csv"), "--out", tmp_path / "out" / "a.html"
    done = limited(resource.RLIMIT_FSIZE, 1000, *words)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert "File too large" in done.stderr and "error: /" in done.stderr
    assert not list(tmp_path.glob("out/*"))


def test_verify_goes_through_every_piece(tmp_path, monkeypatch):
    write_recording(WEARER, tmp_path / "a")
    monkeypatch.setattr(checks, "PIECE_SAMPLES", 3000)
    (check,) = verify(open_recording(tmp_path / "a"), "c").checks
    parts = [open_recording(tmp_path / "a").read(at, at + 3000) for at in (0, 3000, 6000)]
    apart = verify(parts, "c")
    assert check.passed and check.tally.samples == len(WEARER.samples)
    assert check.tally.beats == sum(each.tally.beats for each in apart.checks) > 20
