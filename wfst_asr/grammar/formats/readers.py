"""The table of grammar formats. A reader's module is imported when its format is first met."""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.semantics.context import Context
from wfst_asr.grammar.tree import RuleSet


@dataclass(frozen=True)
class GrammarFile:
    """What a reader is given. With `files` off, it must open no other file."""

    source: str
    data: bytes = b""
    text: str = ""
    context: Context = field(default_factory=dict)
    files: bool = True

    @property
    def path(self) -> Path:
        return Path(self.source)


class Reader(NamedTuple):
    """`call` takes the imported `module` and the file. The `suffixes` name the format."""

    module: str
    call: Callable[[Any, GrammarFile], Grammar | RuleSet]
    suffixes: str = ""


READERS = {
    "jsgf": Reader(".jsgf", lambda m, f: m.read_jsgf(f.text, f.source, f.files), ".gram .jsgf"),
    "srgs": Reader(
        ".srgs", lambda m, f: m.read_srgs(f.text, f.source, f.files), ".grxml .xml .abnf"
    ),
    "sapi": Reader(".sapi", lambda m, f: m.read_sapi(f.text, f.source), ".sgf .cfg"),
    "sapi5": Reader(".sapi_xml", lambda m, f: m.read_sapi_xml(f.text, f.source)),
    "fsg": Reader(".fsg", lambda m, f: m.read_fsg(f.text, f.source), ".fsg"),
    "data": Reader(
        ".hassil", lambda m, f: m.read_text(f.text, f.source, f.context), ".yaml .yml .json"
    ),
    "rhasspy": Reader(".rhasspy", lambda m, f: m.read_ini(f.text, f.source, f.files), ".ini .toml"),
    "folder": Reader(".folders", lambda m, f: m.read_folder(f.path, f.context)),
    "phrases": Reader(".phrases", lambda m, f: m.read_lines(f.text, f.source)),
    "vosk": Reader(".phrases", lambda m, f: m.read_json(f.text, f.source)),
    "openfst": Reader(
        ".openfst", lambda m, f: m.read_text_fst(f.text, f.path, f.files), ".fst .att"
    ),
    "binary fst": Reader(".openfst", lambda m, f: m.read_binary(f.data, f.path)),
    "arpa": Reader(
        "...lm.language_model", lambda m, f: m.from_bytes(f.data, f.source), ".arpa .lm"
    ),
    "en-us": Reader("...lm.language_model", lambda m, f: m.load_language_model(f.source)),
}


def read(form: str, file: GrammarFile) -> Grammar | RuleSet:
    """Returns what the reader of this format makes of the file."""
    reader = READERS[form]
    return reader.call(import_module(reader.module, __package__), file)
