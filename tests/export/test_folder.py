import hashlib
import json
import os

import pytest

from beatwire.export.folder import MANIFEST, write_folder

OLD = {"c/a.c": b"old", "c/gone.c": b"old"}
NEW = {"c/a.c": b"new", "onnx/deep/b": b"new"}


def contents(folder):
    paths = folder.rglob("*")
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in paths}


def test_an_export_replaces_the_last_and_keeps_other_files(tmp_path):
    write_folder(tmp_path, OLD | {"c/edited.c": b"old"})
    mine = {"notes.txt": b"mine", "c/main.c": b"mine", "c/edited.c": b"mine"}
    for name, content in mine.items():
        (tmp_path / name).write_bytes(content)
    write_folder(tmp_path, NEW)
    files = {name: data for name, data in contents(tmp_path).items() if data and name != MANIFEST}
    assert files == NEW | mine


@pytest.mark.parametrize("exported_before", [True, False])
def test_the_users_file_is_overwritten_only_by_force(tmp_path, exported_before):
    (tmp_path / "c").mkdir()
    if exported_before:
        write_folder(tmp_path, OLD)
    (tmp_path / "c/a.c").write_bytes(b"mine")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=r"c/a\.c.*--force"):
        write_folder(tmp_path, NEW)
    assert contents(tmp_path) == before
    write_folder(tmp_path, NEW, force=True)
    assert (tmp_path / "c/a.c").read_bytes() == b"new"


def test_not_even_force_swaps_files_and_folders(tmp_path):
    (tmp_path / "onnx").write_bytes(b"mine")
    with pytest.raises(NotADirectoryError, match="onnx"):
        write_folder(tmp_path, NEW, force=True)
    (tmp_path / "c/a.c").mkdir(parents=True)
    with pytest.raises(IsADirectoryError, match=r"a\.c"):
        write_folder(tmp_path, OLD, force=True)


@pytest.mark.parametrize(("earlier", "renames"), [({}, 3), (OLD, 6)])
@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failure_at_any_step_changes_nothing(tmp_path, monkeypatch, earlier, renames, error):
    out = tmp_path / "new" / "out"
    if earlier:
        write_folder(out, earlier)
    before, replace, left = contents(tmp_path), os.replace, [0]

    def failing(source, target):
        left[0] -= 1
        if left[0] == -1:
            raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    for left[0] in range(renames):
        with pytest.raises(error):
            write_folder(out, NEW)
        assert contents(tmp_path) == before


def test_a_damaged_manifest_removes_nothing(tmp_path):
    out = tmp_path / "out"
    write_folder(out, OLD)
    (out / MANIFEST).write_text("[]")
    with pytest.raises(FileExistsError, match="damaged"):
        write_folder(out, NEW)
    (tmp_path / "outside").write_bytes(b"mine")
    sums = dict.fromkeys(
        ["../outside", str(tmp_path / "outside")], hashlib.sha256(b"mine").hexdigest()
    )
    (out / MANIFEST).write_text(json.dumps({"version": 1, "sha256": sums}))
    write_folder(out, OLD)
    assert (tmp_path / "outside").exists()
