"""Each folder has one job, and its first line says which of its neighbours it may import.

That line opens the folder's `__init__.py`, or in C its `README.md`.
"""

import ast
import re
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PARTS = ("recordings", "device", "train", "export", "host")
MOST_FILES = 10
HEADINGS = ("__init__.py", "README.md")


def sources(*suffixes):
    paths = (path for part in PARTS for path in (ROOT / part).rglob("*") if path.suffix in suffixes)
    # A board's files are programs on top of a runtime, and templates are users' programs.
    return sorted(path for path in paths if not {"boards", "templates"} & set(path.parts))


def place(path):
    """A C file and its header are one module."""
    return path.relative_to(ROOT).with_suffix("").parts


def python_imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = ["beatwire", *place(path)[: -node.level]] if node.level else []
            names = [[*base, *node.module.split("."), alias.name] for alias in node.names]
        else:
            continue
        for top, *name in names:
            if top == "beatwire":
                target = ROOT.joinpath(*name)
                is_module = target.is_dir() or target.with_suffix(".py").exists()
                yield tuple(name if is_module else name[:-1])


def imports():
    for path in sources(".py"):
        yield from ((place(path), target) for target in python_imports(path))
    headers = {path.name: place(path) for path in sources(".h")}
    for path in sources(".c", ".h"):
        for name in re.findall(r'#include "(.+)"', path.read_text()):
            yield place(path), headers[name]


def between_neighbours():
    """Each import as: the folder that holds both ends, and its two members that they lie in."""
    for source, target in imports():
        for depth, (user, used) in enumerate(zip(source, target, strict=False)):
            if user != used:
                yield ROOT.joinpath(*source[:depth]), user, used
                break


def may_import(folder):
    heading = next(folder / name for name in HEADINGS if (folder / name).exists())
    first_line = heading.read_text().splitlines()[0]
    return re.search(r"\S\. May import: ([\w, ]+)\.", first_line)[1].split(", ")


FOLDERS = sorted({path.parent for path in sources(".py", ".c", ".h")})


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: str(folder.relative_to(ROOT)))
def test_a_folder_is_small_and_imports_what_it_says(folder, neighbours):
    files = [path for path in sources(".py", ".c", ".h") if path.parent == folder]
    assert len([path for path in files if path.name not in HEADINGS]) <= MOST_FILES
    allowed = may_import(folder)
    used = neighbours[folder.parent].get(folder.name, set())
    assert allowed in (["all"], sorted(used) or ["nothing"])


@pytest.fixture(scope="module")
def neighbours():
    graphs = defaultdict(dict)
    for folder, user, used in between_neighbours():
        graphs[folder].setdefault(user, set()).add(used)
    return graphs


def test_nothing_imports_in_a_circle(neighbours):
    assert {ROOT, ROOT / "train", ROOT / "device/c/rhythm"} <= neighbours.keys()
    for graph in neighbours.values():
        TopologicalSorter(graph).prepare()


def test_the_parts_import_one_way(neighbours):
    assert "recordings" not in neighbours[ROOT] and "device" not in neighbours[ROOT]
    for part, used in neighbours[ROOT].items():
        assert used <= set(PARTS[: PARTS.index(part)])


def test_the_tests_mirror_the_source():
    tests = ROOT / "tests"
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (ROOT / folder).is_dir()} <= {"release"}


def test_every_package_is_installed():
    listed = re.findall(r'^    "beatwire\.(.+)",', (ROOT / "pyproject.toml").read_text(), re.M)
    packages = {place(path)[:-1] for path in sources(".py") if path.name == "__init__.py"}
    on_host = [".".join(name) for name in packages if name[:2] != ("device", "micropython")]
    assert listed == sorted(on_host)
