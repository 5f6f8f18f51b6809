"""Cutting an aligned plain text into subtitles, which keep all of it as it is written."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, groupby

from wfst_asr.errors import Place
from wfst_asr.search.result import Word
from wfst_asr.transcripts.cues import Cue
from wfst_asr.transcripts.sentences import Break, pieces_of

_LINE, _MOST_CHARACTERS = 42, 84  # a player shows two lines
_MOST_WRAPPED = 72  # which can be broken in two such lines, whatever word is in the middle
# In seconds:
_LONG_PAUSE = 3.0  # which even a sentence is broken at
_BRIEF, _BRIEF_PAUSE = 1.0, 0.6  # a sentence too brief to read joins a neighbour this near
_LEAST_SHOWN, _MOST_SHOWN = 0.3, 7.0  # of a text with no aligned word


@dataclass(frozen=True)
class _Stretch:
    """The characters `first:last` of the text, with the times of their aligned words, if any."""

    first: int
    last: int
    after: Break
    times: tuple[float, float] | None


def dictated_captions(words: Sequence[Word], duration: float, source: str) -> list[Cue]:
    """Returns cues of at most two lines for words that have their capitals and stops."""
    starts = accumulate((len(word.word) + 1 for word in words), initial=0)
    placed = [replace(word, start_char=at) for word, at in zip(words, starts, strict=False)]
    text = " ".join(word.word for word in words)
    cues = captions(text, placed, duration, source, _MOST_WRAPPED) if words else []
    return [replace(cue, text=_in_lines(cue.text)) for cue in cues]


def _in_lines(text: str) -> str:
    blanks = [at for at, letter in enumerate(text) if letter == " "]
    if len(text) <= _LINE or not blanks:
        return text
    at = min(blanks, key=lambda at: abs(2 * at + 1 - len(text)))
    return f"{text[:at]}\n{text[at + 1 :]}"


def captions(
    text: str, words: Sequence[Word], duration: float, source: str, most: int = _MOST_CHARACTERS
) -> list[Cue]:
    """Returns cues that hold the whole text, given its aligned `words` with their offsets."""
    pieces = [_Stretch(*piece, None) for piece in pieces_of(text)]
    firsts = [piece.first for piece in pieces]
    for word in words:
        at = bisect_right(firsts, word.start_char or 0) - 1
        start = (pieces[at].times or (word.start,))[0]
        pieces[at] = replace(pieces[at], times=(start, word.end))
    parts = [part for sentence in _sentences(pieces) for part in _parts(sentence, most)]
    cues = []
    for stretch in _timed(_without_brief(parts), duration):
        lines = (line.strip() for line in text[stretch.first : stretch.last].split("\n"))
        shown = "\n".join(filter(None, lines))  # a blank line would end the cue
        start, end = (round(time, 4) for time in stretch.times or (0.0, duration))
        cues.append(Cue(start, end, shown, shown, Place(source)))
    return cues


def _joined(stretches: Sequence[_Stretch]) -> _Stretch:
    times = [stretch.times for stretch in stretches if stretch.times]
    span = (times[0][0], times[-1][1]) if times else None
    return _Stretch(stretches[0].first, stretches[-1].last, stretches[-1].after, span)


def _pause(before: _Stretch, after: _Stretch) -> float:
    return after.times[0] - before.times[1] if before.times and after.times else 0.0


def _sentences(pieces: Sequence[_Stretch]) -> Iterator[Sequence[_Stretch]]:
    first = 0
    for end, piece in enumerate(pieces, 1):
        if piece.after >= Break.SENTENCE or (
            piece.after > Break.NEVER and _pause(piece, pieces[end]) > _LONG_PAUSE
        ):
            yield pieces[first:end]
            first = end


def _parts(sentence: Sequence[_Stretch], most: int) -> Iterator[_Stretch]:
    """Cuts a sentence that is too long for a cue, where it can at a comma or a pause."""
    first, last = 0, sentence[-1].last
    while (size := last - (begin := sentence[first].first)) > most:
        even = size / -(-size // most)
        merits: dict[int, float] = {}
        for end in range(first + 1, len(sentence)):
            piece = sentence[end - 1]
            if piece.last - begin > most and merits:
                break
            if piece.after > Break.NEVER:
                unevenness = abs(piece.last - begin - even) / even
                merits[end] = piece.after + min(_pause(piece, sentence[end]), 1) - 1.5 * unevenness
        if not merits:
            break
        end = max(merits, key=merits.__getitem__)
        yield _joined(sentence[first:end])
        first = end
    yield _joined(sentence[first:])


def _without_brief(parts: Sequence[_Stretch]) -> list[_Stretch]:
    """Joins a sentence such as "Yes!" to a neighbour on its line."""
    kept = list(parts[:1])
    for part in parts[1:]:
        pair = kept[-1], part
        lengths = [stretch.times[1] - stretch.times[0] for stretch in pair if stretch.times]
        fits = kept[-1].after < Break.LINE and part.last - kept[-1].first <= _LINE
        if fits and len(lengths) == 2 and min(lengths) < _BRIEF and _pause(*pair) < _BRIEF_PAUSE:
            kept[-1] = _joined(pair)
        else:
            kept.append(part)
    return kept


def _timed(parts: Sequence[_Stretch], duration: float) -> list[_Stretch]:
    """Parts with no aligned word share the pause where they stand, or else join a neighbour."""
    parts, timed, at = list(parts), list[_Stretch](), 0
    for has_times, size in [
        (k, len(list(run))) for k, run in groupby(bool(p.times) for p in parts)
    ]:
        run, at = parts[at : at + size], at + size
        if has_times:
            timed += run
            continue
        start = timed[-1].times[1] if timed and timed[-1].times else 0.0
        end = (parts[at].times or (0.0,))[0] if at < len(parts) else duration
        if (each := min((end - start) / size, _MOST_SHOWN)) >= _LEAST_SHOWN:
            start = start if timed or at == len(parts) else max(end - each * size, 0.0)
            for n, part in enumerate(run):
                timed.append(replace(part, times=(start + n * each, start + (n + 1) * each)))
        elif timed:
            timed[-1] = _joined([timed[-1], *run])
        elif at < len(parts):
            parts[at] = _joined([*run, parts[at]])
        else:
            timed.append(_joined(run))
    return timed
