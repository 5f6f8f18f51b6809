"""An n-gram model as the list that free speech inside a grammar calls."""

import zlib

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst.cached import cached_fst
from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.packed import packed
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.markers import DICTATION, ONE_WORD, UNKNOWN
from wfst_asr.grammar.word_machine import MAIN, WordMachine

_CACHED_FROM_ARCS = 100_000


def as_dictation(model: Grammar) -> WordMachine:
    """One word or more. They are part of a sentence, so they neither begin nor end as one."""
    flat = model.machines[MAIN]
    if UNKNOWN not in model.lists or not isinstance(flat, FlatFst):
        raise InputError(f"{model.source} is no n-gram model; give an ARPA file, or 'en-us'")
    first = flat.arcs_of(0)  # of the empty history
    first = first[first["output"] > 0]

    def make() -> FlatFst:
        finals = np.append(np.zeros_like(flat.finals), np.float32(np.inf))
        offsets = np.append(flat.offsets.astype(np.int64), int(flat.offsets[-1]) + len(first))
        return FlatFst(len(flat.finals), finals, offsets, np.append(flat.arcs, first))

    if flat.offsets[-1] < _CACHED_FROM_ARCS:
        several = make()
    else:
        key: list[bytes | str] = [
            first.tobytes(),
            str([zlib.crc32(part.data) for part in flat.stored().values()]),
        ]
        several, _ = cached_fst("dictation", key, lambda: (packed(make()), None), ["lm"])
    alone = first.copy()
    alone["next"] = 1
    one = FlatFst(
        0, np.array([np.inf, 0], np.float32), np.array([0, len(alone), len(alone)]), alone
    )
    words = WordMachine(DICTATION, model.source, model.symbols, {MAIN: several, ONE_WORD: one})
    words.is_ngram = model.is_ngram
    return words
