"""The one exception that bad input raises, and the logger that warnings go to."""

import logging
from collections.abc import Collection
from dataclasses import dataclass

log = logging.getLogger("wfst_asr")


class InputError(ValueError):
    """A file or an argument cannot be used. The message names the place and the cure."""


class UnknownWords(InputError):
    """No pronunciation can be found or guessed for some words."""


@dataclass(frozen=True)
class Place:
    """Where something stands in the user's input. Line 0 means the whole file."""

    source: str
    line: int = 0

    def __str__(self) -> str:
        return f"{self.source}:{self.line}" if self.line else self.source

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")


def find_name(name: str, known: Collection[str], problem: str) -> str:
    """One of the `known` names, which may be given in another case or in its brackets."""
    if name in known:
        return name
    for other in known:
        if other.lower() == str(name).strip("<>$").lower():
            return other
    choices = f"use one of: {', '.join(known)}" if known else "there are none"
    raise InputError(f"{problem} '{name}'; {choices}")
