"""Results in the file formats of other tools."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from wfst_asr.errors import Place
from wfst_asr.search.result import Result, Word, word_record

if TYPE_CHECKING:
    from wfst_asr.transcripts.cues import Cue

_CUE_CHARACTERS, _CUE_PAUSE = 42, 0.6
_MARKUP = re.compile(r"[<>]|&(?=#?\w+;)|\{(?=\\)")
_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}


def to_text(name: str, result: Result) -> str:
    """Kaldi's `id words`. Several hypotheses get the ids `id-1`, `id-2` and so on."""
    if result.rejected:
        return f"{as_field(name)}\n"
    if len(result.nbest) < 2:
        return f"{as_field(name)} {result.text}".rstrip() + "\n"
    return "".join(f"{as_field(name)}-{n} {h.text}\n" for n, h in enumerate(result.nbest, 1))


def to_json(name: str, result: Result) -> str:
    """`to_dict`, but a word at a time, since an hour's alignment has 150,000 records."""
    record = {"id": name, **replace(result, words=[]).to_dict(), "words": result.words}
    of_word = partial(word_record, with_phones=result.mismatches is not None)
    return json.dumps(record, ensure_ascii=False, default=of_word) + "\n"


def to_ctm(name: str, result: Result, channel: str = "1", start: float = 0.0) -> str:
    """`start` is where the result's audio begins in the recording that is named."""
    return "".join(
        f"{as_field(name)} {channel} {start + w.start:.2f} {w.end - w.start:.2f} {w.word} "
        f"{w.confidence:.2f}\n"
        for w in _accepted(result)
    )


def to_srt(name: str, result: Result) -> str:
    from wfst_asr.transcripts.subtitles import format_subtitles

    return format_subtitles(_cues(name, result), "srt")


def to_vtt(name: str, result: Result) -> str:
    from wfst_asr.transcripts.subtitles import format_subtitles

    return format_subtitles(_cues(name, result), "vtt")


def to_textgrid(name: str, result: Result) -> str:
    """A tier of words and one of phones; with several speakers, `NAME - words` and so on."""
    from wfst_asr.transcripts.textgrid import format_textgrid

    speakers: dict[str | None, list[Word]] = {}
    for word in _accepted(result):
        speakers.setdefault(word.speaker, []).append(word)
    tiers = {}
    for speaker, words in speakers.items() or [(None, [])]:
        prefix, phones = f"{speaker} - " * (len(speakers) > 1), [p for w in words for p in w.phones]
        tiers[f"{prefix}words"] = [(w.start, w.end, w.word) for w in words]
        tiers[f"{prefix}phones"] = [(p.start, p.end, p.phone) for p in phones]
        if result.mismatches is not None:
            states = (state for phone in phones for state in phone.states)
            tiers[f"{prefix}states"] = [(s.start, s.end, str(s.state)) for s in states]
    if result.mismatches is not None:
        tiers["mismatches"] = [
            (m.start, max(m.end, m.start + 0.01), f"{m.kind}: {m.text}".removesuffix(": "))
            for m in result.mismatches
        ]
    return format_textgrid(tiers, result.duration)


# Each format's writer and file suffix.
FORMATS: dict[str, tuple[Callable[[str, Result], str], str]] = {
    "text": (to_text, ".txt"),
    "json": (to_json, ".json"),
    "ctm": (to_ctm, ".ctm"),
    "srt": (to_srt, ".srt"),
    "vtt": (to_vtt, ".vtt"),
    "textgrid": (to_textgrid, ".TextGrid"),
}


def _accepted(result: Result) -> list[Word]:
    return [] if result.rejected else result.words


def as_field(name: str) -> str:
    """An id that is one field of a line."""
    return "_".join(name.split())


def _as_text(word: str) -> str:
    """What a player of subtitles would take for a tag, an entity or a time is escaped."""
    return _MARKUP.sub(lambda found: _ENTITIES.get(found[0]) or f"&#{ord(found[0])};", word)


def _cues(name: str, result: Result) -> list[Cue]:
    """Returns an alignment's own cues, or else cuts the words into lines."""
    from wfst_asr.transcripts.cues import Cue

    if result.cues:  # only those that were read as subtitles can have markup
        return [cue if cue.form else replace(cue, text=_as_text(cue.text)) for cue in result.cues]
    if result.written:
        from wfst_asr.search.captions import dictated_captions

        cues = dictated_captions(_accepted(result), result.duration, name)
        return [replace(cue, text=_as_text(cue.text)) for cue in cues]
    lines: list[list[Word]] = []
    for word in _accepted(result):
        fits = lines and sum(len(w.word) + 1 for w in lines[-1]) + len(word.word) <= _CUE_CHARACTERS
        if not fits or word.start - lines[-1][-1].end > _CUE_PAUSE:
            lines.append([])
        lines[-1].append(word)
    return [
        Cue(line[0].start, line[-1].end, " ".join(_as_text(w.word) for w in line), "", Place(name))
        for line in lines
    ]
