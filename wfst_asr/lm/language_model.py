"""N-gram models as grammars."""

import gzip
import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst.cached import cached_fst
from wfst_asr.fst.flat import EPSILON, FlatFst, make_arcs
from wfst_asr.fst.packed import packed
from wfst_asr.grammar.fillers import Filler, filler_of
from wfst_asr.grammar.formats.foreign import refuse_foreign
from wfst_asr.grammar.formats.signatures import DATA_LINE, TRIE_MAGIC
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.markers import UNKNOWN, WILDCARD, Kind, marker, read_marker
from wfst_asr.grammar.punctuation import bare_words
from wfst_asr.lm import arpa, kneser_ney
from wfst_asr.lm.backoff import BEGIN, END, NGrams
from wfst_asr.util.cache import installed_input
from wfst_asr.util.default_data import DEFAULT, default_data
from wfst_asr.util.encodings import named_encoding, text_encoding
from wfst_asr.util.files import (
    PathLike,
    decode_text,
    fold,
    read_bytes,
    read_text,
    write_atomically,
)

_UNKNOWN_COST = -math.log(1e-4)  # in a model that has no <unk>
_CLASS = re.compile(r"\[(\w[\w-]*)\]|\$([^\W\d][\w-]*)")
_CACHED_FROM_BYTES = 1 << 18


def load_language_model(source: PathLike | Grammar) -> Grammar:
    """Loads "en-us", an ARPA file, a Sphinx .lm.bin, or a .txt file to estimate a trigram from."""
    if isinstance(source, Grammar):
        return source
    if source == DEFAULT:
        path = default_data() / "en-us.lm.bin"
        return _large(
            DEFAULT, [installed_input(path)], lambda: arpa.read_trie(read_bytes(path), DEFAULT)
        )
    return from_bytes(read_bytes(source), str(source))


def from_bytes(data: bytes, source: str) -> Grammar:
    is_trie, is_text = data.startswith(TRIE_MAGIC), source.endswith(".txt")

    def read() -> NGrams:
        if is_trie:
            return arpa.read_trie(data, source)
        refuse_foreign(data, source)
        text = decode_text(data, source)
        if is_text and not DATA_LINE.search(text):
            return _estimate(text, source, 3)
        return arpa.read_arpa(text, source)

    if len(data) < _CACHED_FROM_BYTES:
        return _grammar(source, *_machine(read()))
    return _large(source, [data, "" if is_trie else f"{named_encoding()} {is_text}"], read)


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
    if (unknown := marker(Kind.LIST, UNKNOWN)) not in labels:  # a loop at the empty history
        labels[unknown] = len(labels)
        arcs = np.append(make_arcs(0, labels[unknown], _UNKNOWN_COST, 0), fst.arcs)
        fst = replace(fst, arcs=arcs, offsets=np.append(0, fst.offsets[1:] + 1))
    return fst, list(labels)


def estimate_language_model(
    text: PathLike, output: PathLike, order: int = 3, *, encoding: str | None = None
) -> None:
    """Writes an ARPA model of a file with one sentence a line, gzipped if `output` ends in .gz.

    Words are put in lower case, and the punctuation around them is dropped. `encoding` is that
    of a text which is not in Unicode.
    """
    with text_encoding(encoding):
        data = "".join(arpa.format_arpa(_estimate(read_text(text), str(text), order))).encode()
    write_atomically(output, gzip.compress(data) if str(output).endswith(".gz") else data)


def _estimate(text: str, source: str, order: int) -> NGrams:
    sentences = (list(map(fold, bare_words(line))) for line in text.split("\n"))
    try:
        return kneser_ney.estimate(sentences, order)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
