import pytest
from release.format_2 import format_3
from release.pins import MODELS

from beatwire.device import load_model, save_model, store
from beatwire.export import export_model
from beatwire.recordings import simulate, write_annotations, write_recording


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """Today's export of the released MLP: the runtimes as a user gets them."""
    folder = tmp_path_factory.mktemp("exported")
    export_model(MODELS["mlp"], folder)
    return folder


@pytest.fixture
def later_models(tmp_path_factory, monkeypatch):
    """`mlp` and `knn` are of format 3, whichever ones are shipped."""
    folder = tmp_path_factory.mktemp("shipped")
    for name in store.SHIPPED:
        model = load_model(name)
        is_old = name in store.CURRENT and model.pipeline < 3
        save_model(format_3(name) if is_old else model, folder / f"{name}.bwm")
    monkeypatch.setattr(store, "SHIPPED_FOLDER", folder)


@pytest.fixture
def trained(later_models, cli, tmp_path):
    """A user's own model, from `beatwire train`."""
    wearer = simulate(30, v_share=0.2)
    write_recording(wearer.recording, tmp_path / "ecg")
    write_annotations(wearer.annotations, tmp_path / "ecg.atr")
    assert cli("train", tmp_path / "ecg", "--out", tmp_path / "mine.bwm")[0] == 0
    return tmp_path / "mine.bwm"
