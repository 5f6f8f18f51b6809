"""Text that remembers where its characters stood before it was edited."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Traced:
    """Character n of `text` comes from `starts[n]:ends[n]` of the original."""

    text: str
    starts: Sequence[int]
    ends: Sequence[int]

    @classmethod
    def of(cls, text: str, offset: int = 0) -> Traced:
        """Returns a text that stands unchanged at `offset` in the original."""
        end = offset + len(text)
        return cls(text, range(offset, end), range(offset + 1, end + 1))

    def span(self, start: int, end: int) -> tuple[int, int]:
        """Returns the offsets in the original of `text[start:end]`, which must not be empty."""
        return self.starts[start], self.ends[end - 1]

    def sub(
        self, pattern: str | re.Pattern[str], replacement: str | Callable[[str], str]
    ) -> Traced:
        """Replaces each match. All that replaces one comes from the whole of it."""
        pieces: list[str] = []
        starts: list[int] = []
        ends: list[int] = []
        at = 0
        for found in re.finditer(pattern, self.text):
            new = replacement if isinstance(replacement, str) else replacement(found[0])
            if new != found[0]:
                start, end = self.span(*found.span())
                pieces += [self.text[at : found.start()], new]
                starts += [*self.starts[at : found.start()], *[start] * len(new)]
                ends += [*self.ends[at : found.start()], *[end] * len(new)]
                at = found.end()
        if not pieces:
            return self
        text = "".join(pieces) + self.text[at:]
        return Traced(text, [*starts, *self.starts[at:]], [*ends, *self.ends[at:]])


def line_offsets(text: str) -> list[int]:
    """Returns the offset at which each line begins, and one more for the end of the text."""
    return [0, *(found.end() for found in re.finditer("\n", text)), len(text)]
