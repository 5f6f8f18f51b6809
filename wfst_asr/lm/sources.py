"""N-gram models from what users name: model files, texts, and mixtures of those."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from wfst_asr.errors import InputError, log
from wfst_asr.grammar.formats.foreign import refuse_foreign
from wfst_asr.grammar.formats.signatures import DATA_LINE, TRIE_MAGIC
from wfst_asr.lm import arpa, kneser_ney, mixtures, texts
from wfst_asr.lm.backoff import BEGIN, END, UNKNOWN_WORD, NGrams
from wfst_asr.util.default_data import DEFAULT, default_data
from wfst_asr.util.files import PathLike, decode_text, fold, read_bytes

# A number for each model, or a text to fit them on. None gives all the same.
Weights: TypeAlias = Sequence[float] | PathLike | None
_LEAST_FITTED = 0.001  # so that a model's words can still be heard


def file_of(source: PathLike) -> PathLike:
    return default_data() / "en-us.lm.bin" if source == DEFAULT else source


def parsed(data: bytes, source: str) -> NGrams:
    """Returns the model in an ARPA file or a Sphinx .lm.bin, or a trigram of a .txt file."""
    if data.startswith(TRIE_MAGIC):
        return arpa.read_trie(data, source)
    refuse_foreign(data, source)
    text, words = decode_text(data, source), [BEGIN, END]
    if source.endswith(".txt") and not DATA_LINE.search(text):
        return kneser_ney.estimate(words, lambda: texts.learnt_text([text], source, words), 3)
    return arpa.read_arpa(text, source)


def read_model(source: PathLike) -> NGrams:
    return parsed(read_bytes(file_of(source)), str(source))


def mixture(models: Sequence[NGrams], weights: Weights) -> NGrams:
    """Returns the models as one. One that is all in capitals is first put in lower case."""
    if not all(map(_is_in_capitals, models)):
        models = [
            replace(m, vocabulary=list(map(fold, m.vocabulary))) if _is_in_capitals(m) else m
            for m in models
        ]
    return mixtures.mixed(models, _weights(models, weights))


def _is_in_capitals(model: NGrams) -> bool:
    return "".join(word for word in model.vocabulary if word[0] not in "<[$").isupper()


def _weights(models: Sequence[NGrams], weights: Weights) -> list[float]:
    if isinstance(weights, str) and not os.path.exists(weights):
        with suppress(ValueError):
            weights = [float(number) for number in re.split(r"\s*,\s*", weights)]
    if isinstance(weights, str | os.PathLike):
        words, text = read_sentences(weights)
        costs = [costs_under(model, words, text, as_unknown=False) for model in models]
        found = mixtures.fitted_weights(np.stack(costs)[:, text > 0]).clip(_LEAST_FITTED)
        log.info("The weights that fit %s are %s", weights, ",".join(f"{w:.3f}" for w in found))
    else:
        found = np.ones(len(models)) if weights is None else np.array(weights, float, ndmin=1)
        if found.shape != (len(models),) or not ((found >= 0).all() and 0 < found.sum() < np.inf):
            raise InputError(
                f"there are {len(models)} n-gram models; give a weight for each, as in 0.8,0.2, or "
                "a text to fit them on"
            )
    return (found / found.sum()).tolist()


def read_sentences(path: PathLike) -> tuple[list[str], np.ndarray]:
    """Returns a text's words as they are written, and its sentences as their numbers."""
    words = [BEGIN, END]
    return words, texts.learnt_text(texts.text_blocks(path), str(path), words, keep_case=True)


def numbers_in(model: NGrams, words: Sequence[str]) -> np.ndarray:
    """Returns the model's number for each word, or -1. An exact spelling wins over other cases."""
    known = {word: n for n, word in enumerate(model.vocabulary)}
    return np.array([known.get(w, known.get(fold(w), known.get(w.upper(), -1))) for w in words])


def costs_under(
    model: NGrams, words: Sequence[str], text: np.ndarray, as_unknown: bool
) -> np.ndarray:
    """Returns each word's cost. One that the model lacks is impossible, or counts `as_unknown`."""
    numbers = numbers_in(model, words)
    if as_unknown:
        numbers[numbers < 0] = numbers_in(model, [UNKNOWN_WORD])[0]
    return mixtures.text_costs(model, numbers[text], text == 0)
