"""Telling the formats of text apart: by their content, or else by the file's suffix."""

import re
from pathlib import Path

from wfst_asr.errors import InputError
from wfst_asr.grammar.fillers import filler_of
from wfst_asr.grammar.formats import hassil, openfst, rhasspy
from wfst_asr.grammar.ngram import arpa
from wfst_asr.grammar.phrases import JSON_PHRASES

_SAPI = re.compile(r"^[ \t]*\[\s*(grammar|<start>)\s*\]", re.IGNORECASE | re.MULTILINE)
_FSG = re.compile(r"^[ \t]*FSG_BEGIN\b", re.MULTILINE)
_ABNF = re.compile(r"\s*#ABNF|[^=]*;\s*(public\s+)?\$\w+\s*=")
_JSGF = re.compile(r"\A\s*#JSGF|<[^<>\n]+>\s*=", re.IGNORECASE)
_XML = re.compile(
    r"""\s*<(?: [?!] | (?:\w+:)?grammar[\s>] | [\w:.-]+(?:\s+[\w:.-]+\s*=\s*["']|\s*/>)
    | (?!s>)([\w:.-]+)>.*</\1>\s*\Z )""",
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_XML_ROOT = re.compile(r"<!--.*?(?:-->|\Z)|<([\w:.-]+)([^<>]*)", re.DOTALL)
_JSON = re.compile(r"""\s*(\{\s*["}]|\[\s*(["{\]]|\[|-?[\d.]+\s*[,\]]))""")
_HASSIL = re.compile(rf"""^["']?({"|".join(hassil.SECTIONS)})["']?:(\s|$)""", re.MULTILINE)
_YAML_LINE = re.compile(r"""---|%YAML.*|-(\s.*)?|("[^"]*"|[\w.-]+):(\s.*)?""")
# A file with one of these suffixes is never taken for a list of phrases.
_SUFFIXES = {
    ".gram": "jsgf", ".jsgf": "jsgf", ".grxml": "srgs", ".xml": "srgs", ".abnf": "srgs",
    ".sgf": "sapi", ".cfg": "sapi", ".fsg": "fsg", ".arpa": "arpa", ".lm": "arpa",
    ".fst": "openfst", ".att": "openfst", ".yaml": "data", ".yml": "data", ".json": "data",
    ".ini": "rhasspy", ".toml": "rhasspy",
}  # fmt: skip


def format_of(text: str, source: str) -> str:
    """The name of a format. "data" is YAML or JSON."""
    if not text.strip():
        raise InputError(f"{source}: the file is empty; write a grammar, or one phrase a line")
    named = _SUFFIXES.get(Path(source.removesuffix(".gz")).suffix.lower())
    if text.lstrip().startswith("#JSGF"):
        return "jsgf"
    if JSON_PHRASES.match(text):
        return "vosk"
    if _XML.match(text):
        return _xml_format(text)
    if named == "data":
        return named
    if named != "rhasspy" and _ABNF.match(text):
        return "srgs"
    for name, pattern in (("arpa", arpa.DATA_LINE), ("sapi", _SAPI), ("fsg", _FSG)):
        if pattern.search(text):
            return name
    if named:
        return named
    lines = [line for line in map(str.strip, text.split("\n")) if line and line[0] not in "#;"]
    if _JSON.match(text) or _HASSIL.search(text) or _is_yaml(lines):
        return "data"
    if _is_ini(lines):
        return "rhasspy"
    return "jsgf" if _JSGF.search(text) else "openfst" if openfst.is_text_fst(text) else "phrases"


def _xml_format(text: str) -> str:
    """SRGS's root is in lower case and has a namespace; SAPI's has neither as a rule."""
    name, attributes = next((m.groups() for m in _XML_ROOT.finditer(text) if m[1]), ("", ""))
    is_sapi = name != "grammar" or re.search(r"\b(langid|toplevel)\s*=", text, re.IGNORECASE)
    return (
        "sapi5"
        if name.lower() == "grammar" and is_sapi and "w3.org/2001/06" not in attributes
        else "srgs"
    )


def _is_yaml(lines: list[str]) -> bool:
    """One phrase may have a colon, so it takes more than half of several lines."""
    like = sum(bool(_YAML_LINE.fullmatch(line)) for line in lines)
    return like > max(1, len(lines) / 2) or lines[:1] == ["---"]


def _is_ini(lines: list[str]) -> bool:
    section = rhasspy.SECTION.fullmatch(lines[0]) if len(lines) > 1 and lines[0][0] == "[" else None
    return section is not None and not filler_of(lines[0])
