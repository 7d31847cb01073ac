import subprocess

from support.firmware import WARNINGS, run_tool, runtime_sources, write_model_source
from support.link import ecg
from support.rhythm_models import steady_model

from beatwire.device import load_model
from beatwire.device.reference.constants import VERDICTS
from beatwire.host.firmware.builds import DEVICE_FOLDER, include_flags

EXAMPLE = DEVICE_FOLDER.parent / "export" / "templates" / "example.c"


def test_the_example_prints_a_verdict_if_its_model_gives_one(need_tool, tmp_path):
    command = [need_tool("cc", "gcc"), "-std=c99", *WARNINGS, *include_flags(), "-I."]
    run_tool(*command, "-c", *runtime_sources(), cwd=tmp_path)
    objects, text = list(tmp_path.glob("*.o")), " ".join(map(str, ecg().samples))
    for verdict in (*VERDICTS, None):
        write_model_source(tmp_path, steady_model(verdict) if verdict else load_model("mlp-1"))
        run_tool(*command, EXAMPLE, "model_data.c", *objects, "-o", "example", cwd=tmp_path)
        done = subprocess.run(
            [tmp_path / "example", "360"], input=text, capture_output=True, text=True, check=True
        )
        printed = [line for line in done.stderr.splitlines() if "verdict" in line]
        assert printed == ([f"verdict: {verdict}"] if verdict else [])
