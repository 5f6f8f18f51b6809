"""A list of phrases as a grammar."""

import json

from wfst_asr.errors import Place
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.lists import Phrases, PhraseTree


def phrase_grammar(name: str, source: str, phrases: Phrases) -> Grammar:
    """All phrases are equally likely. Blank ones and repeats are left out."""
    built = PhraseTree(name, source, phrases)
    grammar = Grammar(name, source, built.symbols, built.machines, built.places)
    grammar.phrases = built.phrases
    return grammar


def json_phrases(text: str, source: str) -> Phrases:
    """Vosk's form: a JSON list of strings."""
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Place(source, getattr(error, "lineno", 0)).error(
            f"not valid JSON ({getattr(error, 'msg', 'too deep or too long')}); write the "
            'phrases as in ["yes", "no thanks", "[unk]"]'
        ) from None
    if not values or not all(isinstance(value, str) for value in values):
        raise Place(source).error("a list of phrases needs one or more, each in double quotes")
    return [(Place(source), value) for value in values]
