"""Typed sentences in a decoding process."""

from functools import lru_cache

from wfst_asr.grammar.markers import UNKNOWN
from wfst_asr.grammar.semantics.meaning import Parse
from wfst_asr.grammar.sentences import Matcher
from wfst_asr.network.graph import Graph
from wfst_asr.server.worker import Worker


def parse_sentence(worker: Worker, sentence: str) -> Parse | None:
    matcher = _matcher(worker.pipeline.graph)
    return matcher.parse(sentence) if matcher else None


@lru_cache(1)
def _matcher(graph: Graph) -> Matcher | None:
    """An n-gram model would take any sentence, and give it no meaning."""
    closed = {name: g for name, g in graph.grammars.items() if UNKNOWN not in g.lists}
    return Matcher(closed, graph.lists, graph.off) if closed else None
