"""Attends a monitor from the main thread: prints what it finds, until it ends or is stopped."""

import errno
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from beatwire.host.monitor.outputs import terminal
from beatwire.host.monitor.station import Monitor

_REFRESH_S = 0.05
_REDRAW_S = 0.25
_logger = logging.getLogger(__name__)


class Console:
    """Give `mailbox` to the monitor as a listener, then call `attend`.

    Unless it is the `only_output`, the monitor goes on when the reader of its output has left.
    """

    def __init__(self, as_json: bool, only_output: bool = True) -> None:
        self._as_json, self._only_output = as_json, only_output
        self._has_complained = False
        self._redraws = not as_json and sys.stdout.isatty()
        self.mailbox = terminal.Mailbox(
            None if as_json else () if self._redraws else terminal.LOGGED
        )

    def attend(self, monitor: Monitor, notes: Callable[[], list[str]], persist: bool) -> None:
        """Run the monitor. Unless `persist`, it is an error if no source can be used at all."""
        with _stopping_gently(), monitor, ExitStack() as screen:
            if self._redraws:
                print(terminal.ENTER_SCREEN, end="")
                screen.callback(print, terminal.LEAVE_SCREEN, end="", flush=True)
                if sys.stdin and sys.stdin.isatty():
                    threading.Thread(target=_hear_enter, args=(monitor,), daemon=True).start()
            while True:
                ended = monitor.wait(_REDRAW_S if self._redraws else _REFRESH_S)
                if problems := _hopeless(monitor, persist):
                    raise OSError("\n".join(problems))
                self._show_if_possible(monitor, notes())
                if ended:
                    break
        with self._reader_may_leave():
            if not self._redraws:
                self._show(monitor, [])
            if not self._as_json:
                print("\n".join(terminal.table(monitor.summaries())), flush=True)

    @contextmanager
    def _reader_may_leave(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Windows calls a closed pipe an invalid argument, and a closed terminal is an EIO.
            if self._only_output or error.errno not in (errno.EPIPE, errno.EINVAL, errno.EIO):
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            _logger.warning("the output was closed; monitoring goes on until Ctrl-C")

    def _show_if_possible(self, monitor: Monitor, notes: list[str]) -> None:
        """Output that goes to a full disk is no reason to stop watching."""
        try:
            with self._reader_may_leave():
                self._show(monitor, notes)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            if not self._has_complained:
                _logger.warning("cannot write the output: %s; monitoring goes on", error.strerror)
            self._has_complained = True

    def _show(self, monitor: Monitor, notes: list[str]) -> None:
        if self._as_json:
            terminal.write_json_lines(self.mailbox, sys.stdout)
        elif self._redraws:
            keys = "Enter acknowledges the alarms; Ctrl-C stops."
            terminal.redraw(monitor.summaries(), [*notes, keys], sys.stdout)
        else:
            terminal.write_log(self.mailbox, sys.stdout)


def _hopeless(monitor: Monitor, persist: bool) -> list[str]:
    """Each source's problem, if every one failed before it gave anything."""
    states = ("ended",) if persist else ("lost", "ended")
    problems = []
    for channel in monitor.channels.values():
        link = channel.summary()["link"]
        if channel.seconds or link["state"] not in states or not link["detail"]:
            return []
        problems.append(link["detail"])
    return problems


def _hear_enter(monitor: Monitor) -> None:
    # Unbuffered, since a thread that holds the lock of sys.stdin upsets the interpreter's exit.
    with suppress(OSError), open(sys.stdin.fileno(), "rb", 0, closefd=False) as keys:
        while keys.read(256):
            monitor.acknowledge()


@contextmanager
def _stopping_gently() -> Iterator[None]:
    """Ctrl-C and SIGTERM are the usual ways to stop, and no failure."""
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield
