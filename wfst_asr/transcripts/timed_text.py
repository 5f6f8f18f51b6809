"""Telling apart the transcripts of one recording, by their content."""

import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from wfst_asr.errors import InputError
from wfst_asr.transcripts.cues import Cue
from wfst_asr.transcripts.subtitles import is_subtitles, read_subtitles
from wfst_asr.transcripts.textgrid import PAUSES, is_textgrid, read_textgrid
from wfst_asr.transcripts.traced import Traced, line_offsets
from wfst_asr.util.files import PathLike, decode_text, numbered_lines, read_bytes

_LABEL = re.compile(r"(\d{1,15}(?:[.,]\d+)?)(\s+)(\d{1,15}(?:[.,]\d+)?)(?:\s+(.*))?", re.ASCII)
_LETTERS = re.compile(r"[\w\u0300-\u036f\u3099\u309a]+")
_HTK_UNIT = 1e-7  # seconds
_OTHER_FORMS = {
    r"\s*\[Script Info\]": "SubStation subtitles",
    r"\s*(<\?xml|<tt\b|<SAMI>|<ANNOTATION_DOCUMENT)": "XML",
    r"\s*\{\d+\}\{\d+\}": "MicroDVD subtitles",
    r"\s*\d+:\d\d:\d\d\.\d+,\d+:\d\d:\d\d\.\d+\s*\n": "SubViewer subtitles",
    r'\s*(\[\s*)?\{\s*"': "JSON",
}


def transcript_text(path: PathLike) -> str:
    """Returns a file's text. Its accents stay as they are, so that offsets are the user's."""
    if (data := read_bytes(path)).startswith(b"ooBinaryFile"):
        raise InputError(f"{path}: this is Praat's binary form; save it as a text file")
    text = decode_text(data, str(path))
    with suppress(UnicodeDecodeError):
        own = re.sub(r"\r\n?", "\n", data.decode("utf-8-sig"))
        if own != text and normalised(own).text == text:
            return own
    return text


def normalised(text: str) -> Traced:
    """Returns a text with plain line ends and composed accents, and no byte-order marks."""
    traced = Traced.of(text).sub(r"\r\n?", "\n").sub("\ufeff", "")
    if unicodedata.is_normalized("NFC", text):
        return traced
    return traced.sub(_LETTERS, lambda letters: unicodedata.normalize("NFC", letters))


def read_cues(text: str, source: str) -> list[Cue] | None:
    """Returns the cues of a timed transcript, or None for plain text."""
    suffix = Path(source.removesuffix(".gz")).suffix.lower()
    if is_textgrid(text):
        return read_textgrid(text, source)
    if is_subtitles(text) or (suffix in (".srt", ".vtt") and "->" in text):
        return read_subtitles(text, source)
    for beginning, form in _OTHER_FORMS.items():
        if re.match(beginning, text):
            raise InputError(f"{source}: {form} cannot be aligned; convert it to SRT or TextGrid")
    if suffix == ".textgrid":
        raise InputError(f"{source}: it does not begin as a TextGrid; save it again from Praat")
    return _labels(text, source, suffix == ".lab")


def _labels(text: str, source: str, is_lab: bool) -> list[Cue] | None:
    """Lines of `start end text`: Audacity's, in seconds and with tabs, or those of a .lab file,
    in seconds or in HTK's 100 ns. Other numbers are words."""
    lines = [(place, _LABEL.fullmatch(line)) for place, line in numbered_lines(text, source)]
    rows = [(place, found) for place, found in lines if found]
    if not rows or len(rows) < len(lines):
        return None
    times = [[float(found[n].replace(",", ".")) for n in (1, 3)] for _, found in rows]
    in_seconds = not all(found[3].isdecimal() for _, found in rows)
    unit = 1.0 if in_seconds else _HTK_UNIT
    is_timed = is_lab or (in_seconds and all(found[2] == "\t" for _, found in rows))
    if not is_timed or times[-1][1] * unit < 0.05 or any(end < start for start, end in times):
        return None
    cues, offsets = [], line_offsets(text)
    for (place, found), (start, end) in zip(rows, times, strict=True):
        if (label := found[4]) and label not in PAUSES:
            origin = Traced.of(
                label, text.index(found[0], offsets[place.line - 1]) + found.start(4)
            )
            cues.append(Cue(start * unit, end * unit, label, label, place, origin=origin))
    return cues
