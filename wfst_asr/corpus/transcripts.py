"""Transcript files: Kaldi's `id words`, Sphinx's `words (id)`, Common Voice's, and JSON lines."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from wfst_asr.corpus import common_voice
from wfst_asr.errors import Place, Problems
from wfst_asr.transcripts.sentences import word_spans
from wfst_asr.util.files import PathLike, numbered_lines, read_text

_SPHINX_LINE = re.compile(r"(|.*\s)\(([^()\s]+)(?: +-?\d+)?\)")
_NOT_WORDS = {"<s>", "</s>", "<sil>"}


def read_transcripts(
    path: PathLike, problems: Problems | None = None
) -> dict[str, tuple[Place, list[str]]]:
    """The place and the words of each utterance, by id."""
    noted = Problems() if problems is None else problems
    transcripts: dict[str, tuple[Place, list[str]]] = {}
    for place, name, text in _entries(Path(path), noted):
        if name in transcripts:
            noted.add(
                place.error(f"the id '{name}' occurs twice; each line needs an id of its own")
            )
        transcripts[name] = (place, spoken_words(text))
    if problems is None:
        noted.raise_any()
    return transcripts


def _entries(path: Path, problems: Problems) -> Iterator[tuple[Place, str, str]]:
    """Yields each line's place, id and text. Common Voice's sentences lose their punctuation."""
    if path.is_dir() and common_voice.releases_in(path) == [path]:
        path = common_voice.main_table(path)
    text = read_text(path)
    if common_voice.has_header(text):
        for row in common_voice.read_rows(text, str(path), problems):
            words = (row.sentence[start:end] for start, end in word_spans(row.sentence))
            yield row.place, row.id, " ".join(words)
        return
    lines = list(numbered_lines(text, str(path)))
    if all(re.match(r'\{(?!\s+[^"\s])', line) for _, line in lines):
        split = _split_json
    elif all(_SPHINX_LINE.fullmatch(line) for _, line in lines):
        split = _split_sphinx
    else:
        split = _split_kaldi
    for place, line in lines:
        yield place, *split(place, line)


def spoken_words(text: str) -> list[str]:
    """Returns the words without Sphinx's sentence marks and variant numbers, as in `READ(2)`."""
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
