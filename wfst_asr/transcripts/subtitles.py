"""SubRip (SRT) and WebVTT."""

import html
import re
from collections.abc import Sequence
from dataclasses import replace

from wfst_asr.errors import Place
from wfst_asr.transcripts.cues import GAP, Cue
from wfst_asr.transcripts.traced import Traced, line_offsets

_TIME = r"(?:\d{1,4}:)?\d{1,2}:\d{1,2}(?:[.,]\d{1,9})?"
_TIMES = re.compile(rf"\s*({_TIME})\s*[-–—]{{1,2}}>\s*({_TIME})(\s.*|)", re.ASCII)
_LIKE_TIMES = re.compile(r"\s*-?\d+:\d.*->|.*-->\s*\d+:\d")
_INNER_TIME = re.compile(rf"<({_TIME})>")
_MARKUP = re.compile(r"<rt>[^<]*|</?[A-Za-z\d][^<>\n]*>|\{\\[^{}]*\}")
_BLANK_LINES = re.compile(r"\A\s*\n|\n\s*(?=\n)|\n\s*\Z")
_ONLY_IN = {
    "srt": re.compile(r"</?font\b[^<>]*>|\{\\[^{}]*\}", re.IGNORECASE),
    "vtt": re.compile(rf"<rt>[^<]*|</?(?:[cv]|lang|ruby|rt)\b[^<>]*>|<{_TIME}>"),
}
# Sounds in brackets, and the name of who speaks, as subtitles for the deaf have them.
_SOUND = re.compile(r"\([^()]{0,200}\)|[♪♫♬]")
_SPEAKER = re.compile(r"^[-–—>\s]*(?:[A-Z][A-Z.'#\d -]{1,30}|Speaker \d+):(?=\s|$)", re.MULTILINE)


def is_subtitles(text: str) -> bool:
    lines = text.lstrip()[:2000].split("\n")
    return lines[0].startswith("WEBVTT") or any(map(_TIMES.fullmatch, lines[:8]))


def read_subtitles(text: str, source: str) -> list[Cue]:
    """A cue's text goes on to the next one's number, since people put blank lines anywhere."""
    lines, is_vtt = text.split("\n"), text.lstrip().startswith("WEBVTT")
    timed = [at for at, line in enumerate(lines) if _LIKE_TIMES.match(line) or _TIMES.match(line)]
    cues, before = [], "".join(f"{line}\n" for line in lines[: timed[0] if timed else 0])
    offsets = line_offsets(text)
    for at, following in zip(timed, [*timed[1:], len(lines)], strict=False):
        place, body = Place(source, at + 1), lines[at + 1 : following]
        if not (times := _TIMES.fullmatch(lines[at])):
            raise place.error("expected times as in 00:00:01,500 --> 00:00:03,000")
        start, end = _seconds(times[1]), _seconds(times[2])
        if end < start:
            raise place.error("this cue ends before it starts; correct its times")
        size = _text_lines(body, is_vtt, following == len(lines))
        written = "\n".join(line for line in body[:size] if line.strip())
        spoken = _spoken(Traced.of("\n".join(body[:size]), offsets[at + 1]))
        cues.append(
            Cue(
                start, end, written, spoken.text, place, None, "vtt" if is_vtt else "srt",
                before.lstrip("\n"), times[3].rstrip(), origin=spoken,
            )
        )  # fmt: skip
        before = "".join(f"{line}\n" for line in body[size:])
    if not cues:
        raise Place(source).error("there are no cues; write each under its times")
    return [*cues[:-1], replace(cues[-1], after=before)]


def _text_lines(body: list[str], is_vtt: bool, is_last: bool) -> int:
    """How many of the lines between two cues' times are the text of the first."""
    filled = [at for at, line in enumerate(body) if line.strip()]
    for at in filled if is_vtt else []:
        is_block = at > 0 and not body[at - 1]
        if is_block and re.match(r"(NOTE|STYLE|REGION)\b", body[at]):
            return at
    if is_last or not filled:
        return len(body)
    last = filled[-1]
    stands_apart = last > 0 and not body[last - 1].strip()
    is_number = body[last].strip().isdecimal() and (stands_apart or last == len(body) - 1)
    return last if is_number or (is_vtt and stands_apart and last == len(body) - 1) else len(body)


def _seconds(clock: str) -> float:
    fields = clock.replace(",", ".").split(":")
    return round(sum(float(field) * 60**n for n, field in enumerate(reversed(fields))), 6)


def _spoken(text: Traced) -> Traced:
    text = text.sub(_BLANK_LINES, "").sub(r"<br\s*/?>|\\[Nn]", "\n").sub(r"\\h", " ")
    text = text.sub(_MARKUP, "").sub(r"&#?\w{1,32};?", html.unescape)
    return text.sub(_SOUND, f" {GAP} ").sub(_SPEAKER, "")


def moved(cue: Cue, start: float, end: float) -> Cue:
    """The times within its text, by which a player lights up words, move along."""

    def inner(found: re.Match[str]) -> str:
        share = (_seconds(found[1]) - cue.start) / max(cue.end - cue.start, 1e-3)
        return f"<{clock(start + min(max(share, 0), 1) * (end - start), 'vtt')}>"

    text = _INNER_TIME.sub(inner, cue.text) if cue.form == "vtt" else cue.text
    return replace(cue, start=round(start, 4), end=round(end, 4), text=text)


def format_subtitles(cues: Sequence[Cue], form: str) -> str:
    """Cues that were read in this form keep all that stood around them."""
    blocks = ["WEBVTT"] * (form == "vtt" and not (cues and cues[0].form == "vtt"))
    for number, cue in enumerate(cues, 1):
        times, text = f"{clock(cue.start, form)} --> {clock(cue.end, form)}", cue.text
        if cue.form and cue.form != form:
            text = _ONLY_IN[cue.form].sub("", text)
        if cue.form != form:
            blocks.append(f"{number}\n" * (form == "srt") + f"{times}\n{text}")
        else:
            blocks += [f"{cue.before}{times}{cue.settings}\n{text}", cue.after.strip()]
    return "".join(f"{block.rstrip()}\n\n" for block in blocks if block)


def clock(seconds: float, form: str) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    point = "," if form == "srt" else "."
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{milliseconds:03}"
