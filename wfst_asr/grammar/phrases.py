"""A list of phrases as a grammar."""

from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.lists import Phrases, PhraseTree


def phrase_grammar(name: str, source: str, phrases: Phrases) -> Grammar:
    """All phrases are equally likely. Blank ones and repeats are left out."""
    built = PhraseTree(name, source, phrases)
    return Grammar(name, source, built.symbols, built.machines, built.places)
