"""What a stream reports."""

from dataclasses import dataclass, field
from typing import Any, Literal

from wfst_asr.search.result import Result


@dataclass(frozen=True)
class Event:
    """Something that a stream noticed. Times are seconds from its start.

    Attributes:
        kind: "speech_started", "partial" or "final".
        time: when the speech started, or how far the stream had come.
        text: the words so far, or those of `result`.
        stable: the beginning of a partial `text` that no later audio can change.
        result: that of a final event. It may be rejected.
    """

    kind: Literal["speech_started", "partial", "final"]
    time: float
    text: str = ""
    stable: str = ""
    result: Result | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        details = {"text": self.text, "stable": self.stable} if self.kind == "partial" else {}
        return {
            "event": self.kind,
            "time": self.time,
            **(self.result.to_dict() if self.result else details),
        }
