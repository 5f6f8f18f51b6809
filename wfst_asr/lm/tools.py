"""Making an ARPA file from texts and other models, and measuring one on a text."""

import gzip
import math
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from wfst_asr.errors import InputError, log
from wfst_asr.grammar.formats.signatures import DATA_LINE, TRIE_MAGIC
from wfst_asr.lm import arpa, kneser_ney, sources, texts
from wfst_asr.lm.backoff import BEGIN, END, UNKNOWN_WORD, NGrams
from wfst_asr.lm.pruning import pruned
from wfst_asr.lm.sources import Weights
from wfst_asr.util.default_data import DEFAULT
from wfst_asr.util.encodings import text_encoding
from wfst_asr.util.files import PathLike, fold, listed, read_lines, reading, writing

_REPORTED_NGRAMS = 1_000_000


def estimate_language_model(
    text: PathLike | Sequence[PathLike],
    output: PathLike,
    order: int = 3,
    *,
    encoding: str | None = None,
    vocabulary: PathLike | Iterable[str] | int | None = None,
    keep_case: bool = False,
    prune: float | None = None,
    lm_weights: Weights = None,
) -> None:
    """Writes an ARPA model, gzipped if `output` ends in .gz.

    Args:
        text: a file with one sentence a line, a folder of such .txt files, or a model: an ARPA
            file or "en-us". Several of these are interpolated.
        encoding: that of a text which is not in Unicode.
        vocabulary: the words to learn from a text: a list, a file with one at the start of each
            line, or how many of the commonest. Any other counts as `<unk>`.
        keep_case: whether words keep their capitals. They always lose their punctuation.
        prune: below 1, the threshold of relative entropy, such as 1e-8. From 1 on, the number
            of n-grams to keep.
        lm_weights: a number for each of `text`, or a file of sentences to fit those on.
    """
    with text_encoding(encoding):
        if isinstance(vocabulary, str | os.PathLike):
            vocabulary = [line.split()[0] for _, line in read_lines(vocabulary)]
        elif isinstance(vocabulary, int) and vocabulary < 1:
            raise InputError("a vocabulary needs at least one word")
        words = vocabulary if vocabulary is None or isinstance(vocabulary, int) else [*vocabulary]
        if words == []:
            raise InputError("the vocabulary is empty; give one word on each line")
        if not (given := listed(text)):  # type: ignore[arg-type]
            raise InputError("name a text or an n-gram model")
        if (words or keep_case) and all(map(_is_model, given)):
            raise InputError("vocabulary and keep_case apply to a text, and these are all models")
        models = [
            sources.read_model(one) if _is_model(one) else _estimated(one, order, keep_case, words)
            for one in given
        ]
        model = sources.mixture(models, lm_weights)
    del models
    model = model if prune is None else pruned(model, prune)
    is_quiet = None if model.ends[-1] > _REPORTED_NGRAMS else True
    with (
        writing(output) as file,
        gzip.GzipFile("", "wb", 6, file, 0)
        if str(output).endswith(".gz")
        else nullcontext(file) as out,
        tqdm(
            total=model.ends[-1], unit="line", unit_scale=True, disable=is_quiet, leave=False
        ) as bar,
    ):
        for lines in arpa.format_arpa(model):
            out.write(lines.encode(errors="backslashreplace"))
            bar.update(0 if bar.disable else lines.count("\n"))


def _is_model(source: PathLike) -> bool:
    if source == DEFAULT or not os.path.isfile(source):
        return source == DEFAULT
    with reading(source), open(source, "rb") as file:
        is_packed = file.peek(2).startswith(b"\x1f\x8b")
        try:
            start = (gzip.GzipFile(fileobj=file) if is_packed else file).read(1 << 12)
        except Exception:  # reading it as a text will say what is wrong
            return False
    text = start.replace(b"\0", b"").replace(b"\r", b"").decode(errors="ignore").lstrip("\ufeff")
    return start.startswith(TRIE_MAGIC) or bool(DATA_LINE.search(text))


def _estimated(
    source: PathLike, order: int, keep_case: bool, vocabulary: list[str] | int | None
) -> NGrams:
    def counted(n: int, ngrams: int) -> None:
        if ngrams > _REPORTED_NGRAMS:
            log.info("%s: %s %d-grams are counted", source, f"{ngrams:,}", n)

    words = [BEGIN, END, UNKNOWN_WORD]
    blocks = (block for path in texts.text_files(source) for block in texts.text_blocks(path))
    return kneser_ney.estimate(
        words,
        lambda: texts.learnt_text(blocks, str(source), words, keep_case, vocabulary),
        order,
        counted,
    )


@dataclass(frozen=True)
class Perplexity:
    """How well an n-gram model predicts a text. The end of each sentence is predicted too.

    Attributes:
        perplexity: of the words that the model has.
        with_unknown: of all words, where each unknown one costs what `<unk>` does. It is None
            if there are such words and the model has no `<unk>`.
        unknown: how often each word that the model lacks occurs, the commonest first.
    """

    perplexity: float
    with_unknown: float | None
    sentences: int
    words: int
    unknown: dict[str, int]


def perplexity(
    lm: PathLike | Sequence[PathLike],
    text: PathLike,
    *,
    lm_weights: Weights = None,
    encoding: str | None = None,
) -> Perplexity:
    """Returns the perplexity of a model, or of several interpolated, on one sentence a line."""
    with text_encoding(encoding):
        words, numbers = sources.read_sentences(text)
        models = list(map(sources.read_model, listed(lm)))  # type: ignore[arg-type]
        model = sources.mixture(models, lm_weights)
    costs = sources.costs_under(model, words, numbers, as_unknown=True)[numbers > 0].astype(float)
    numbers, is_lacking = numbers[numbers > 0], sources.numbers_in(model, words) < 0
    unknown = Counter(fold(words[n]) for n in numbers[is_lacking[numbers] & (numbers > 1)])
    known, sentences = costs[~is_lacking[numbers] & np.isfinite(costs)], int((numbers == 1).sum())
    return Perplexity(
        math.exp(known.mean()) if len(known) else math.inf,
        math.exp(costs.mean()) if np.isfinite(costs).all() else None,
        sentences,
        len(numbers) - sentences,
        dict(unknown.most_common()),
    )
