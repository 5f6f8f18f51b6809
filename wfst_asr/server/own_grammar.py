"""One client's grammar, in a decoding process that serves no other client."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from logging.handlers import BufferingHandler

from wfst_asr.errors import log
from wfst_asr.grammar.formats.load import load_grammar
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.server.grammars import needs_guesses, phrase_loop
from wfst_asr.server.worker import Worker

CLIENT_SOURCE = "grammar"  # what errors call a client's text

# Work that is slow the first time, and whose results are then found in the disk cache.
Preparation = Callable[[Worker], None]
_notes = BufferingHandler(100)


def compile_own(worker: Worker, source: str | Sequence[str]) -> list[Preparation]:
    """Compiles a grammar's text, or phrases, and returns what else they need."""
    log.handlers, log.propagate = [_notes], False
    if isinstance(source, str):
        language = worker.base.engine.language
        own = worker.own = load_grammar(source, encoding="utf-8", files=False, language=language)
    else:
        own = worker.own = phrase_loop(source)
    needs: dict[Preparation, bool] = {
        learn_spelling: needs_guesses(worker.base, own.words),
        load_dictation: own.has_dictation and not worker.base.graph.free_speech.loaded,
    }
    return [preparation for preparation, is_needed in needs.items() if is_needed]


def adopt_own(worker: Worker) -> list[str]:
    """Listens for what was compiled from now on, and returns the warnings."""
    assert worker.own
    worker.base.pronouncer.guessed.clear()  # so that each guess is reported
    _listen_only_for(worker, worker.own)
    return [note.getMessage() for note in _notes.buffer if note.levelno > logging.INFO]


def learn_spelling(worker: Worker) -> None:
    worker.base.pronouncer.pronounce("zorblatt")


def load_dictation(worker: Worker) -> None:
    _listen_only_for(worker, load_grammar("builtin:dictation"))


def _listen_only_for(worker: Worker, grammar: Grammar) -> None:
    """The server's lists are not a client's to hear, but its model of free speech is."""
    worker.pipeline = replace(worker.base, graph=worker.base.graph.for_task(grammar))
    worker.pipeline.graph.tied_states()
