"""Puts the MicroPython runtime, or just a model, on a device, and checks that it took."""

import logging
import os
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import serial

from beatwire.device import Model
from beatwire.device.names import ModelSource, NamedModel, named_model
from beatwire.device.reference.constants import FEATURE_COUNT
from beatwire.device.reference.link.frames import Deframer, Greeting, Kind
from beatwire.export.golden import make_golden
from beatwire.export.micropython.compiling import compile_module, compile_runtime, describe_runtime
from beatwire.export.micropython.native import native_obstacle
from beatwire.host.deploy.mpremote import Firmware, Remote
from beatwire.host.deploy.radio import RadioWish, radio_files, remove_radio
from beatwire.host.firmware.builds import DEVICE_FOLDER
from beatwire.host.link.ble import is_ble
from beatwire.host.link.errors import LinkError
from beatwire.host.link.ports import DEFAULT_BAUD, await_boot, open_port, read_some, write_all
from beatwire.host.link.session import DEFAULT_TIMEOUT_S, Session
from beatwire.host.parity import Verdict, verify_golden
from beatwire.host.parity.models import can_run

__all__ = ["Deployment", "deploy"]

_log = logging.getLogger(__name__)

_BOARDS = ("pico", "esp32", "console")
# What those call themselves in a greeting. Their link is on the console.
_CONSOLES = ("pico", "esp32", "micropython")
_START = b"import beatwire.board; beatwire.board.main()"
_IMPORTS_BEATWIRE = re.compile(rb"^\s*(import|from)\s+beatwire\b", re.M)
# Also as PICO-D4, S0WD or UNICORE. Its relatives, such as the S3 and C3, have other ADC pins.
_ORIGINAL_ESP32 = re.compile(r"ESP32(?![-_ ]?(S[1-9]|[CHP]\d))", re.I)
_NEEDS_CABLE = "only a model can be sent over Bluetooth; to install, give the cable's port"
_PROMPT = b">>> "
_PROMPT_WAIT_S = 0.7
_CTRL_B, _CTRL_C, _CTRL_D = b"\2", b"\3", b"\4"


@dataclass(frozen=True)
class Deployment:
    """`installed` is false if only the model was sent; `verdict` is of the golden vectors."""

    installed: bool
    verdict: Verdict


def deploy(
    port: str,
    model: ModelSource | None = None,
    *,
    board: str | os.PathLike[str] | None = None,
    reinstall: bool = False,
    link_port: str | None = None,
    bluetooth: str | bool | None = None,
    allow_changes: bool = False,
    baud: int = DEFAULT_BAUD,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    on_step: Callable[[str], object] = _log.info,
) -> Deployment:
    """Make the device on `port` run `model`, by default the shipped `mlp`, and check its parity.

    A device that already runs beatwire gets just the model, unless `board` or `reinstall` is
    given or its runtime is too old for the model. Otherwise it must run MicroPython, and gets the
    runtime too. Where old firmware cannot be replaced, it gets the newest form of the model that it
    runs: `mlp-2` or `mlp-1` for `mlp`, and for any other model its classifier in that format.

    `board` is `pico`, `esp32`, `console` or a Python file like theirs; by default it goes by the
    chip. `link_port` is where the link is, if that file takes it off the console.

    `bluetooth` puts the link on the board's radio as well: under that name, or if True under one
    of its own; False takes it off. A board that cannot pair refuses a new model or other limits
    over the air, unless `allow_changes` is set.
    """
    named = named_model(model)
    board_source = None if board is None else _board_source(board)
    wish = RadioWish(bluetooth, allow_changes)
    installed = bool(reinstall or board_source or link_port or bluetooth is not None)
    if installed and is_ble(port):
        raise ValueError(_NEEDS_CABLE)
    silence, outgrown = None, False
    with open_port(port, baud) as line:
        await_boot(line)
        session = None
        if is_ble(port):
            session = Session(line, timeout_s)
        elif not _shows_prompt(line):
            try:
                session = Session(line, timeout_s)
            except LinkError as error:
                silence = error
        if session is None:
            installed = True
        elif installed:
            _leave_link(session)
        else:
            on_step(f"Found beatwire's {session.greeting.runtime} runtime on {port}")
            named = _model_for(session, named, on_step)
            installed = outgrown = not _takes(session.greeting, named.model)
            if outgrown:
                on_step(f"The model {named.name} needs this beatwire's runtime")
                _leave_link(session)
            else:
                _send_model(session, named, on_step)

    if installed:
        remote = Remote(port, timeout_s)
        try:
            firmware = remote.describe()
        except LinkError as error:
            if silence:
                raise LinkError(f"{silence}\nNo MicroPython answers there either.") from error
            if outgrown:
                raise LinkError(
                    f"{error}\nThe runtime can be installed only through the board's console. "
                    "Nothing was changed: reset the board, then deploy to its console with "
                    "--link-port, or deploy a model of its own pipeline, such as mlp-1"
                ) from error
            raise
        at_boot = _install(remote, firmware, named, board_source, wish, on_step)
        on_step("Starting it")
        _start(port, at_boot and not firmware.is_process, link_port, timeout_s)
    on_step("Checking it on golden vectors")
    verdict = verify_golden(
        make_golden(named.model),
        link_port or port,
        baud=baud,
        timeout_s=timeout_s,
        on_check=lambda check: on_step(str(check)),
        model_name=named.name,
    )
    return Deployment(installed, verdict)


