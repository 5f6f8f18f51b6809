"""The words of a written text, and its breaks: lines, sentences, clauses and blanks."""

import re
import unicodedata
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

# Chinese and Japanese have no blank after these marks.
_WIDE_MARKS = "。｡．！？，、；："
_PIECE = re.compile(rf"[^\s{_WIDE_MARKS}]+(?:[{_WIDE_MARKS}]+[」』）》”’]*)?|\S[」』）》”’]*")
_BETWEEN_WORDS = re.compile(
    r"\s+|--+|\.\.\.+|[–—―…。｡！？、；「」『』《》〈〉【】（）\u1361-\u1368\u104a\u104b]"
    r"|(?<!\d)[，．：]|[，．：](?!\d)|\Z"
)
_SILENT = "<>♪♫\u200b\u200e\u200f\u061c\u202a\u202b\u202c"  # though they are no punctuation
_SAID = "%&#@/\\§‰′″\u05f3\u066a％＆＃＠"  # though they are punctuation
_STOPS = tuple(".!?…。｡．！？؟۔।॥։።፧။។‼⁇⁈⁉\u037e")
_COMMAS = tuple(",;:–—，、；：،؛፣፤၊")
_DASHES = "-–—"
_TITLES = re.compile(
    r"(?:mrs?|ms|mx|messrs|drs?|prof|rev|fr|hon|st|mt|ft|jr|sr|gen|col|maj|capt|lt|sgt|cpl|adm"
    r"|gov|sen|rep|pres|supt|insp|vs|cf|viz|approx|dept|mme|mlle|sra|srta|dra|hr|bzw|vgl|ca)\.",
    re.IGNORECASE,
)
_INITIALS = re.compile(r"(?:[^\W\d_]\.-?)+|(?:[^\W\d_]{1,2}\.){2,}")
_BEFORE_NUMBERS = re.compile(
    r"(?:nos?|nr|pp|figs?|vols?|ch|sec|art|jan|feb|mar|apr|jun|jul|aug|sept?|oct|nov|dec)\.",
    re.IGNORECASE,
)


class Break(IntEnum):
    """What separates two pieces of text, from the worst place for a break to the best."""

    NEVER = 0
    BLANK = 1
    CLAUSE = 2
    SENTENCE = 3
    LINE = 4


class TextPiece(NamedTuple):
    """The offsets of a word with its punctuation, and the break that follows it."""

    start: int
    end: int
    after: Break


def word_spans(text: str) -> Iterator[tuple[int, int]]:
    """Yields the offsets of each word, without the punctuation of any script around it."""
    start = 0
    for gap in _BETWEEN_WORDS.finditer(text):
        end = gap.start()
        while start < end and _is_silent(text[start]):
            start += 1
        while start < end and _is_silent(text[end - 1]):
            end -= 1
        if start < end:
            yield start, end
        start = gap.end()


def _is_silent(letter: str) -> bool:
    return letter in _SILENT or (unicodedata.category(letter)[0] == "P" and letter not in _SAID)


def pieces_of(text: str) -> list[TextPiece]:
    """Returns pieces that hold all of the text but its white space."""
    spans = _spans(text)
    pieces = []
    for at, (start, end) in enumerate(spans):
        next_start, next_end = spans[at + 1] if at + 1 < len(spans) else (len(text), len(text))
        begins_line = at == 0 or "\n" in text[spans[at - 1][1] : start]
        after = _break(
            text[start:end], text[end:next_start], text[next_start:next_end], begins_line
        )
        pieces.append(TextPiece(start, end, after))
    return pieces


def _spans(text: str) -> list[tuple[int, int]]:
    """Punctuation that stands apart, as in French, goes with the word that it belongs to."""
    spans: list[tuple[int, int]] = []
    is_open = False
    for found in _PIECE.finditer(text):
        start, end = found.span()
        on_line = bool(spans) and "\n" not in text[spans[-1][1] : start]
        is_mark = all(unicodedata.category(letter)[0] == "P" for letter in found[0])
        after_stop = on_line and text[spans[-1][1] - 1] in _STOPS
        opens = is_mark and (
            not on_line
            or unicodedata.category(found[0][0]) in ("Ps", "Pi")
            or found[0][0] in "¿¡"
            or (after_stop and found[0][0] in _DASHES)
        )
        if on_line and (is_open or (is_mark and not opens)):
            start = spans.pop()[0]
        spans.append((start, end))
        is_open = opens
    return spans


def _break(piece: str, gap: str, following: str, begins_line: bool) -> Break:
    if not following or gap.count("\n") > 1:
        return Break.LINE
    word = re.sub(r"^\W+", "", piece)
    first = next(filter(str.isalnum, following), "")
    if _TITLES.fullmatch(word) or (_BEFORE_NUMBERS.fullmatch(word) and first.isdigit()):
        return Break.NEVER
    if "\n" in gap:
        return Break.LINE
    # One letter of a script without capitals can be a word, and so can "I".
    is_initial = _INITIALS.fullmatch(word) and word.lower() != word.upper() and word != "I."
    if is_initial or (begins_line and re.fullmatch(r"\d{1,3}\.", word)) or "\xa0" in gap:
        return Break.NEVER
    while piece and (
        piece[-1] in "\"'*_" or unicodedata.category(piece[-1]) in ("Pe", "Pf", "Pi", "Zs", "Cf")
    ):
        piece = piece[:-1]
    if piece.endswith(_STOPS) and not first.islower():
        return Break.SENTENCE
    return Break.CLAUSE if piece.endswith(_STOPS + _COMMAS) else Break.BLANK
