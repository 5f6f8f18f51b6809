"""The one exception that bad input raises, and the logger that warnings go to."""

import logging
from dataclasses import dataclass

log = logging.getLogger("wfst_asr")


class InputError(ValueError):
    """A file or an argument cannot be used. The message names the place and the cure."""


@dataclass(frozen=True)
class Place:
    """Where something stands in the user's input. Line 0 means the whole file."""

    source: str
    line: int = 0

    def __str__(self) -> str:
        return f"{self.source}:{self.line}" if self.line else self.source

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")
