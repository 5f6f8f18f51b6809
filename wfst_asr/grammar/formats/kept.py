"""Recent grammars by their source, so that a turn which comes again compiles nothing."""

import os
from collections import OrderedDict
from collections.abc import Hashable, Mapping

from wfst_asr.grammar.formats.load import GrammarSource, load_grammar
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.util.files import Stamps, noting_stamps, stamps_of
from wfst_asr.util.sharing import Lock

_KEPT = 64


class KeptGrammars:
    """A grammar is compiled again if any file that it was read from has changed."""

    def __init__(self, encoding: str | None, language: str | None) -> None:
        self._encoding, self._language, self._lock = encoding, language, Lock()
        self._kept: OrderedDict[Hashable, tuple[Grammar, Stamps, object]] = OrderedDict()

    def load(self, source: GrammarSource) -> Grammar:
        """Returns what `load_grammar` does, and the same object for the same source."""
        if isinstance(source, Grammar):
            return source
        key = _key(source)
        with self._lock:
            kept = self._kept.get(key)
            if kept is None or stamps_of(kept[1]) != kept[1]:
                with noting_stamps(stamps := Stamps()):
                    grammar = load_grammar(source, encoding=self._encoding, language=self._language)
                kept = self._kept[key] = grammar, stamps, source  # so that its id stays its own
                if len(self._kept) > _KEPT:
                    self._kept.popitem(last=False)
            self._kept.move_to_end(key)
            return kept[0]


def _key(source: object) -> Hashable:
    if isinstance(source, str | os.PathLike):
        return os.getcwd(), isinstance(source, str), os.fspath(source)
    if isinstance(source, list | tuple | Mapping):
        return repr(source)
    return write() if (write := getattr(source, "write_to_string", None)) else id(source)
