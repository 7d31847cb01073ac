import json

from matplotlib.image import imread
from release.format_2 import saved

from beatwire.device import load_model
from beatwire.host import demo


def test_the_demo_passes_counts_and_draws(cli, tmp_path):
    status, out, _ = cli("demo", "--out", tmp_path / "demo.png")
    assert status == 0
    assert "training record" in out
    assert f"PASS  208 on {demo.default_target()}" in out
    assert imread(tmp_path / "demo.png").std() > 0.05


def test_the_demo_falls_back_to_c(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "has_micropython", lambda: False)
    status, out, _ = cli("demo", "--out", tmp_path / "demo.svg", "--json")
    report = json.loads(out)
    assert (status, report["checks"][0]["device"]["runtime"]) == (0, "C")
    assert sum(report["counts"].values()) == report["beats"]
    assert min(report["counts"]["N"], report["counts"]["V"]) > 50


def test_a_model_is_called_by_its_file(cli, tmp_path):
    model = saved(load_model("knn-1"), tmp_path / "mine.bwm")
    out = cli("demo", "--model", model, "--target", "c", "--out", tmp_path / "demo.svg")[1]
    assert f"PASS  208 on c, model {model}:" in out


def test_an_unknown_picture_format_is_refused(cli, tmp_path):
    status, _, err = cli("demo", "--out", tmp_path / "demo.txt")
    assert (status, ".png, .svg or .pdf" in err) == (2, True)
