"""The one exception that bad input raises, and the logger that warnings go to."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

log = logging.getLogger("wfst_asr")


@contextmanager
def quietly(level: int = logging.WARNING) -> Iterator[None]:
    before = log.level
    log.setLevel(level)
    try:
        yield
    finally:
        log.setLevel(before)


class InputError(ValueError):
    """A file or an argument cannot be used. The message names the place and the cure."""


class UnknownWords(InputError):
    """No pronunciation can be found or guessed for some words."""


@dataclass(frozen=True, slots=True)
class Place:
    """Where something stands in the user's input. Line 0 means the whole file."""

    source: str
    line: int = 0

    def __str__(self) -> str:
        return f"{self.source}:{self.line}" if self.line else self.source

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")


class Problems:
    """Collects what is wrong with some input, so that all of it is reported at once."""

    _SHOWN = 100

    def __init__(self) -> None:
        self._lines: dict[str, None] = {}

    def add(self, problem: InputError | str) -> None:
        self._lines[str(problem)] = None

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(error)

    @property
    def lines(self) -> list[str]:
        return list(self._lines)

    def raise_any(self) -> None:
        lines = self.lines
        if len(lines) > 1:
            rest = [f"... and {len(lines) - self._SHOWN} more"] * (len(lines) > self._SHOWN)
            lines = [f"{len(lines)} problems:", *lines[: self._SHOWN], *rest]
        if lines:
            raise InputError("\n".join(lines))


def find_name(name: str, known: Collection[str], problem: str) -> str:
    """One of the `known` names, which may be given in another case or in its brackets."""
    if name in known:
        return name
    for other in known:
        if other.lower() == str(name).strip("<>$").lower():
            return other
    choices = f"use one of: {', '.join(known)}" if known else "there are none"
    raise InputError(f"{problem} '{name}'; {choices}")
