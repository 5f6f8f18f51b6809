"""python -m recipes.dictation --out DIR [--common-voice DIR] [--only boost|rescore|written]"""

import csv
import logging
import random
import re
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

import wfst_asr
from recipes.common import corpora
from recipes.common.corpora import Item
from recipes.common.dictating import word_error_rate
from recipes.common.harness import Report, corpora_folder, part_option, quietly, race, recipe
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import Problems
from wfst_asr.lm.sources import read_model

_COMMON_WORDS = 5000  # of the trigram; any other is rare
_UNSAID = (1000, 10_000)
Sets = Mapping[str, Sequence[Item]]
Rows = Iterator[list[object]]


def rare_words() -> tuple[set[str], list[str]]:
    """Returns the trigram's common words, and its others in a fixed random order."""
    model = read_model("en-us")
    words = [model.vocabulary[n] for n in model.costs[1 : model.ends[1]].argsort(kind="stable")]
    rare = [word for word in words[_COMMON_WORDS:] if word.isalpha()]
    return set(words[:_COMMON_WORDS]), random.Random(0).sample(rare, len(rare))


def missed(items: Sequence[Item], texts: Sequence[str], terms: set[str]) -> int:
    lacking = (
        Counter(item.truth.lower().split()) - Counter(text.split())
        for item, text in zip(items, texts, strict=True)
    )
    return sum(count for words in lacking for word, count in words.items() if word in terms)


def _raced(
    items: Sequence[Item], recognizers: Mapping[str, wfst_asr.Recognizer]
) -> tuple[dict[str, list[str]], dict[str, float]]:
    systems = {name: its.recognize for name, its in recognizers.items()}
    results, seconds = race(systems, [item.path for item in items])
    audio = sum(result.duration for result in next(iter(results.values())))
    texts = {name: [result.text for result in found] for name, found in results.items()}
    return texts, {name: spent / audio for name, spent in seconds.items()}


def boost(sets: Sets, **options: Any) -> Rows:
    """One list has the rare words of all the recordings, among others that are never said."""
    common, rare = rare_words()
    for name, items in sets.items():
        terms = {word for item in items for word in item.truth.lower().split()} - common
        unsaid = [word for word in rare if word not in terms]
        recognizers, loading = {"none": wfst_asr.Recognizer(**options)}, {"none": 0.0}
        for count in _UNSAID:
            entries, start = [*sorted(terms), *unsaid[:count]], time.process_time()
            recognizers[key := f"{len(terms)} + {count}"] = wfst_asr.Recognizer(
                boost=entries, **options
            )
            loading[key] = time.process_time() - start
        texts, cpu = _raced(items, recognizers)
        for key, found in texts.items():
            wer, lost = word_error_rate(items, found), missed(items, found, terms)
            yield [name, key, lost, f"{wer:.1%}", f"{cpu[key]:.4f}", f"{loading[key]:.2f}"]


def rescore(sets: Sets, language_model: str, **options: Any) -> Rows:
    recognizers = {
        "none": wfst_asr.Recognizer(**options),
        language_model: wfst_asr.Recognizer(rescore=language_model, **options),
    }
    for name, items in sets.items():
        texts, cpu = _raced(items, recognizers)
        for key, found in texts.items():
            yield [name, key, f"{word_error_rate(items, found):.1%}", f"{cpu[key]:.3f}"]


def written(voices: Sequence[Recording], **options: Any) -> Rows:
    """Compares with the sentences as Common Voice wrote them, less commas and quotes."""
    sentences: dict[str, str] = {}
    for table in {recording.path.parents[1] / "validated.tsv" for recording in voices}:
        rows = csv.DictReader(
            table.read_text().splitlines(), delimiter="\t", quoting=csv.QUOTE_NONE
        )
        sentences |= {row["path"]: row["sentence"].replace("’", "'") for row in rows}
    said = {r.id: _tokens(sentences[r.path.name]) for r in voices}
    for is_written in (False, True):
        recognizer = wfst_asr.Recognizer(written=is_written, **options)
        found = {r.id: _tokens(recognizer.recognize(r.path).text) for r in voices}
        yield ["--written" if is_written else "none", f"{wfst_asr.error_rate(said, found).wer:.1%}"]


def _tokens(text: str) -> list[str]:
    """A capital gets a mark, since scoring ignores case. The end of a sentence is a token."""
    tokens = re.findall(r"\w+(?:'\w+)*|[.?!]", text)
    return [
        {".": "STOP", "!": "STOP", "?": "QUERY"}.get(t, t + "x" * t[0].isupper()) for t in tokens
    ]


@recipe
@part_option
@click.option("--model", default="en-neural", show_default=True)
@click.option("--common-voice", type=Path, help="The data directory that recipes.english writes.")
@click.option("--rescore", "language_model", default="distilbert/distilgpt2", show_default=True)
@click.option("--only", multiple=True, type=click.Choice(["boost", "rescore", "written"]))
def main(
    corpus: Path | None,
    out: Path,
    part: int,
    model: str,
    common_voice: Path | None,
    language_model: str,
    only: Sequence[str],
) -> None:
    """Measure boosting, neural rescoring and written text, with the en-us trigram."""
    voices = find_recordings([common_voice] if common_voice else [], problems=Problems())
    speakers = sorted({recording.speaker for recording in voices})[part::2]
    voices = [recording for recording in voices if recording.speaker in speakers]
    sets = {
        "LibriSpeech": corpora.librispeech_halves(corpora_folder(corpus, "librispeech"))[part],
        "Common Voice": [Item(r.path, " ".join(r.words or ())) for r in voices],
    }
    sets = {name: items for name, items in sets.items() if items}
    options: dict[str, Any] = {"model": model, "lm": "en-us"}
    tables = {
        "boost": (
            ["speech", "terms, said + unsaid", "missed", "WER", "CPU s per s", "loading, s"],
            boost(sets, **options),
        ),
        "rescore": (
            ["speech", "rescoring", "WER", "CPU s per s"],
            rescore(sets, language_model, **options),
        ),
        "written": (["option", "tokens wrong"], written(voices, **options) if voices else iter([])),
    }
    report = Report(out)
    with quietly(logging.ERROR):
        for name in only or tables:
            report.table(name, *tables[name])