def _board_source(board: str | os.PathLike[str]) -> str:
    path = DEVICE_FOLDER / "boards" / board / "board.py" if board in _BOARDS else Path(board)
    if not path.is_file():
        raise ValueError(f"there is no board {str(board)!r}; give {', '.join(_BOARDS)} or a file")
    source = path.read_text(encoding="utf-8-sig", errors="replace")
    if not re.search(r"^def main\(|^main =|^from .* import .*\bmain\b", source, re.M):
        raise ValueError(f"{path} has no main(); start from a copy of a board in {DEVICE_FOLDER}")
    return source


def _shows_prompt(line: serial.Serial) -> bool:
    """Asks with keys that the link ignores, since a REPL might take a frame for Ctrl-D."""
    write_all(line, _CTRL_C)
    time.sleep(0.1)  # MicroPython drops what comes with an interrupt
    write_all(line, _CTRL_B)
    heard, deadline = b"", time.monotonic() + _PROMPT_WAIT_S
    while _PROMPT not in heard and (left := deadline - time.monotonic()) > 0:
        heard += read_some(line, left)
    return _PROMPT in heard


def _takes(device: Greeting, model: Model) -> bool:
    return device.feature_count == FEATURE_COUNT and can_run(device, model)


def _model_for(session: Session, named: NamedModel, on_step: Callable[[str], object]) -> NamedModel:
    """Only a console lets the runtime be replaced; elsewhere the model has to suit the firmware."""
    device = session.greeting
    is_micropython = device.runtime == "MicroPython"
    has_console = is_micropython and device.name in _CONSOLES and not is_ble(session.port.name)
    if has_console or can_run(device, named.model):
        return named
    form = next(form for form in named.earlier_forms() if can_run(device, form.model))
    given = (
        f"the released model {form.name}"
        if form.is_shipped
        else f"its classifier, carried into format {form.model.pipeline}, with the detector and "
        f"the rhythm model of {form.model.kind}-{form.model.pipeline}"
    )
    remedy = (
        "deploy with --reinstall" if is_micropython else "flash firmware from `beatwire export`"
    )
    on_step(
        f"Its firmware runs up to pipeline {device.pipeline_version}, and the model {named.name} "
        f"needs pipeline {named.model.pipeline}, so it gets {given}. "
        f"For all of {named.name}, {remedy}"
    )
    return form


def _leave_link(session: Session) -> None:
    device = session.greeting
    if device.runtime != "MicroPython":
        reason = "" if device.feature_count == FEATURE_COUNT else ", with other features"
        raise ValueError(
            f"the device on {session.port.name} runs the C runtime{reason}. Only a model can be "
            "sent to that: rebuild its firmware from `beatwire export`"
        )
    if is_ble(session.port.name):
        raise ValueError(_NEEDS_CABLE)
    session.exit_to_repl()


def _send_model(session: Session, named: NamedModel, on_step: Callable[[str], object]) -> None:
    device, model = session.greeting, named.model
    size = len(model.to_bytes(card=False))
    if size <= device.model_capacity:
        on_step(f"Sending the model {named.name} ({model.hash:08x}): {size:,} bytes")
        session.upload_model(model)
    elif device.model_hash == model.hash:
        on_step("It has this model already")
    else:
        raise ValueError(
            f"the model has {size:,} bytes, but the device has room for {device.model_capacity:,}: "
            "build it into the firmware from `beatwire export`"
        )


