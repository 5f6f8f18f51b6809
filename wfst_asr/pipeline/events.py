"""What a stream reports."""

from dataclasses import dataclass, field
from typing import Any, Literal

from wfst_asr.search.result import Result

_DETAILS = {"partial": ("text", "stable"), "wake": ("text", "confidence"), "key": ("text",)}


@dataclass(frozen=True)
class Event:
    """Something that a stream noticed. Times are seconds from its start.

    Attributes:
        kind: "speech_started", "partial" or "final". A stream that asks for them also gives
            "wake", "key" and "no_input".
        time: when the speech or the key started, when the wake word ended, or else how far the
            stream had come.
        text: the words so far, those of `result`, the wake phrase, or the key.
        stable: the beginning of a partial `text` that no later audio can change.
        result: that of a final event. It may be rejected.
        confidence: that of a wake phrase, from 0 to 1.
    """

    kind: Literal["speech_started", "partial", "final", "wake", "key", "no_input"]
    time: float
    text: str = ""
    stable: str = ""
    result: Result | None = field(default=None, repr=False)
    confidence: float | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Returns the record that `listen --format json --events` prints."""
        details = {name: getattr(self, name) for name in _DETAILS.get(self.kind, ())}
        return {
            "event": self.kind,
            "time": self.time,
            **(self.result.to_dict() if self.result else details),
        }
