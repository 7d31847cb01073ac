"""The runtimes, compiled on demand and kept in the user's cache."""

import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

import beatwire.device
from beatwire.export.cache import cached
from beatwire.export.micropython import compiling, pack
from beatwire.export.micropython.native import NATMOD_FOLDER, native_module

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


def build_micropython(
    architecture: str, runtime: Path = DEVICE_FOLDER / "micropython", native: bool = False
) -> Path:
    """A folder of the runtime's .mpy files, for an architecture as `mpy-cross -march` names it.

    A board's heap has room to run the runtime, but not to compile it.
    """
    import mpy_cross

    def build(folder: Path) -> None:
        files = compiling.compile_runtime(architecture, None, runtime, native=native)
        for name, data in files.items():
            (folder / name).write_bytes(data)

    tools = (mpy_cross.mpy_cross, compiling.__file__, pack.__file__)
    inputs = [*map(Path, tools), *sorted(runtime.rglob("*.py"))]
    settings = [architecture]
    if native:
        inputs += sorted(NATMOD_FOLDER.glob("*.py"))
        settings.append(native_module(architecture).hex())
    return cached("micropython", settings, inputs, build)


def _compile(command: Sequence[str | Path]) -> None:
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise OSError(f"the runtime did not compile:\n{(result.stdout + result.stderr).strip()}")
