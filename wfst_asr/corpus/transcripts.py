"""Transcript files: Kaldi's `id words`, Sphinx's `words (id)`, and our JSON lines."""

import json
import re

from wfst_asr.errors import Place, Problems
from wfst_asr.files import PathLike, read_lines

_SPHINX_LINE = re.compile(r"(|.*\s)\(([^()\s]+)(?: +-?\d+)?\)")
_NOT_WORDS = {"<s>", "</s>", "<sil>"}


def read_transcripts(
    path: PathLike, problems: Problems | None = None
) -> dict[str, tuple[Place, list[str]]]:
    """The place and the words of each utterance, by id."""
    lines = list(read_lines(path))
    if all(line.startswith("{") for _, line in lines):
        split = _split_json
    elif all(_SPHINX_LINE.fullmatch(line) for _, line in lines):
        split = _split_sphinx
    else:
        split = _split_kaldi
    transcripts: dict[str, tuple[Place, list[str]]] = {}
    for place, line in lines:
        name, text = split(place, line)
        if name in transcripts:
            error = place.error(f"the id '{name}' occurs twice; each line needs an id of its own")
            if problems is None:
                raise error
            problems.add(error)
        transcripts[name] = (place, spoken_words(text))
    return transcripts


def spoken_words(text: str) -> list[str]:
    """Without Sphinx's sentence marks, and its numbers of pronunciations as in `READ(2)`."""
    words = (re.sub(r"(?<=.)\(\d+\)$", "", word) for word in text.split())
    return [word for word in words if word.lower() not in _NOT_WORDS]


def _split_json(place: Place, line: str) -> tuple[str, str]:
    try:
        record = json.loads(line)
        return str(record["id"]), "" if record.get("rejected") else str(record["text"])
    except (ValueError, KeyError):
        raise place.error('expected one JSON object a line, with "id" and "text"') from None


def _split_sphinx(place: Place, line: str) -> tuple[str, str]:
    text, _, name = line.rpartition("(")
    return name[:-1].split()[0], text


def _split_kaldi(place: Place, line: str) -> tuple[str, str]:
    name, *rest = line.split(maxsplit=1)
    return name, "".join(rest)
