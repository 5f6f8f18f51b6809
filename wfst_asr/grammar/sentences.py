"""Matching typed sentences against G."""

from collections.abc import Collection

import pynini

from wfst_asr import _core
from wfst_asr.errors import InputError
from wfst_asr.files import bare, fold
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.linker import Linked
from wfst_asr.grammar.markers import WILDCARD
from wfst_asr.grammar.meaning import Parse, read_symbols

_WILDCARD_COST = 20.0  # for each word, so that the grammar's own words come first
_MAX_STATES = 2_000_000


def parse_sentence(linked: Linked, blocked: Collection[int], sentence: str) -> Parse | None:
    """Composes G's output with an acceptor of the sentence that lets markers pass."""
    labels: dict[str, list[int]] = {}
    for label, symbol in enumerate(linked.symbols):
        if label and label not in linked.markers:
            labels.setdefault(fold(symbol), []).append(label)
    typed = [fold(word) for word in sentence.split()]
    words = [word if word in labels else bare(word) for word in typed]
    words = [word for word in words if word]

    passing = linked.markers.keys() - blocked
    arcs = [(at, m, m, 0.0, at) for at in range(len(words) + 1) for m in passing]
    for at, word in enumerate(words):
        arcs += [(at, label, label, 0.0, at + 1) for label in labels.get(word, [])]
        for label in labels.get(WILDCARD, []):
            ends = range(at + 1, len(words) + 1)
            arcs += [(at, label, label, _WILDCARD_COST * (end - at), end) for end in ends]
    acceptor = FlatFst.from_arcs(arcs, {len(words): 0.0})
    paths = FlatFst.from_machine(_core.Composition(linked.machine, acceptor.machine), _MAX_STATES)
    if paths is None:
        raise InputError("the sentence has too many readings; make the grammar less ambiguous")
    best = pynini.shortestpath(paths.to_fst())
    if not best.num_states():
        return None
    outputs = best.paths().olabels()
    return read_symbols((linked.symbols[label] for label in outputs if label), linked.only).parse
