"""The words by which Kaldi, Sphinx and Vosk write unknown speech, noise and silence."""

import re
from enum import Enum

from wfst_asr.grammar.markers import WILDCARD

_MARKED = re.compile(
    r"\[([^\[\]]+)\]|<([^<>]+)>|\{([^{}]+)\}|\+\+([^+]+)\+\+|!(sil)", re.IGNORECASE
)


class Filler(Enum):
    """Each with the names that it has between its brackets."""

    ANY = "unk oov"
    SILENCE = "sil silence s /s"
    VOICE = "spn speech spoken_noise vocalized_noise laughter laugh cough breath smack uh um"
    NOISE = "nsn noise garbage"


_FILLERS = {name: filler for filler in Filler for name in filler.value.split()}


def marked_name(word: str) -> str | None:
    """What stands in `[...]`, `<...>`, `{...}` or `++...++`, in lower case."""
    found = word[:1] in "[<{+!" and _MARKED.fullmatch(word)
    return found[found.lastindex or 0].lower().replace("-", "_") if found else None


def filler_of(word: str) -> Filler | None:
    """Other words in brackets are words, as in "lamp [old]"; Sphinx's `++...++` never are."""
    if word == WILDCARD:
        return Filler.ANY
    if (name := marked_name(word)) is None or (name == "s" and word[0] != "<"):
        return None
    return _FILLERS.get(name) or (Filler.NOISE if word[0] == "+" else None)


def is_wildcard(word: str) -> bool:
    return filler_of(word) is Filler.ANY
