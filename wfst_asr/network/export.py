"""A network as OpenFst machines, up to a static HCLG for Kaldi's decoders."""

import logging
from functools import cached_property

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError, find_name, log
from wfst_asr.fst.flat import FlatFst, describe, labelled, make_arcs, symbol_table
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.markers import Kind, read_marker
from wfst_asr.lexicon.dictionary import Pronunciation
from wfst_asr.lexicon.transducer import lexicon_fst
from wfst_asr.network.cascade import Cascade
from wfst_asr.network.context import FLUSHED
from wfst_asr.network.hmm_transducer import hmm_fst
from wfst_asr.network.own_units import state_symbols
from wfst_asr.util.extras import installed

with installed():
    import pynini

MACHINES = ("G", "L", "L_disambig", "C", "H", "LG", "CLG", "HCLG")
_MAX_G_ARCS = 1_000_000
_PRECISION = 1e-5


class StaticGraph:
    """Builds machines as they are asked for, and logs the size of each step.

    For determinisation, whatever is not spoken must be visible on the input side. So markers,
    back-off arcs and homophones read auxiliary labels, which each machine to the left passes
    through on loops, and which become epsilon at the end (Mohri, Pereira and Riley).
    """

    def __init__(
        self, cascade: Cascade, grammar: Grammar, transition_scale: float, minimise: bool = True
    ) -> None:
        self._minimise = minimise
        self._cascade, self._grammar, self._transition_scale = cascade, grammar, transition_scale
        self._phones = cascade.hmms.phones.symbols

    def machine(self, name: str) -> pynini.Fst:
        name, context = (
            find_name(name, MACHINES, "there is no machine named"),
            self._cascade.context,
        )
        states = symbol_table(state_symbols(self._cascade.hmms.tied.max()), "tied states")
        if name == "H":
            h = hmm_fst(context.units, self._transition_scale).to_fst()
            return labelled(h, states, self._table(self._units))
        if name.endswith("LG"):
            self._check_size()
        words, phones = self._words, self._phones
        match name:
            case "G":
                return self._g
            case "L":
                return self._named(self._lexicon(None).to_fst(), phones, words)
            case "L_disambig":
                return self._named(self._marked_lexicon.to_fst(), phones, words)
            case "C":
                return self._named(context.fst.to_fst(), self._units, self._table(phones))
            case "LG":
                return self._named(self._lg.copy(), phones, words)
            case "CLG":
                return self._named(self._clg.copy(), self._units, words)
        return labelled(self._hclg(), states, words)

    def _check_size(self) -> None:
        stored = (m for m in self._grammar.machines.values() if isinstance(m, FlatFst))
        arcs = sum(int(machine.offsets[-1]) for machine in stored)
        if arcs > _MAX_G_ARCS or len(self._flat_g.arcs) > _MAX_G_ARCS:
            raise InputError(
                f"{self._grammar.source}: a static graph takes at most {_MAX_G_ARCS:,} arcs of G; "
                "give a smaller model, or decode it lazily"
            )
        if self._grammar.has_wildcard:
            raise InputError(
                f"{self._grammar.source}: a static graph takes no wildcard; decode it lazily"
            )

    @cached_property
    def _g(self) -> pynini.Fst:
        return self._grammar.to_fst()

    @cached_property
    def _flat_g(self) -> FlatFst:
        return FlatFst.from_fst(self._g)

    @cached_property
    def _words(self) -> pynini.SymbolTable:
        return self._g.input_symbols()

    def _table(self, symbols: list[str]) -> pynini.SymbolTable:
        return symbol_table([*symbols, *(f"#{n}" for n in range(self._auxiliaries))], "labels")

    def _named(self, fst: pynini.Fst, inputs: list[str], outputs: pynini.SymbolTable) -> pynini.Fst:
        return labelled(fst, self._table(inputs), outputs)

    @cached_property
    def _units(self) -> list[str]:
        return self._cascade.context.units.symbols

    @cached_property
    def _markers(self) -> list[int]:
        """Epsilon and the markers of G. Auxiliary label n stands for the nth."""
        return [label for label, symbol in self._words if not label or read_marker(symbol)]

    @cached_property
    def _pronunciations(self) -> dict[int, list[Pronunciation]]:
        found = self._cascade.pronouncer.pronounce_grammar(self._grammar)
        if unsaid := [word for word, ways in found.items() if not ways]:
            log.warning("the graph lacks the sentences with any of: %s", " ".join(unsaid))
        return {label: found[word] for label, word in self._words if word in found}

    def _lexicon(self, first_disambiguator: int | None) -> FlatFst:
        cascade = self._cascade
        return lexicon_fst(
            self._pronunciations, cascade.hmms.phones, cascade.costs, first_disambiguator
        )

    @cached_property
    def _marked_lexicon(self) -> FlatFst:
        return self._lexicon(len(self._phones) + len(self._markers))

    @cached_property
    def _auxiliaries(self) -> int:
        largest = self._marked_lexicon.arcs["input"].max(initial=0)
        return 1 + max(len(self._markers), largest + 1 - len(self._phones))  # the last is C's

    @cached_property
    def _lg(self) -> pynini.Fst:
        g, first = self._flat_g, self._words.available_key()
        lists = [n for n in self._markers[1:] if self._words.find(n).startswith(f"{{{Kind.LIST}:")]
        g = g.without_outputs(lists)
        outputs, count = g.arcs["output"], np.arange(len(self._markers))
        unspoken = first + np.searchsorted(self._markers, outputs)
        g = g.relabelled(np.where(g.arcs["input"], g.arcs["input"], unspoken), outputs)
        lexicon = _with_loops(self._marked_lexicon, [0], len(self._phones) + count, first + count)
        _logged("G", self._g)
        # L writes a word on its last phone, so plain composition would try all of L in each state.
        forest = _core.Forest(FlatFst.from_fst(lexicon).machine)
        lg = FlatFst.from_machine(_core.LookAheadComposition(forest, g.machine), 2**31 - 1)
        assert lg is not None
        return self._optimised("LG", lg.to_fst().connect())

    @cached_property
    def _clg(self) -> pynini.Fst:
        c, count = self._cascade.context.fst, np.arange(self._auxiliaries)
        # C reads no unit for a first phone. As with Kaldi's #-1, it reads a label of its own there.
        inputs = np.where(c.arcs["input"], c.arcs["input"], len(self._units) + count[-1])
        c = c.relabelled(inputs, c.arcs["output"])
        # Not after a flush, or an auxiliary label could come both before and after it.
        states = np.setdiff1d(np.arange(len(c.finals)), [FLUSHED])
        looped = _with_loops(c, states, len(self._units) + count, len(self._phones) + count)
        return self._optimised("CLG", looped.arcsort("olabel") @ self._lg)

    @cached_property
    def _is_deterministic(self) -> bool:
        """Whether G is, counting its markers. If not, determinisation might never end."""
        g = self._flat_g
        pairs = g.sources.astype(np.int64) << 32 | g.arcs["output"]
        return len(np.unique(pairs)) == len(pairs)

    def _optimised(self, name: str, fst: pynini.Fst) -> pynini.Fst:
        fst = _logged(name, fst.rmepsilon())
        if not self._minimise:
            return fst
        if self._is_deterministic:
            fst = _logged(f"det({name})", pynini.determinize(fst, _PRECISION))
        mapper = pynini.EncodeMapper(fst.arc_type(), encode_labels=True, encode_weights=True)
        return _logged(
            f"min({name})", fst.encode(mapper).minimize(allow_nondet=True).decode(mapper)
        )

    def _hclg(self) -> pynini.Fst:
        """Input label n is tied state n - 1. Self-loops are added last, as in Kaldi."""
        h, tied, stay = self._hmm_transducer()
        flat = FlatFst.from_fst(self._optimised("HCLG", h.arcsort("olabel") @ self._clg))
        if flat.start < 0:
            return flat.to_fst()

        # A loop repeats the state that was just read, so a state is split by its ways in.
        read = np.where(flat.arcs["input"] < len(tied), flat.arcs["input"], 0)
        loops, loop_of = np.unique(np.stack([tied, stay], axis=1), axis=0, return_inverse=True)
        arrivals = flat.arcs["next"].astype(np.int64) * len(loops) + loop_of.ravel()[read]
        start = flat.start * len(loops) + loop_of.ravel()[0]
        copies = np.union1d(arrivals, [start])
        original, loop = np.divmod(copies, len(loops))
        sizes = np.diff(flat.offsets)[original]
        rows = np.arange(sizes.sum()) + np.repeat(
            flat.offsets[original] - np.cumsum(sizes) + sizes, sizes
        )
        onward = flat.arcs[rows]
        onward["input"], onward["next"] = tied[read[rows]], copies.searchsorted(arrivals[rows])
        looping = np.flatnonzero((loops[loop, 0] > 0) & (loops[loop, 1] < np.inf))
        label, cost = loops[loop[looping]].T
        result = FlatFst.from_arrays(
            flat.finals[original],
            np.append(np.repeat(np.arange(len(copies)), sizes), looping),
            np.append(onward, make_arcs(label, 0, cost, looping)),
        ).to_fst()
        return _logged("HCLG with self-loops", result.set_start(int(copies.searchsorted(start))))

    def _hmm_transducer(self) -> tuple[pynini.Fst, np.ndarray, np.ndarray]:
        """H without self-loops, and the tied state (plus 1) and loop cost of each input label.

        A label tells all that determinisation must not confuse: besides the tied state, how it
        is left and, if that ends the HMM, what ends.
        """
        hmms, context = self._cascade.hmms, self._cascade.context.units
        units = np.unique(FlatFst.from_fst(self._clg).arcs["input"])
        labels: dict[tuple, int] = {(0, 0.0): 0}
        arcs, state = [], 0
        for unit in units[(units > 0) & (units < len(self._units))].tolist():
            hmm = context.hmm[unit - 1]
            rows = range(hmms.offsets[hmm], hmms.offsets[hmm + 1])
            states = [0, *range(state + 1, state + len(rows)), 0]
            state += len(rows) - 1
            for at, row in enumerate(rows):
                stay, *moves = (hmms.transitions[row] * self._transition_scale).tolist()
                for to, cost in zip(range(at + 1, len(states)), moves, strict=False):
                    if cost < np.inf:
                        ends = (
                            (hmms.phone[hmm] + 1, context.part[unit - 1])
                            if to == len(rows)
                            else (0, 0)
                        )
                        label = labels.setdefault(
                            (hmms.tied[row] + 1, stay, to - at, *ends), len(labels)
                        )
                        arcs.append((states[at], label, 0 if at else unit, cost, states[to]))
        count = np.arange(self._auxiliaries)
        h = _with_loops(
            FlatFst.from_arcs(arcs, {0: 0.0}), [0], len(labels) + count, len(self._units) + count
        )
        return h, np.array([key[0] for key in labels]), np.array([key[1] for key in labels])


def _with_loops(
    flat: FlatFst, states: np.ndarray | list[int], inputs: np.ndarray, outputs: np.ndarray
) -> pynini.Fst:
    loops = make_arcs(inputs, outputs, 0, np.array(states)[:, None])
    sources = np.append(flat.sources, loops["next"])
    return FlatFst.from_arrays(flat.finals, sources, np.append(flat.arcs, loops)).to_fst()


def _logged(name: str, fst: pynini.Fst) -> pynini.Fst:
    if log.isEnabledFor(logging.INFO):
        log.info("%-22s%s", name, describe(fst))
    return fst
