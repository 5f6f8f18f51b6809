"""Results in the file formats of other tools."""

import json
import re
from collections.abc import Callable, Iterator, Sequence

from wfst_asr.search.result import Result, Word

_CUE_CHARACTERS, _CUE_PAUSE = 42, 0.6
_MARKUP = re.compile(r"[<>]|&(?=#?\w+;)|\{(?=\\)")
_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}


def to_text(name: str, result: Result) -> str:
    """Kaldi's `id words`. Several hypotheses get the ids `id-1`, `id-2` and so on."""
    if result.rejected:
        return f"{_field(name)}\n"
    if len(result.nbest) < 2:
        return f"{_field(name)} {result.text}".rstrip() + "\n"
    return "".join(f"{_field(name)}-{n} {h.text}\n" for n, h in enumerate(result.nbest, 1))


def to_json(name: str, result: Result) -> str:
    return json.dumps({"id": name, **result.to_dict()}, ensure_ascii=False) + "\n"


def to_ctm(name: str, result: Result) -> str:
    return "".join(
        f"{_field(name)} 1 {w.start:.2f} {w.end - w.start:.2f} {w.word} {w.confidence:.2f}\n"
        for w in _accepted(result)
    )


def to_srt(name: str, result: Result) -> str:
    cues: list[list[Word]] = []
    for word in _accepted(result):
        fits = cues and sum(len(w.word) + 1 for w in cues[-1]) + len(word.word) <= _CUE_CHARACTERS
        if not fits or word.start - cues[-1][-1].end > _CUE_PAUSE:
            cues.append([])
        cues[-1].append(word)
    return "".join(
        f"{number}\n{_clock(cue[0].start)} --> {_clock(cue[-1].end)}\n"
        f"{' '.join(_as_text(word.word) for word in cue)}\n\n"
        for number, cue in enumerate(cues, 1)
    )


def to_textgrid(name: str, result: Result) -> str:
    """Praat's long text form, with a tier of words and one of phones."""
    words = _accepted(result)
    tiers = {
        "words": [(w.start, w.end, w.word) for w in words],
        "phones": [(p.start, p.end, p.phone) for w in words for p in w.phones],
    }
    if result.mismatches is not None:
        tiers["states"] = [
            (s.start, s.end, str(s.state)) for w in words for p in w.phones for s in p.states
        ]
        tiers["mismatches"] = [
            (m.start, max(m.end, m.start + 0.01), f"{m.kind}: {m.text}".removesuffix(": "))
            for m in result.mismatches
        ]
    end = max([result.duration, 0.01, *(span[1] for spans in tiers.values() for span in spans)])
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0"]
    lines += [f"xmax = {end}", "tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (title, spans) in enumerate(tiers.items(), 1):
        intervals = list(_with_gaps(spans, end))
        lines += [f"    item [{number}]:", '        class = "IntervalTier"']
        lines += [f'        name = "{title}"', "        xmin = 0", f"        xmax = {end}"]
        lines.append(f"        intervals: size = {len(intervals)}")
        for index, (start, stop, text) in enumerate(intervals, 1):
            quoted = text.replace('"', '""')
            lines += [f"        intervals [{index}]:", f"            xmin = {start}"]
            lines += [f"            xmax = {stop}", f'            text = "{quoted}"']
    return "\n".join(lines) + "\n"


# Each format's writer and file suffix.
FORMATS: dict[str, tuple[Callable[[str, Result], str], str]] = {
    "text": (to_text, ".txt"),
    "json": (to_json, ".json"),
    "ctm": (to_ctm, ".ctm"),
    "srt": (to_srt, ".srt"),
    "textgrid": (to_textgrid, ".TextGrid"),
}


def _accepted(result: Result) -> list[Word]:
    return [] if result.rejected else result.words


def _field(name: str) -> str:
    """An id that is one field of a line."""
    return "_".join(name.split())


def _as_text(word: str) -> str:
    """What a player of subtitles would take for a tag, an entity or a time is escaped."""
    return _MARKUP.sub(lambda found: _ENTITIES.get(found[0]) or f"&#{ord(found[0])};", word)


def _clock(seconds: float) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02},{milliseconds:03}"


def _with_gaps(
    spans: Sequence[tuple[float, float, str]], end: float
) -> Iterator[tuple[float, float, str]]:
    at = 0.0
    for start, stop, text in spans:
        if start > at:
            yield at, start, ""
        if stop > max(start, at):
            yield max(start, at), stop, text
        at = max(at, stop)
    if end > at:
        yield at, end, ""
