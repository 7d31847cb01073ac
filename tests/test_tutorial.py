"""Runs the commands of docs/tutorial.md, and compares their output with the page's.

`BEATWIRE_RENEW_TUTORIAL=1 pytest tests/test_tutorial.py` rewrites that output and the pictures.
An `sh` block shows no output. In a `console` block, a last line `...` stands for the rest of it.
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest
from PIL import Image

BLOCK = re.compile(r"^```(sh|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
STEP = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
CUT = "...\n"
# Training rounds differently on other processors, so what follows from it is compared by its words.
TRAINED = "mine.bwm"
FIGURE = re.compile(r"\b[0-9a-f]{8}\b|\d[\d,.]*")
SCREENSHOTS = {
    "tutorial-trends.png": ("report.html", "#trends"),
    "tutorial-scores.png": ("scores.html", "section:has(#confusion)"),
}
DRAWINGS = {"tutorial-board.png": "board.png"}


@pytest.fixture
def mirror(data, tmp_path):
    """The address of a local stand-in for PhysioNet, with the MIT-BIH Arrhythmia Database."""
    folder = tmp_path / "mirror/mitdb/1.0.0"
    folder.mkdir(parents=True)
    with (folder / "SHA256SUMS.txt").open("w") as sums:
        for path in sorted((data / "mitdb").glob("[12]??.*")):
            (folder / path.name).symlink_to(path.resolve())
            print(hashlib.sha256(path.read_bytes()).hexdigest(), path.name, file=sums)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


class Terminal:
    def __init__(self, folder, mirror):
        self.folder = folder
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        self.variables = os.environ | {"PATH": path, "BEATWIRE_MIRROR": mirror}
        del self.variables["BEATWIRE_DATA"]

    def run(self, command):
        if setting := re.fullmatch(r"export (\w+)=(\S+)", command):
            self.variables[setting[1]] = setting[2]
            return ""
        done = subprocess.run(
            command, shell=True, cwd=self.folder, env=self.variables, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
        return done.stderr + done.stdout

    def replay(self, block):
        """The block, with what its commands print now."""
        if block[1] == "sh":
            for command in block[2].splitlines():
                self.run(command)
            return block[0]
        return f"```console\n{STEP.sub(self._step, block[2])}```"

    def _step(self, step):
        command, shown = step.groups()
        lines = self.run(command).splitlines(keepends=True)
        if shown.endswith(f"\n{CUT}"):
            lines[shown.count("\n") - 1 :] = [CUT]
        return f"$ {command}\n{''.join(lines)}"


def stable_parts(page):
    return [
        (command, FIGURE.sub("#", output).split() if TRAINED in command else output)
        for _, block in BLOCK.findall(page)
        for command, output in STEP.findall(block)
    ]


def renew_pictures(folder, images, chromium):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        tab = browser.new_page(viewport={"width": 1100, "height": 900})
        for name, (page, part) in SCREENSHOTS.items():
            tab.goto((folder / page).as_uri())
            tab.add_style_tag(content=f"{part} {{ padding: 16px; }}")
            tab.locator(part).screenshot(path=folder / name)
        browser.close()
    for name, drawing in DRAWINGS.items():
        shutil.copy(folder / drawing, folder / name)
    for name in SCREENSHOTS | DRAWINGS:
        with Image.open(folder / name) as picture:
            small = picture.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        small.save(images / name, optimize=True)


def test_the_tutorial_runs_as_shown(mirror, need_tool, pytestconfig, tmp_path):
    need_tool("arm-none-eabi-gcc", package="gcc-arm-none-eabi")
    need_tool("qemu-system-arm", package="qemu-system-arm")
    path, folder = pytestconfig.rootpath / "docs/tutorial.md", tmp_path / "reader"
    folder.mkdir()

    shown = path.read_text("utf-8")
    actual = BLOCK.sub(Terminal(folder, mirror).replay, shown)

    assert re.search(r"\$ beatwire verify .*\nPASS .*\nParity PASSED", actual)
    assert set(re.findall(r"\(images/(.*?)\)", shown)) == set(SCREENSHOTS | DRAWINGS)
    if os.environ.get("BEATWIRE_RENEW_TUTORIAL"):
        renew_pictures(folder, path.parent / "images", need_tool("chromium", package="chromium"))
        path.write_text(actual, "utf-8")
    else:
        assert stable_parts(actual) == stable_parts(shown), "see this file's docstring to renew"
