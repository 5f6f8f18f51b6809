"""Praat's TextGrids, in the long and the short text form."""

import re
from collections.abc import Iterator, Mapping, Sequence

from wfst_asr.errors import Place
from wfst_asr.transcripts.cues import Cue
from wfst_asr.transcripts.traced import Traced

Span = tuple[float, float, str]

# Both forms are the same strings and numbers. Praat takes all else for comments.
_TOKEN = re.compile(
    r'"((?:[^"]++|"")*+)"|(?<![\w.])([-+]?(?:\d++[.,]?\d*+|\.\d++)(?:[eE][-+]?\d++)?)(?!\S)'
    r"|![^\n]*|\[[^\[\]\n]*\]",
    re.ASCII,
)
_WORD_TIER = re.compile(r"(?:(.*) - )?words?", re.IGNORECASE | re.DOTALL)
_NO_SPEECH = re.compile(r"(.* - )?(phones?|states|mismatches|notes?|comments?)", re.IGNORECASE)
PAUSES = {"sil", "sp", "spn", "pau", "<eps>"}  # as aligners label them


def is_textgrid(text: str) -> bool:
    return bool(re.match(r'\s*(File type\s*=\s*)?"(ooTextFile|Praat chronological)', text))


def read_textgrid(text: str, source: str) -> list[Cue]:
    """Returns a TextGrid's cues.

    Each tier of intervals is a speaker, but for those of notes and of an aligner's phones.
    """
    file = _Tokens(text, source)
    if "chronological" in file.string() or file.string() != "TextGrid":
        raise Place(source, 1).error("this is no TextGrid in Praat's long or short text form")
    file.number(), file.number()
    tiers: dict[str, list[Cue]] = {}
    for _ in range(0 if file.is_done else file.count()):
        kind, name = file.string(), file.string()
        if kind not in ("IntervalTier", "TextTier"):
            raise file.place.error("expected a tier; check the size of the one before")
        file.number(), file.number()
        while name in tiers:
            name += "'"
        tiers[name] = []
        for _ in range(file.count()):
            start = file.number()
            end, origin = file.number() if kind == "IntervalTier" else None, file.traced()
            label = origin.text.strip()
            if end is not None and end < start:
                raise file.place.error("this interval ends before it starts; correct its times")
            if end is not None and label and label not in PAUSES:
                tiers[name].append(
                    Cue(start, end, label, label, file.place, _speaker(name), origin=origin)
                )
    if not file.is_done:
        raise file.place.error("more follows than the sizes say; correct them")
    spoken = {name: cues for name, cues in tiers.items() if not _NO_SPEECH.fullmatch(name)}
    # An aligner's words stand beside the utterances that they came from.
    aligned = {name: cues for name, cues in spoken.items() if cues and _WORD_TIER.fullmatch(name)}
    return [cue for cues in (aligned or spoken).values() for cue in cues]


def _speaker(tier: str) -> str | None:
    return found[1] if (found := _WORD_TIER.fullmatch(tier)) else tier


class _Tokens:
    def __init__(self, text: str, source: str) -> None:
        self._text, self._at, self.place = text, 0, Place(source, 1)
        self._found = (token for token in _TOKEN.finditer(text) if token.lastindex)
        self._next = next(self._found, None)

    @property
    def is_done(self) -> bool:
        return self._next is None

    def string(self) -> str:
        return self.traced().text

    def traced(self) -> Traced:
        quoted = self._take(1, "a text in quotes")
        return Traced.of(quoted, self._at + 1).sub('""', '"')

    def number(self) -> float:
        if abs(value := float(self._take(2, "a number").replace(",", "."))) > 1e9:
            raise self.place.error("this number is too large; correct it")
        return value

    def count(self) -> int:
        return int(self.number())

    def _take(self, group: int, wanted: str) -> str:
        if (token := self._next) is None:
            raise self.place.error("the TextGrid is cut off after this line; copy it again")
        line = self.place.line + self._text.count("\n", self._at, token.start())
        self._at, self.place = token.start(), Place(self.place.source, line)
        if token[group] is None:
            raise self.place.error(f"expected {wanted}; save the TextGrid again from Praat")
        self._next = next(self._found, None)
        return token[group]


def format_textgrid(tiers: Mapping[str, Sequence[Span]], duration: float) -> str:
    """Returns the text of a TextGrid, in the long form."""
    end = max([duration, 0.01, *(span[1] for spans in tiers.values() for span in spans)])
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0"]
    lines += [f"xmax = {end}", "tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (title, spans) in enumerate(tiers.items(), 1):
        intervals = list(_with_gaps(spans, end))
        lines += [f"    item [{number}]:", '        class = "IntervalTier"']
        lines += [f"        name = {_quoted(title)}", "        xmin = 0", f"        xmax = {end}"]
        lines.append(f"        intervals: size = {len(intervals)}")
        for index, (start, stop, text) in enumerate(intervals, 1):
            lines += [f"        intervals [{index}]:", f"            xmin = {start}"]
            lines += [f"            xmax = {stop}", f"            text = {_quoted(text)}"]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _with_gaps(spans: Sequence[Span], end: float) -> Iterator[Span]:
    at = 0.0
    for start, stop, text in spans:
        if start > at:
            yield at, start, ""
        if stop > max(start, at):
            yield max(start, at), stop, text
        at = max(at, stop)
    if end > at:
        yield at, end, ""
