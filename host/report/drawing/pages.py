"""Fills a template and writes the page."""

import base64
import hashlib
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from beatwire.device import LABELS
from beatwire.host.display import words
from beatwire.host.report.drawing.strips import UNITS_PER_MM
from beatwire.recordings.core.atomic import whole_file

_PACKAGE = "beatwire.host.report"


def check_destination(path: str | PathLike[str]) -> None:
    """Refuse a path that a slip of the hand may have named, such as the recording itself."""
    target = Path(path)
    if target.is_dir():
        raise ValueError(f"{target} is a folder; name a file, such as {target / 'report.html'}")
    if target.suffix.lower() == ".pdf":
        raise ValueError(f"{target}: pages are HTML; for a PDF, print one from a browser")
    if target.exists() and target.suffix.lower() not in (".html", ".htm"):
        if not target.is_file():
            raise ValueError(f"{target} is a pipe or a device; name a file")
        with target.open("rb") as file:
            start = file.read(9)
        if start and start.lower() != b"<!doctype":
            raise ValueError(f"{target} exists and is not an HTML page, so it is left as it is")


def _css_string(text: str) -> str:
    """Every character as an escape, so that no text can end the string or the style sheet."""
    return "".join(f"\\{ord(character):06x}" for character in text)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(_PACKAGE),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (words.clock, words.counted, words.duration, words.number, words.share)
    environment.filters |= {function.__name__: function for function in filters}
    environment.filters |= {"lead_name": words.lead_name, "css_string": _css_string}
    script = (files(_PACKAGE) / "templates" / "gallery.js").read_text(encoding="utf-8")
    environment.globals |= {
        "words": words,
        "LABELS": LABELS,
        "UNITS_PER_MM": UNITS_PER_MM,
        "version": version("beatwire"),
        "script": script,
        # The browser runs this script and no other, whatever text a file smuggles in.
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def write_page(path: str | PathLike[str], template: str, **values: Any) -> None:
    """Write the page whole or not at all."""
    check_destination(path)
    text = _environment().get_template(template).render(values)
    with whole_file(path) as partial:
        # A file name need not be valid Unicode.
        partial.write_bytes(text.encode("utf-8", "replace"))
