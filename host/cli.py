"""The `beatwire` command. Only the chosen command is imported, so help answers at once."""

import argparse
import importlib
import io
import keyword
import logging
import os
import sys
from collections.abc import Sequence

from beatwire.host.commands.common import UNUSABLE_INPUT

# Each command's folder in `commands`, and its summary.
COMMANDS = {
    "demo": ("devices", "stream real ECG to a device runtime and check parity"),
    "data": ("recordings", "download a PhysioNet database"),
    "train": ("models", "fit a beat classifier, or tune a rhythm model"),
    "evaluate": ("models", "score beats, alarms and verdicts against labels"),
    "features": ("models", "write each beat's features, for training anywhere"),
    "import": ("models", "turn a dense network in an ONNX file into a model"),
    "teach": ("models", "fit a model to the labels that any other model gave"),
    "export": ("models", "write a model as ONNX, C, MicroPython and an Arduino library"),
    "analyze": ("recordings", "find beats and rhythm events in recordings"),
    "verify": ("devices", "check a device against the reference, bit for bit"),
    "deploy": ("devices", "install the MicroPython runtime, or send a model to a device"),
    "cost": ("devices", "measure flash, RAM and instructions on a Cortex-M"),
    "monitor": ("devices", "watch live devices"),
    "report": ("recordings", "write a Holter-style report"),
    "personalize": ("models", "adapt a model to one wearer"),
    "method": ("models", "train, apply or export a published method, or cluster beats"),
    "reproduce": ("models", "print a published method's table beside ours"),
}
INTERRUPTED = 130


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="beatwire",
        description="Heartbeat analysis from a laptop to a wearable, with bit-for-bit parity.",
        epilog="Exit status: 0 done, 1 a check failed, 2 unusable input.",
    )
    parser.add_argument("--version", action="store_true", help="print the version and stop")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (folder, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            file = name + "_" * keyword.iskeyword(name)
            module = importlib.import_module(f"beatwire.host.commands.{folder}.{file}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory for this input"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _parser(words[0] if words else None)
    args = parser.parse_args(words)
    if args.version:
        from importlib.metadata import version

        print(f"beatwire {version('beatwire')}")
        return 0
    if args.command is None:
        parser.print_help()
        return UNUSABLE_INPUT
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file name that the terminal cannot show must not stop the command.
        sys.stdout.reconfigure(errors="replace")
    logging.basicConfig(format="beatwire: %(message)s")
    try:
        return int(args.run(args))
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # The reader (`head`, say) has left; keep the interpreter's last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError, MemoryError) as error:
        if os.environ.get("BEATWIRE_DEBUG"):
            raise
        print(f"beatwire: error: {_explain(error)}", file=sys.stderr)
        return UNUSABLE_INPUT
