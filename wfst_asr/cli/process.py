"""The command's process: its standard streams, and what Ctrl-C does to it."""

import io
import os
import signal
import sys
import traceback
from contextlib import suppress
from types import FrameType
from typing import Any, NoReturn

from wfst_asr.errors import InputError

INTERRUPTED = 130

_is_starting = True


def prepare() -> None:
    """Makes a closed or full stream an ordinary error, and Ctrl-C safe at any moment."""
    # A closed descriptor is filled, or the next file to be opened would get what is printed.
    # That of standard output is opened for reading, so printing a result still fails.
    for number, flags in enumerate((os.O_RDONLY, os.O_RDONLY, os.O_WRONLY)):
        try:
            os.fstat(number)
        except OSError:
            os.set_inheritable(os.open(os.devnull, flags), True)
    sys.stdin = sys.stdin or open(0, closefd=False)  # noqa: SIM115
    sys.stdout, sys.stderr = _text_stream(1, sys.stdout), _text_stream(2, sys.stderr)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _on_interrupt)
        sys.unraisablehook = _on_unraisable


def note_result() -> None:
    """Records that the command has given a result. From then on, Ctrl-C needs no comment."""
    global _is_starting
    _is_starting = False


def report_interruption() -> None:
    """Prints one line, if the command was stopped before its first result."""
    if _is_starting:
        note_result()
        with suppress(OSError):
            os.write(2, b"interrupted\n")


class _Stream(io.FileIO):
    """Standard output or error. After a failure it takes anything, so that the exit is quiet."""

    _has_failed = False

    def write(self, data: Any, /) -> int:
        if self.fileno() == 1:
            note_result()
        try:
            return len(data) if self._has_failed else super().write(data)
        except OSError as error:
            self._has_failed = True
            if self.fileno() == 2:  # there is nowhere to say so
                return len(data)
            raise InputError(
                f"standard output cannot be written ({error.strerror}), so results are missing; "
                "check where it leads"
            ) from None


def _text_stream(number: int, old: Any) -> io.TextIOWrapper:
    return io.TextIOWrapper(
        io.BufferedWriter(_Stream(number, "w", closefd=False)),
        getattr(old, "encoding", None),
        "backslashreplace",
        line_buffering=True,
    )


def _on_interrupt(_: int, frame: FrameType | None) -> None:
    """An exception inside an import may be swallowed, or abort an extension, so there it exits."""
    names = (outer.f_code.co_filename for outer, _ in traceback.walk_stack(frame))
    if frame and "<frozen importlib._bootstrap>" in names:
        _exit_now()
    raise KeyboardInterrupt


def _on_unraisable(event: Any) -> None:
    """Python cannot raise an exception from a finaliser. It would print it and go on."""
    if issubclass(event.exc_type, KeyboardInterrupt):
        _exit_now()
    sys.__unraisablehook__(event)


def _exit_now() -> NoReturn:
    report_interruption()
    os._exit(INTERRUPTED)
