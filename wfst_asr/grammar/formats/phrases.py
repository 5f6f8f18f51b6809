"""Lists of phrases: one a line, or in JSON as Vosk takes them."""

from pathlib import Path

from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.lists import phrase_lines, without_thresholds
from wfst_asr.grammar.phrases import json_phrases, phrase_grammar


def read_lines(text: str, source: str) -> Grammar:
    return phrase_grammar(Path(source).stem, source, without_thresholds(phrase_lines(text, source)))


def read_json(text: str, source: str) -> Grammar:
    return phrase_grammar(Path(source).stem, source, json_phrases(text, source))
