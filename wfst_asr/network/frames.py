"""A graph as a stored machine that reads one tied state a frame, with each path in it once."""

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError
from wfst_asr.fst.flat import FlatFst, make_arcs
from wfst_asr.grammar.linker import link
from wfst_asr.grammar.word_machine import WordMachine
from wfst_asr.lexicon.spellings import word_separators
from wfst_asr.network.graph import Graph
from wfst_asr.network.hmm_transducer import hmm_fst
from wfst_asr.util.extras import installed

with installed():
    import pynini

_MOST_STATES = 200_000
_PRECISION = 1e-7


def frame_machine(graph: Graph, is_ctc: bool) -> FlatFst:
    """Returns a machine without epsilons, whose input label n is tied state n - 1.

    Its weights are to be summed, as in the log semiring.
    """
    grammars = {name: graph.grammars[name] for name in graph.active()}
    parts = [*grammars.values(), *graph.lists.values()]
    if not graph.stages and any(part.has_wildcard or part.has_dictation for part in parts):
        raise InputError("a likelihood takes no wildcard or free speech; write the words out")
    if is_ctc and not graph.stages:
        words = link(grammars, graph.lists, lambda part, rule: _spelt(graph, part, rule))
        tokens = _written_out(words.machine, words.blocked(graph.off))
        tokens = _separated(tokens, graph)
        left = _ctc_topology(
            tokens, graph.cascade.hmms.phones.numbers[graph.cascade.hmms.phones.silence]
        )
    else:
        network = graph.new_network(grammars)
        tokens = _written_out(network.machine, network.words.blocked(graph.off))
        left = hmm_fst(network.units, 1.0, np.setdiff1d(tokens.arcs["input"], [0]))
    frames = pynini.compose(
        *(pynini.arcmap(m.to_fst(), map_type="to_log64") for m in (left, tokens))
    )
    frames = frames.project("input").rmepsilon(delta=_PRECISION)
    return FlatFst.from_fst(pynini.arcmap(frames, map_type="to_std"))


def _written_out(machine: _core.Machine, blocked: list[int]) -> FlatFst:
    flat = FlatFst.from_machine(machine, _MOST_STATES)
    if flat is None:
        raise InputError(
            f"a likelihood sums over at most {_MOST_STATES:,} states; "
            "give a text or a smaller grammar"
        )
    return flat.without_outputs(blocked)


def _spelt(graph: Graph, part: WordMachine, rule: str) -> _core.Machine:
    """Label n is token n - 1. Each word begins with a label after those, for its separator."""
    phones = graph.cascade.hmms.phones
    arcs, states, separators = [], 1, word_separators(phones)
    for word, ways in graph.cascade.pronouncer.pronounce_grammar(part).items():
        spellings: dict[tuple[int, ...], float] = {}
        for way in ways:
            names = way.phones[: -1 if way.phones[-1] in separators else None]
            labels = (len(phones.names) + 1, *(1 + phones.numbers[name] for name in names))
            spellings[labels] = max(spellings.get(labels, 0), way.probability)
        for labels, probability in spellings.items():
            path, states = (
                [0, *range(states, states + len(labels) - 1), 0],
                states + len(labels) - 1,
            )
            arcs.append((0, labels[0], part.word_labels[word], -np.log(probability), path[1]))
            arcs += [(path[n], labels[n], 0, 0.0, path[n + 1]) for n in range(1, len(labels))]
    lexicon = FlatFst.from_arcs(arcs, {0: 0.0})
    return _core.Composition(lexicon.machine, part.machine(rule))


def _separated(tokens: FlatFst, graph: Graph) -> FlatFst:
    """Puts the separator, if the model has one, before each word but the first."""
    phones = graph.cascade.hmms.phones
    boundary, own = len(phones.names) + 1, np.arange(1, len(phones.names) + 1)
    separator = next((1 + phones.numbers[name] for name in word_separators(phones)), 0)
    arcs = [
        make_arcs(0, boundary, 0, 1),
        make_arcs(separator, boundary, 0, 1),
        make_arcs(own, own, 0, 1),
    ]
    sources = np.append(0, np.ones(1 + len(own), int))
    joiner = FlatFst.from_arrays(np.zeros(2), sources, np.concatenate(arcs), by="output")
    return FlatFst.from_fst(joiner.to_fst() @ tokens.to_fst())


def _ctc_topology(tokens: FlatFst, blank: int) -> FlatFst:
    """Returns CTC's usual topology for the tokens that are used, with a state for each."""
    labels = np.append(blank + 1, np.setdiff1d(tokens.arcs["input"], [0, blank + 1]))
    sources, targets = np.divmod(np.arange(len(labels) ** 2), len(labels))
    written = labels[targets] * ((targets > 0) & (targets != sources))
    arcs = make_arcs(labels[targets], written, 0, targets)
    return FlatFst.from_arrays(np.zeros(len(labels)), sources, arcs, by="output")
