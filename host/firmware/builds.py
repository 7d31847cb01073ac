"""The runtimes, compiled on demand and kept in the user's cache."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import platformdirs

import beatwire.device
from beatwire.export.micropython import compiling, pack

DEVICE_FOLDER = Path(beatwire.device.__file__).parent


def c_compiler() -> list[str] | None:
    """The command of the host's C compiler: $CC, or the first usual one found."""
    for command in (shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]):
        if command and shutil.which(command[0]):
            return command
    return None


def include_flags(runtime: Path = DEVICE_FOLDER / "c") -> list[str]:
    """Sources name a header without its folder, since an export has none."""
    return [f"-I{folder}" for folder in sorted({path.parent for path in runtime.rglob("*.h")})]


def build_c_device(runtime: Path = DEVICE_FOLDER / "c", flags: Sequence[str] = ("-O2",)) -> Path:
    """The device process, compiled from a folder of runtime sources."""
    compiler = c_compiler()
    if compiler is None:
        raise OSError("the target c needs a C compiler: sudo apt-get install gcc")
    sources = [DEVICE_FOLDER / "boards" / "posix" / "main.c", *sorted(runtime.rglob("*.c"))]

    def build(folder: Path) -> None:
        output = ["-o", str(folder / "device")]
        _compile([*compiler, "-std=c99", *flags, *include_flags(runtime), *output, *sources])

    settings = [*compiler, *flags, platform.machine()]
    return cached("c", settings, [*sources, *sorted(runtime.rglob("*.h"))], build) / "device"


def build_micropython(architecture: str, runtime: Path = DEVICE_FOLDER / "micropython") -> Path:
    """A folder of the runtime's .mpy files, for an architecture as `mpy-cross -march` names it.

    A board's heap has room to run the runtime, but not to compile it.
    """
    import mpy_cross

    def build(folder: Path) -> None:
        for name, data in compiling.compile_runtime(architecture, None, runtime).items():
            (folder / name).write_bytes(data)

    tools = (mpy_cross.mpy_cross, compiling.__file__, pack.__file__)
    inputs = [*map(Path, tools), *sorted(runtime.rglob("*.py"))]
    return cached("micropython", [architecture], inputs, build)


def cached(
    name: str, settings: Sequence[str], inputs: Iterable[Path], build: Callable[[Path], None]
) -> Path:
    """The folder that `build` fills, made only if the settings or input files are new."""
    digest = hashlib.sha256(repr(list(settings)).encode())
    for path in inputs:
        digest.update(path.name.encode() + path.read_bytes())
    folder = _cache_folder() / f"{name}-{digest.hexdigest()[:16]}"
    if not folder.exists():
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            partial = Path(scratch) / "partial"
            partial.mkdir()
            build(partial)
            try:
                partial.rename(folder)
            except OSError:
                if not folder.exists():  # else another process built it meanwhile
                    raise
    return folder


def _compile(command: Sequence[str | Path]) -> None:
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise OSError(f"the runtime did not compile:\n{(result.stdout + result.stderr).strip()}")


def _cache_folder() -> Path:
    folder = platformdirs.user_cache_path("beatwire") / "builds"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="beatwire-"))
    return folder if os.access(folder, os.W_OK) else Path(tempfile.mkdtemp(prefix="beatwire-"))
