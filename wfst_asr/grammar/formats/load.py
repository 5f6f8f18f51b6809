"""Telling grammar formats apart, by their content."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import pywrapfst

from wfst_asr.default_data import DEFAULT
from wfst_asr.encodings import text_encoding
from wfst_asr.errors import InputError, Place
from wfst_asr.files import PathLike, read_bytes
from wfst_asr.fst.flat import FST_MAGIC
from wfst_asr.grammar.compiler import compile_rules
from wfst_asr.grammar.foreign import refuse_foreign
from wfst_asr.grammar.formats import openfst
from wfst_asr.grammar.formats.encoding import decode_grammar
from wfst_asr.grammar.formats.fsg import read_fsg
from wfst_asr.grammar.formats.jsgf import read_jsgf
from wfst_asr.grammar.formats.sapi import read_sapi
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.lists import phrase_lines
from wfst_asr.grammar.ngram import arpa, language_model
from wfst_asr.grammar.phrases import JSON_PHRASES, json_phrases, phrase_grammar

GrammarSource: TypeAlias = PathLike | Sequence[str] | Grammar | pywrapfst.Fst | openfst.Machine

_SAPI = re.compile(r"^[ \t]*\[\s*(grammar|<start>)\s*\]", re.IGNORECASE | re.MULTILINE)
_FSG = re.compile(r"^[ \t]*FSG_BEGIN\b", re.MULTILINE)
_SRGS = re.compile(r"\s*(#ABNF|<[?!]|<(\w+:)?grammar\s)|[^=]*;\s*(public\s+)?\$\w+\s*=")
_JSGF = re.compile(r"\A\s*#JSGF|<[^<>\n]+>\s*=", re.IGNORECASE)
# A file with one of these suffixes is never taken for a list of phrases.
_SUFFIXES = {
    ".gram": "jsgf", ".jsgf": "jsgf", ".grxml": "srgs", ".xml": "srgs", ".abnf": "srgs",
    ".sgf": "sapi", ".cfg": "sapi", ".fsg": "fsg", ".arpa": "arpa", ".lm": "arpa",
    ".fst": "openfst", ".att": "openfst",
}  # fmt: skip


def load_grammar(source: GrammarSource, *, encoding: str | None = None) -> Grammar:
    """Compiles a grammar or n-gram file, the text of one, a list of phrases, or a machine.

    `encoding` is that of the files which are not in Unicode, such as "cp1251".
    """
    with text_encoding(encoding):
        return _load(source)


def _load(source: GrammarSource) -> Grammar:
    if isinstance(source, Grammar):
        return source
    if isinstance(source, pywrapfst.Fst):
        return openfst.from_fst(source, "fst")
    if isinstance(source, openfst.Machine):
        return openfst.from_machine(source)
    if source == DEFAULT:
        return language_model.load_language_model(DEFAULT)
    if isinstance(source, str) and JSON_PHRASES.match(source):
        return phrase_grammar("phrases", "phrases", json_phrases(source, "phrases"))
    if isinstance(source, str) and ("\n" in source or source.lstrip().startswith(("#JSGF", "<"))):
        return _from_bytes(source.encode(), "grammar")
    if isinstance(source, str | os.PathLike):
        return _from_bytes(read_bytes(source), str(source))
    if isinstance(source, list | tuple) and all(isinstance(item, str) for item in source):
        return phrase_grammar("phrases", "phrases", [(Place("phrases"), p) for p in source])
    raise InputError(f"a {type(source).__name__} is no grammar; give a path, phrases or an FST")


def _from_bytes(data: bytes, source: str) -> Grammar:
    if data.startswith(FST_MAGIC):
        return openfst.read_binary(data, Path(source))
    refuse_foreign(data, source)
    text = "" if data.startswith(arpa.TRIE_MAGIC) else decode_grammar(data, source)
    match "arpa" if data.startswith(arpa.TRIE_MAGIC) else _format_of(text, source):
        case "arpa":
            return language_model.from_bytes(data, source)
        case "vosk":
            return phrase_grammar(Path(source).stem, source, json_phrases(text, source))
        case "openfst":
            return openfst.read_text_fst(text, Path(source))
        case "srgs":
            from wfst_asr.grammar.formats.srgs import read_srgs  # XML is slow to import

            return compile_rules(read_srgs(text, source))
        case "sapi":
            return compile_rules(read_sapi(text, source))
        case "fsg":
            return compile_rules(read_fsg(text, source))
        case "jsgf":
            return compile_rules(read_jsgf(text, source))
    return phrase_grammar(Path(source).stem, source, phrase_lines(text, source))


def _format_of(text: str, source: str) -> str:
    if not text.strip():
        raise InputError(f"{source}: the file is empty; write a grammar, or one phrase a line")
    if text.lstrip().startswith("#JSGF"):
        return "jsgf"
    if JSON_PHRASES.match(text):
        return "vosk"
    if _SRGS.match(text):
        return "srgs"
    for name, pattern in (("arpa", arpa.DATA_LINE), ("sapi", _SAPI), ("fsg", _FSG)):
        if pattern.search(text):
            return name
    if suffix := _SUFFIXES.get(Path(source.removesuffix(".gz")).suffix.lower()):
        return suffix
    return "jsgf" if _JSGF.search(text) else "openfst" if openfst.is_text_fst(text) else "phrases"
