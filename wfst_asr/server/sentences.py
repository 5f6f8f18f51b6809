"""Typed sentences in a decoding process."""

from wfst_asr.grammar.semantics.context import Context
from wfst_asr.grammar.semantics.meaning import Parse
from wfst_asr.server.worker import Worker

_NOT_UNDERSTOOD = "Sorry, I did not understand that"


def parse_sentence(worker: Worker, sentence: str, context: Context) -> Parse | str:
    """Returns the meaning of a sentence, or what to answer if it has none."""
    graph = worker.pipeline.graph
    parse = graph.matcher.parse(sentence, context) if graph.matcher and sentence.strip() else None
    answers = (grammar.not_understood for grammar in graph.grammars.values())
    return parse or next(filter(None, answers), _NOT_UNDERSTOOD)
