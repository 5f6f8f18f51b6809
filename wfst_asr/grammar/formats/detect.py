"""Telling the formats of text apart: by their content, or else by the file's suffix."""

import os
import re
from pathlib import Path

from wfst_asr.errors import InputError
from wfst_asr.grammar.fillers import filler_of
from wfst_asr.grammar.formats.readers import READERS
from wfst_asr.grammar.formats.signatures import DATA_LINE

# Patterns stay strings, which are compiled when they are first tried. Few are, for most files.
INI_SECTION = r"\[([^\[\]|]+)\]\s*(?:[#;].*)?"
JSON_PHRASES = r'\s*\[\s*("|\]\s*\Z)'  # how Vosk's list begins
_SAPI = r"(?im)^[ \t]*\[\s*(grammar|<start>)\s*\]"
_FSG = r"(?m)^[ \t]*FSG_BEGIN\b"
_ABNF = r"\s*#ABNF|[^=]*;\s*(public\s+)?\$\w+\s*="
_XML = r"""(?xsi)\s*<(?: [?!] | (?:\w+:)?grammar[\s>] | [\w:.-]+(?:\s+[\w:.-]+\s*=\s*["']|\s*/>)
    | (?!s>)([\w:.-]+)>.*</\1>\s*\Z )"""
_XML_ROOT = r"(?s)<!--.*?(?:-->|\Z)|<([\w:.-]+)([^<>]*)"
_JSON = r"""\s*(\{\s*["}]|\[\s*(["{\]]|\[|-?[\d.]+\s*[,\]]))"""
_HASSIL = r"""(?m)^["']?(intents|lists|expansion_rules|skip_words|responses|settings)["']?:(\s|$)"""
_YAML_LINE = r"""---|%YAML.*|-(\s.*)?|("[^"]*"|[\w.-]+):(\s.*)?"""
# A file with one of these suffixes is never taken for a list of phrases.
_SUFFIXES = {suffix: name for name, r in READERS.items() for suffix in r.suffixes.split()}


def format_of(text: str, source: str, files: bool = True) -> str:
    """The name of a format. "data" is YAML or JSON. Without `files`, no other file counts."""
    if not text.strip():
        raise InputError(f"{source}: the file is empty; write a grammar, or one phrase a line")
    named = _SUFFIXES.get(Path(source.removesuffix(".gz")).suffix.lower())
    if text.lstrip().startswith("#JSGF"):
        return "jsgf"
    if re.match(JSON_PHRASES, text):
        return "vosk"
    if re.match(_XML, text):
        return _xml_format(text)
    if named == "data":
        return named
    # Looking for a sign first spares a long list of phrases the patterns, which are slow.
    if named != "rhasspy" and ("=" in text or "#" in text) and re.match(_ABNF, text):
        return "srgs"
    for name, sign, pattern in (
        ("arpa", "\\", DATA_LINE),
        ("sapi", "[", _SAPI),
        ("fsg", "_", _FSG),
    ):
        if sign in text and re.search(pattern, text):
            return name
    if named:
        return named
    if re.match(_JSON, text) or (":" in text and re.search(_HASSIL, text)) or _is_yaml(text):
        return "data"
    if _is_ini(text):
        return "rhasspy"
    if re.match(r"(?i)\s*#JSGF", text) or ("=" in text and re.search(r"<[^<>\n]+>\s*=", text)):
        return "jsgf"
    return "openfst" if _is_text_fst(text, source, files) else "phrases"


def _xml_format(text: str) -> str:
    """SRGS's root is in lower case and has a namespace; SAPI's has neither as a rule."""
    name, attributes = next((m.groups() for m in re.finditer(_XML_ROOT, text) if m[1]), ("", ""))
    is_sapi = name != "grammar" or re.search(r"\b(langid|toplevel)\s*=", text, re.IGNORECASE)
    return (
        "sapi5"
        if name.lower() == "grammar" and is_sapi and "w3.org/2001/06" not in attributes
        else "srgs"
    )


def _lines(text: str) -> list[str]:
    return [line for line in map(str.strip, text.split("\n")) if line and line[0] not in "#;"]


def _is_yaml(text: str) -> bool:
    """One phrase may have a colon, so it takes more than half of several lines."""
    lines = _lines(text) if ":" in text or "-" in text or "%" in text else []
    like = sum(
        bool(re.fullmatch(_YAML_LINE, line)) for line in lines if line[0] in "-%" or ":" in line
    )
    return like > max(1, len(lines) / 2) or lines[:1] == ["---"]


def _is_text_fst(text: str, source: str, files: bool) -> bool:
    """Whether all lines are arcs or final states, and they are not just a list of numbers."""
    if not text.lstrip()[0].isdecimal():
        return False
    lines = [line.split() for line in text.split("\n") if line.strip()]
    numbered = all(field.isdecimal() for f in lines for field in f[: 2 if len(f) > 2 else 1])
    if not (numbered and {len(f) > 2 for f in lines} == {True, False}) or max(map(len, lines)) > 5:
        return False
    arcs, start = [fields for fields in lines if len(fields) > 2], lines[0][0]
    following: dict[str, list[str]] = {}
    for state, target, *_ in arcs:
        following.setdefault(state, []).append(target)
    reached, pending = {start}, [start]
    while pending:
        pending += (new := set(following.get(pending.pop(), ())) - reached)
        reached |= new
    accepts = any(fields[0] in reached for fields in lines if len(fields) <= 2)
    is_connected = {fields[0] for fields in lines} <= reached
    if not all(fields[2].isdecimal() for fields in arcs):
        return start == "0" or (accepts and (is_connected or "\t" in text))
    if files and os.path.exists(Path(source).with_name("words.txt")):
        return accepts
    # With numbers for words, it must look as OpenFst's tools write it: states 0, 1, 2...
    is_dense = is_connected and reached == set(map(str, range(len(reached))))
    return accepts and is_dense and (start == "0" or "\t" in text)


def _is_ini(text: str) -> bool:
    lines = _lines(text) if "[" in text else []
    section = re.fullmatch(INI_SECTION, lines[0]) if len(lines) > 1 and lines[0][0] == "[" else None
    return section is not None and not filler_of(lines[0])
