"""Stretches of a transcript with their times, and what in them is not said."""

import re
from dataclasses import dataclass, field

from wfst_asr.errors import Place
from wfst_asr.transcripts.traced import Traced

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
        origin: `spoken`, with the offset of each character in the file.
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
    origin: Traced | None = field(default=None, repr=False, compare=False)


def without_annotations(text: Traced) -> Traced:
    """Such as `[cough]`, `{spn}` and `<unk>`. Each leaves a GAP, and lines keep their numbers."""
    return text.sub(_TAG, "").sub(_ANNOTATION, lambda old: f" {GAP} " + "\n" * old.count("\n"))
