"""What one client may cost, and how it is told when it asks for more."""

from dataclasses import dataclass, field
from typing import Any, Literal

Reason = Literal[
    "busy", "too-large", "too-long", "idle", "bad-input", "forbidden", "stopping", "failed"
]


def _limit(default: float, about: str) -> Any:
    return field(default=default, metadata={"about": about})


@dataclass(frozen=True)
class Limits:
    max_connections: int = _limit(256, "Clients at a time, of both protocols together.")
    max_message: int = _limit(1 << 20, "Bytes in one message.")
    max_utterance: float = _limit(60.0, "Seconds of audio in one utterance.")
    max_idle: float = _limit(60.0, "Seconds that a client may send nothing, or read nothing.")
    max_grammars: int = _limit(16, "Clients at a time whose grammars need a process of their own.")
    max_grammar_size: int = _limit(200_000, "Characters in a client's grammar or phrase list.")
    max_grammar_seconds: float = _limit(10.0, "CPU seconds to compile one.")
    max_grammar_mb: int = _limit(512, "Megabytes to compile one and to decode with it.")
    grace: float = _limit(20.0, "Seconds that utterances may go on after SIGTERM.")


class Refusal(Exception):
    """Tells a client why it is not served. `reason` is for programs, and `text` for people."""

    def __init__(self, reason: Reason, text: str) -> None:
        super().__init__(reason, text)
        self.reason, self.text = reason, text

    def __str__(self) -> str:
        return self.text
