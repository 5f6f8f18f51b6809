"""Aligning transcripts with features, by the one decoder."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scorer import score_block
from wfst_asr.fst.flat import EPSILON, FlatFst
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.linker import link
from wfst_asr.network.cascade import Cascade
from wfst_asr.network.context import Part
from wfst_asr.network.network import Network
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.search import Request, Search, hmm_set
from wfst_asr.search.states import (
    OCCUPANCY,
    StateAlignment,
    align_states,
    make_segments,
    segments_of,
)

_OPTIONS = SearchOptions(beam=20, look_ahead=0, word_cost=0, silence_cost=0.7, max_active=10**6)
_RETRY_BEAM = 200.0
_BLOCK_ROWS = 192  # are scored at once, which keeps the work in the processor's cache


class AlignedUtterance(NamedTuple):
    segments: np.ndarray
    states: StateAlignment


class Aligner:
    """The decoder chooses pronunciations and pauses; `slack` is that of `align_states`.

    The model may be of any kind. Times are in its rows.
    """

    def __init__(self, model: Model, slack: int) -> None:
        self._model, self._slack = model, slack
        scale = model.options.get("acoustic_scale", _OPTIONS.acoustic_scale)
        beam = max(_OPTIONS.beam, model.options.get("beam", 0))
        self._options = replace(_OPTIONS, acoustic_scale=scale, beam=beam)
        self._cascade = Cascade(model.hmms, model.pronouncer(strict=True), _OPTIONS.lexicon_costs)
        self._units = hmm_set(self._cascade.units, self._options)

    def align(
        self, transcripts: Sequence[Sequence[str]], features: Iterable[np.ndarray]
    ) -> Iterator[AlignedUtterance | None]:
        """Yields each utterance's alignment, or None if it is too short for its words or unlike
        them.
        """
        symbols = [EPSILON, *sorted({word for words in transcripts for word in words})]
        vocabulary = Grammar(
            "transcripts", "transcripts", symbols, {MAIN: FlatFst.from_arcs([], {0: 0})}
        )
        lexicon, linked = (
            self._cascade.lexicon(vocabulary),
            link({"transcripts": vocabulary}, {}),
        )
        for words, frames in zip(transcripts, features, strict=True):
            labels = [vocabulary.word_labels[word] for word in words]
            line = FlatFst.from_arcs(
                [(n, w, w, 0.0, n + 1) for n, w in enumerate(labels)], {len(labels): 0}
            )
            machine = self._cascade.in_context(lexicon.onto(line.machine))
            yield self._align(Network(machine, linked, self._cascade.units), frames)

    def _align(self, network: Network, frames: np.ndarray) -> AlignedUtterance | None:
        states = network.tied_states()
        scorer = self._model.open_scorer()
        rows = scorer.feed(frames, last=True)
        blocks = np.array_split(rows, 1 + len(rows) // _BLOCK_ROWS)
        scores = np.concatenate([score_block(scorer.score, block, states) for block in blocks])
        for options in (self._options, replace(self._options, beam=_RETRY_BEAM)):
            search = Search(network, self._units, options, Request(), states, (), self._model.step)
            search.advance(scores, last=True)
            for path in search.paths():
                if path.complete:
                    segments = segments_of(path, network)
                    return AlignedUtterance(
                        segments,
                        align_states(network.units.hmms, segments, scores, states, self._slack),
                    )
        return None


def align_evenly(
    model: Model, words: Sequence[str], frames: int, loud: Sequence[int]
) -> AlignedUtterance | None:
    """The flat start: silence around the loud part, which the words' states share equally."""
    hmms = model.hmms
    silence, sizes = hmms.phones.numbers[hmms.phones.silence], np.diff(hmms.offsets)
    spoken = [
        (hmms.phones.numbers[phone], Part.LAST if at == len(way.phones) else Part.INSIDE)
        for way in (model.dictionary[word][0] for word in words)
        for at, phone in enumerate(way.phones, 1)
    ]
    phones, parts = np.array([(silence, Part.PAUSE), *spoken, (silence, Part.PAUSE)]).T
    rows, offsets = hmms.rows_of(hmms.plain[phones])
    if frames < len(rows) - 2 * sizes[silence]:
        return None
    knots = [0, offsets[1], offsets[-2], offsets[-1]], [0, loud[0], loud[1], frames]
    edges = np.interp(np.arange(len(rows) + 1), *knots).round().astype(int)
    state = np.repeat(np.arange(len(rows)), np.diff(edges))
    occupancies = np.ones(len(state), OCCUPANCY)
    occupancies["frame"] = np.arange(len(state))
    occupancies["segment"] = offsets.searchsorted(state, "right") - 1
    occupancies["state"] = state - offsets[occupancies["segment"]]
    taken = np.stack([np.diff(edges) - 1, np.ones(len(rows)), np.zeros(len(rows))], 1).clip(0)
    return AlignedUtterance(
        make_segments(hmms, phones, parts, edges[offsets]),
        StateAlignment(occupancies, rows, taken),
    )
