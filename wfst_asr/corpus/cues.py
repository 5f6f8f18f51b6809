"""Stretches of a transcript with their times, and what in them is not said."""

import re
from dataclasses import dataclass, field

from wfst_asr.errors import Place

GAP = "\ufffc"  # stands where an annotation stood, so that there may be sound with no words
_ANNOTATION = re.compile(
    r"\[[^\[\]]{0,200}\]|\{[^{}]{0,200}\}|<[^<>\s][^<>\n]{0,80}>|\+\+\w+\+\+|(?<!\S)!SIL\b"
)
_TAG = re.compile(r"</?(?:[ibus]|em|strong|font)\b[^<>\n]{0,200}>", re.IGNORECASE)


@dataclass(frozen=True)
class Cue:
    """A subtitle, or an interval of a TextGrid or a label file. Times are in seconds.

    Attributes:
        text: as it is written, and `spoken` without its markup.
        form: "srt" or "vtt" for a subtitle.
        before, settings, after: what its file has before and after its times, and after its text.
    """

    start: float
    end: float
    text: str
    spoken: str = field(repr=False)
    place: Place = field(repr=False)
    speaker: str | None = None
    form: str | None = field(default=None, repr=False)
    before: str = field(default="", repr=False)
    settings: str = field(default="", repr=False)
    after: str = field(default="", repr=False)


def without_annotations(text: str) -> str:
    """Such as `[cough]`, `{spn}` and `<unk>`. Each leaves a GAP, and lines keep their numbers."""
    text = _TAG.sub("", text)
    return _ANNOTATION.sub(lambda found: f" {GAP} " + "\n" * found[0].count("\n"), text)
