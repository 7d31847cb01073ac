"""Record a wearer, correct a label in a browser, adapt the model, deploy it, prove parity."""

import numpy as np
import support.browser
from support.boards import blank_board

from beatwire.device import load_model, run
from beatwire.recordings import read_recording, simulate, write_recording
from beatwire.train.wearer.beat_groups import beat_groups

browser, page = support.browser.browser, support.browser.page


def test_from_recording_to_a_verified_personal_model(cli, page, tmp_path):
    def done(*words):
        status, out, err = cli(*words)
        assert status == 0, out + err
        return out

    write_recording(simulate(240, 250, seed=4, v_share=0.12).recording, tmp_path / "wearer")
    replay = ["--replay", tmp_path / "wearer", "--speed", "max", "--no-page"]
    done("monitor", *replay, "--record", tmp_path / "kept")
    (record,) = (tmp_path / "kept").glob("*.hea")
    done("report", record, "--out", tmp_path / "report.html")

    # The user holds that the wide beats are supraventricular.
    recording = read_recording(record)
    before = run(recording.samples, recording.fs, load_model())
    groups = beat_groups(recording, before)
    wide = next(index for index, group in enumerate(groups) if group.label == "V")
    page.goto((tmp_path / "report.html").as_uri())
    page.check('input[name="group-1"][value="N"]')
    page.check(f'input[name="group-{wide + 1}"][value="S"]')
    with page.expect_download() as download:
        page.click("#save-labels")
    download.value.save_as(tmp_path / "labels.json")

    model = tmp_path / "personal.bwm"
    done("personalize", record, "--labels", tmp_path / "labels.json", "--out", model)
    after = run(recording.samples, recording.fs, load_model(model))
    assert np.mean(after.labels[groups[wide].members] == "S") > 0.9
    assert np.mean(after.labels[groups[0].members] == "N") > 0.98

    with blank_board(tmp_path / "flash") as board:
        done("deploy", "--port", board.port, "--model", model)
        done("verify", record, "--target", board.port, "--model", model, "--seconds", 30)
        assert cli("verify", record, "--target", board.port, "--model", "mlp")[0] == 1
