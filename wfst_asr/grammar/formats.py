"""Telling grammar formats apart."""

import os
from pathlib import Path
from typing import TypeAlias

import pywrapfst

from wfst_asr.errors import InputError
from wfst_asr.files import PathLike, decode_text, read_bytes
from wfst_asr.fst.flat import FST_MAGIC
from wfst_asr.grammar import openfst
from wfst_asr.grammar.compiler import compile_rules
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.jsgf import read_jsgf

GrammarSource: TypeAlias = PathLike | Grammar | pywrapfst.Fst | openfst.Machine


def load_grammar(source: GrammarSource) -> Grammar:
    """Compiles a grammar file, the text of one, a pynini FST or a `Machine`."""
    if isinstance(source, Grammar):
        return source
    if isinstance(source, pywrapfst.Fst):
        return openfst.from_fst(source, "fst")
    if isinstance(source, str) and ("\n" in source or source.lstrip().startswith("#JSGF")):
        return _from_text(source, "grammar")
    if isinstance(source, str | os.PathLike):
        data = read_bytes(source)
        if data.startswith(FST_MAGIC):
            return openfst.read_binary(data, Path(source))
        return _from_text(decode_text(data, str(source)), str(source))
    if isinstance(source, openfst.Machine):
        return openfst.from_machine(source)
    raise InputError(f"a {type(source).__name__} is no grammar; give a path or a pynini.Fst")


def _from_text(text: str, source: str) -> Grammar:
    if not text.strip():
        raise InputError(f"{source}: the file is empty; write a rule such as 'public <a> = hello;'")
    return compile_rules(read_jsgf(text, source))