def _install(
    remote: Remote,
    firmware: Firmware,
    named: NamedModel,
    board_source: str | None,
    wish: RadioWish,
    on_step: Callable[[str], object],
) -> bool:
    """Says whether main.py now starts what was installed."""
    on_step(f"Found MicroPython {firmware.version} on {remote.port}: {firmware.machine}")
    if firmware.architecture is None:
        raise ValueError(
            f"MicroPython {firmware.version} on {remote.port} cannot load machine code from .mpy "
            "files: flash a current release for the board"
        )
    settings = radio_files(remote, wish, on_step)
    target = (firmware.architecture, firmware.mpy_version)
    package = compile_runtime(*target, native=not native_obstacle(*target))
    on_step(f"The runtime is {describe_runtime(*target)}")
    present = remote.list("beatwire")
    if board_source is None and "board.mpy" in present and _keeps_board(remote, package):
        on_step("Keeping its board set-up")
    else:
        if board_source is None:
            on_step(f"Using the board set-up {_usual_board(firmware)}")
        source = board_source or _board_source(_usual_board(firmware))
        package["board.mpy"] = compile_module(source, "board", *target)
    package["model.bwm"] = named.model.to_bytes(card=False)
    files = {f"beatwire/{name}": data for name, data in (package | settings).items()}
    main_files = _main_files(remote, on_step)
    files |= main_files or {}

    size = sum(map(len, files.values()))
    on_step(f"Installing the runtime for {target[0]} and the model {named.name}: {size:,} bytes")
    if not present:
        remote.call("import os\nif 'beatwire' not in os.listdir():\n os.mkdir('beatwire')")
    remote.write(files)
    if wish.bluetooth is False:
        remove_radio(remote, on_step)
    # MicroPython prefers a source file to its compiled form.
    if sources := [
        name for name in present if name.replace(".py", ".mpy") in package.keys() - {name}
    ]:
        aside = {f"beatwire/{name}": f"beatwire/{_free_name(name, present)}" for name in sources}
        remote.rename(aside)
        on_step(f"Renamed what would hide it to {', '.join(aside.values())}")
    return main_files is not None


def _keeps_board(remote: Remote, package: dict[str, bytes]) -> bool:
    """An earlier set-up may be the user's own. It stays unless the board can no longer load it."""
    header = remote.call("with open('beatwire/board.mpy', 'rb') as file:\n return file.read(3)")
    ours = package["pipeline.mpy"]
    return bool(header[:2] == ours[:2] and header[2:] in (b"\0", ours[2:3]))


def _usual_board(firmware: Firmware) -> str:
    if firmware.platform == "rp2":
        return "pico"
    chip = firmware.machine.rpartition(" with ")[2]
    return "esp32" if _ORIGINAL_ESP32.match(chip) else "console"


def _main_files(remote: Remote, on_step: Callable[[str], object]) -> dict[str, bytes] | None:
    """What to write so that beatwire starts at boot; None if the user has seen to that."""
    names = remote.list("")
    start = _START + b"  # delete this line to boot without beatwire\n"
    if "main.py" not in names:
        return {"main.py": start}
    theirs = remote.read("main.py")
    if theirs.startswith(_START):
        return {}
    if _IMPORTS_BEATWIRE.search(theirs):
        on_step("Your main.py uses beatwire itself, so it stays as it is and runs at the next boot")
        return None
    copy = _free_name("main.py", names)
    on_step(f"Your main.py gains a first line that starts beatwire instead; {copy} is as it was")
    return {copy: theirs, "main.py": start + theirs}


def _free_name(name: str, taken: Sequence[str]) -> str:
    copies = (f"{name}.bak{number or ''}" for number in range(len(taken) + 1))
    return next(copy for copy in copies if copy not in taken)


def _start(port: str, reboot: bool, link_port: str | None, timeout_s: float) -> None:
    """Starts the runtime from the REPL, and listens for its greeting or its last words."""
    with open_port(port) as line:
        forget = b"import sys; sys.modules.clear(); globals().clear(); "
        write_all(line, _CTRL_D if reboot else forget + _START + b"\r")
        heard, deframer = b"", Deframer()
        deadline = time.monotonic() + (0 if link_port else timeout_s)
        while (left := deadline - time.monotonic()) > 0:
            data = read_some(line, left)
            heard += data
            if any(frame.kind == Kind.GREETING for frame in deframer.feed(data)):
                return
            if b"Traceback" in heard and heard.endswith(_PROMPT):
                break
    if not link_port:
        text = heard.decode(errors="replace").replace("\r", "")
        said = text[max(text.rfind("Traceback"), 0) :].removesuffix(">>> ").strip()[-600:]
        raise LinkError(f"beatwire is installed on {port}, but did not start:\n{said}".strip(":\n"))
