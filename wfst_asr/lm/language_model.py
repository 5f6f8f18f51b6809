"""N-gram models as grammars."""

import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst.cached import cached_fst
from wfst_asr.fst.flat import EPSILON, FlatFst, make_arcs
from wfst_asr.fst.packed import packed
from wfst_asr.grammar.fillers import Filler, filler_of
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.markers import UNKNOWN, WILDCARD, Kind, marker, read_marker
from wfst_asr.lm import sources
from wfst_asr.lm.backoff import BEGIN, END, NGrams
from wfst_asr.lm.sources import Weights
from wfst_asr.util.cache import installed_input
from wfst_asr.util.default_data import DEFAULT
from wfst_asr.util.encodings import named_encoding
from wfst_asr.util.files import (
    PathLike,
    read_bytes,
)

_UNKNOWN_COST = -math.log(1e-4)  # in a model that has no <unk>
_CLASS = re.compile(r"\[(\w[\w-]*)\]|\$([^\W\d][\w-]*)")
_CACHED_FROM_BYTES = 1 << 18


def load_language_model(
    source: PathLike | Grammar | Sequence[PathLike], weights: Weights = None
) -> Grammar:
    """Loads "en-us", an ARPA file, a Sphinx .lm.bin, or a .txt file to estimate a trigram from.

    Several are interpolated by these `weights`.
    """
    if not isinstance(source, str | os.PathLike | Grammar):
        if len(source) != 1:
            return _mixture(list(source), weights)
        source = source[0]
    if weights is not None:
        raise InputError("lm_weights are for several n-gram models, and there is one")
    if isinstance(source, Grammar):
        return source
    if source == DEFAULT:
        return _large(DEFAULT, _inputs(source), lambda: sources.read_model(DEFAULT))
    return from_bytes(read_bytes(source), str(source))


def from_bytes(data: bytes, source: str) -> Grammar:
    if len(data) < _CACHED_FROM_BYTES:
        return _grammar(source, *_machine(sources.parsed(data, source)))
    return _large(source, _inputs(source, data), lambda: sources.parsed(data, source))


def _mixture(parts: list[PathLike], weights: Weights) -> Grammar:
    if not (parts and all(isinstance(part, str | os.PathLike) for part in parts)):
        raise InputError("to interpolate n-gram models, give a list of their files")
    is_text = isinstance(weights, str | os.PathLike) and os.path.exists(weights)
    inputs = [item for part in parts for item in _inputs(part)]
    inputs.append(read_bytes(weights) if is_text else repr(weights))  # type: ignore[arg-type]
    name = "+".join(Path(part).name.partition(".")[0] for part in parts)
    return _large(name, inputs, lambda: sources.mixture([*map(sources.read_model, parts)], weights))


def _inputs(source: PathLike, data: bytes | None = None) -> list[bytes | str]:
    """Returns all that a model depends on, for the disk cache."""
    if source == DEFAULT and data is None:
        return [installed_input(Path(sources.file_of(source)))]
    return [data or read_bytes(source), f"{named_encoding()} {str(source).endswith('.txt')}"]


def _large(source: str, inputs: list[bytes | str], read: Callable[[], NGrams]) -> Grammar:
    def make() -> tuple[FlatFst, list[str]]:
        fst, symbols = _machine(read())
        return packed(fst), symbols

    return _grammar(source, *cached_fst("G", inputs, make, ["grammar", "lm"]))


def _grammar(source: str, fst: FlatFst, symbols: list[str]) -> Grammar:
    grammar = Grammar(Path(source).name.partition(".")[0], source, symbols, {MAIN: fst})
    grammar.is_ngram = True
    return grammar


def _machine(model: NGrams) -> tuple[FlatFst, list[str]]:
    """Classes, written [name] or $name, become run-time lists."""
    labels = {EPSILON: 0}
    inputs, outputs = np.zeros((2, len(model.vocabulary)), np.int32)
    for number, word in enumerate(model.vocabulary):
        if word in (BEGIN, END):
            continue
        if (filler := filler_of(word)) is Filler.ANY and word != WILDCARD:
            word = marker(Kind.LIST, UNKNOWN)
        elif not filler and (match := _CLASS.fullmatch(word)):
            word = marker(Kind.LIST, match[1] or match[2])
        outputs[number] = labels.setdefault(word, len(labels))
        inputs[number] = 0 if read_marker(word) else outputs[number]
    fst = model.to_flat(inputs, outputs)
    del model  # it is as large as the copy that may follow
    unknown = labels.setdefault(marker(Kind.LIST, UNKNOWN), len(labels))
    if unknown not in fst.arcs_of(0)["output"]:  # a loop at the empty history
        arcs = np.append(make_arcs(0, unknown, _UNKNOWN_COST, 0), fst.arcs)
        fst = replace(fst, arcs=arcs, offsets=np.append(0, fst.offsets[1:] + 1))
    return fst, list(labels)
