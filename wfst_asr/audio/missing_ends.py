"""Audio files that lack their last few milliseconds, and other warnings that a run shares."""

import os
from dataclasses import dataclass, field
from enum import IntEnum

from wfst_asr.errors import log

MOST_SECONDS, MOST_SHARE = 0.1, 0.1  # of a file that may be missing
_RUNS_KEPT = 8
# Each run has a pipe with one byte in it for each kind of warning. Forked workers inherit the
# pipes, and only one of them can read that byte.
_pipes: dict[bytes, list[int]] = {}


class Notice(IntEnum):
    """The warnings that come once in a run."""

    MISSING_END = 0
    FIRST_CHANNEL = 1


@dataclass(frozen=True)
class ShortFiles:
    """The recordings that are read together, and so share their warnings."""

    key: bytes = field(default_factory=lambda: os.urandom(8))

    def __post_init__(self) -> None:
        self._pipes()

    def is_first(self, notice: Notice) -> bool:
        """Returns True once for each notice, among this process and those that it has forked."""
        return bool(os.read(self._pipes()[notice], 1))

    def _pipes(self) -> list[int]:
        if self.key not in _pipes:
            _pipes[self.key] = [_pipe_with_a_byte() for _ in Notice]
            if len(_pipes) > _RUNS_KEPT:
                for pipe in _pipes.pop(next(iter(_pipes))):
                    os.close(pipe)
        return _pipes[self.key]


def _pipe_with_a_byte() -> int:
    reader, writer = os.pipe()
    os.write(writer, b"!")
    os.close(writer)
    return reader


def note_missing_end(name: str, seconds: float, run: ShortFiles | None) -> None:
    """Warns of a file that is read without its end, unless its run has had that warning."""
    if run is None or run.is_first(Notice.MISSING_END):
        log.warning(
            "%s lacks about the last %d ms that its header states, and is read without them%s",
            name, max(round(seconds * 1000), 1), "; other such files are not named" * bool(run),
        )  # fmt: skip
