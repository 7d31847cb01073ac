"""A model with the C runtime, as a library for Arduino and PlatformIO."""

from importlib.metadata import version

from beatwire.device import Model
from beatwire.export.c_model import c_array
from beatwire.export.sources import DEVICE_FOLDER, c_runtime

_LIBRARY = DEVICE_FOLDER / "boards" / "arduino"


def arduino_files(model: Model) -> dict[str, bytes]:
    """The library's files. The runtime has a folder of its own, off the sketch's include path."""
    release = version("beatwire").encode()
    own = {
        path.relative_to(_LIBRARY).as_posix(): path.read_bytes().replace(b"@VERSION@", release)
        for path in sorted(_LIBRARY.rglob("*"))
        if path.is_file()
    }
    if not own:
        raise FileNotFoundError(f"{_LIBRARY} has no sources; reinstall beatwire")
    runtime = c_runtime() | c_array(model.to_bytes(card=False))
    return own | {f"src/beatwire/{name}": content for name, content in runtime.items()}
