import json
from functools import partial

import pytest
import unicorn
from support.firmware import awkward_models, harsh_recording
from support.link import ecg
from support.rhythm_models import rhythm_models, steady_model

from beatwire.device import load_model, run
from beatwire.device.reference.results import sample_step
from beatwire.host.firmware import cost
from beatwire.host.firmware.cost import CPUS, measure_cost
from beatwire.host.firmware.images import BOARDS, build_image
from beatwire.host.firmware.machine import Machine
from beatwire.recordings import simulate, write_recording

RAM_BYTES = 4_096
# The second flash is for beats only. `mlp-2` has no short paths, and larger networks.
FLASH_BYTES = {"mlp": (20_800, 11_800), "mlp-2": (22_200, 12_250)}
INSTRUCTIONS = {
    ("cortex-m4", "100"): {"mlp": 43_000, "mlp-2": 51_500},
    ("cortex-m4", "208"): {"mlp": 58_500, "mlp-2": 66_000},
    ("cortex-m0", "100"): {"mlp": 81_500, "mlp-2": 102_000},
    ("cortex-m0", "208"): {"mlp": 116_000, "mlp-2": 134_000},
}
each_model = pytest.mark.parametrize("model", FLASH_BYTES)


@pytest.fixture(autouse=True)
def compiler(need_tool):
    need_tool("arm-none-eabi-gcc", "gcc-arm-none-eabi")


@pytest.fixture
def record(tmp_path):
    write_recording(simulate(6).recording, tmp_path / "short")
    return tmp_path / "short"


@each_model
@pytest.mark.parametrize(("cpu", "name"), INSTRUCTIONS)
def test_a_model_keeps_its_budgets(data, cli, cpu, name, model):
    words = ("--cpu", cpu, "--model", model, "--seconds", 120, "--json")
    status, out, _ = cli("cost", f"mitdb/{name}", *words)
    figures = json.loads(out)
    assert (status, figures["seconds"], figures["equals_host"]) == (0, 120, True)
    assert figures["instructions_per_ecg_second"] <= INSTRUCTIONS[cpu, name][model]
    assert figures["ram_bytes"] <= RAM_BYTES
    assert cpu == "cortex-m0" or figures["flash_bytes"] <= FLASH_BYTES[model][0]


@each_model
def test_a_build_for_beats_only_keeps_its_budget(cli, record, model):
    budget = FLASH_BYTES[model][1]
    assert cli("cost", record, "--model", model, "--beats-only", "--max-flash", budget)[0] == 0


def test_the_worst_second_lies_between_the_mean_and_the_worst_calls():
    cost = measure_cost(harsh_recording(128, seconds=4), "cortex-m4", load_model())
    worst = cost.worst_second_instructions
    assert max(cost.instructions_per_ecg_second, cost.worst_call_instructions) < worst
    assert worst <= 4 * cost.worst_call_instructions


def test_a_budget_that_is_passed_fails_the_command(cli, record):
    figures = json.loads(cli("cost", record, "--json")[1])
    for flag, key in [
        ("--max-flash", "flash_bytes"),
        ("--max-ram", "ram_bytes"),
        ("--max-instructions", "instructions_per_ecg_second"),
    ]:
        assert cli("cost", record, flag, figures[key])[0] == 0
        status, out, _ = cli("cost", record, flag, figures[key] - 1)
        assert status == 1
        assert "over the budget" in out


def test_results_that_differ_from_the_hosts_fail_the_command(cli, record, monkeypatch):
    monkeypatch.setattr(cost, "run", lambda samples, fs, _: run(samples, fs, load_model("knn")))
    status, out, _ = cli("cost", record)
    assert status == 1
    assert "differ from the host's" in out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--samples-per-call", 0], "1 to 32 samples"),
        (["--seconds", 0.0001], "no samples"),
        (["--model", "missing.bwm"], "no model file"),
        (["--cpu", "z80"], "cortex-m0"),
    ],
)
def test_bad_input_is_named(cli, record, words, cause):
    status, _, err = cli("cost", record, *words)
    assert status == 2
    assert cause in err


def test_a_missing_compiler_gets_its_install_line(cli, record, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    status, _, err = cli("cost", record)
    assert status == 2
    assert "sudo apt-get install gcc-arm-none-eabi" in err


def test_counting_by_blocks_equals_counting_one_by_one():
    """On the M0, which has no IT blocks. The stack's mark must also agree with its pointer."""
    image = build_image("cortex-m0", BOARDS / "meter", load_model().to_bytes(card=False))
    machine, pointers = Machine(image, "cortex-m0"), []
    read_pointer = partial(machine.core.reg_read, unicorn.arm_const.UC_ARM_REG_SP)
    machine.core.hook_add(unicorn.UC_HOOK_CODE, lambda *_: pointers.append(read_pointer()))
    machine.call("start", sample_step(360))
    total = machine.instructions
    for chunk in simulate(3.2).recording.samples.reshape(-1, 32):
        machine.write("samples", chunk.tobytes())
        machine.call("push", 32)
        total += machine.instructions
    assert total == len(pointers) == machine.take_profile().total()
    assert machine.stack_bytes == pytest.approx(max(pointers) - min(pointers), abs=8)


@pytest.mark.parametrize("cpu", CPUS)
def test_both_sets_of_kernels_are_exact_at_the_extremes(cpu):
    models = [load_model("knn"), *awkward_models().values()]
    for model, fs in zip(models, [100, 360, 149, 150, 500, 250], strict=True):
        measured = measure_cost(harsh_recording(fs, seconds=4), cpu, model, 29)
        assert measured.beats > 5
        assert measured.equals_host
        assert measured.ram_bytes <= RAM_BYTES


@pytest.mark.parametrize("cpu", CPUS)
@pytest.mark.parametrize("name", rhythm_models())
def test_both_sets_of_kernels_run_awkward_rhythm_models(cpu, name):
    measured = measure_cost(harsh_recording(100), cpu, rhythm_models()[name])
    assert measured.beats > 5
    assert measured.equals_host
    assert measured.ram_bytes <= RAM_BYTES


def test_a_verdict_that_differs_from_the_hosts_is_noticed(monkeypatch):
    monkeypatch.setattr(cost, "run", lambda samples, fs, _: run(samples, fs, steady_model("other")))
    assert measure_cost(ecg(6), "cortex-m4", steady_model("other")).equals_host
    assert not measure_cost(ecg(6), "cortex-m4", steady_model("af")).equals_host
