"""From whatever a user calls a grammar to G. A reader is imported when its format is met."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from wfst_asr.default_data import DEFAULT
from wfst_asr.encodings import text_encoding
from wfst_asr.errors import InputError, Place
from wfst_asr.files import PathLike, read_bytes
from wfst_asr.fst.flat import FST_MAGIC
from wfst_asr.grammar.context import Context
from wfst_asr.grammar.foreign import refuse_foreign
from wfst_asr.grammar.formats.detect import JSON_PHRASES, format_of
from wfst_asr.grammar.formats.encoding import decode_grammar
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.ngram.signatures import TRIE_MAGIC
from wfst_asr.grammar.tree import Ref, RuleSet
from wfst_asr.grammar.values.builtins import PREFIX
from wfst_asr.grammar.yaml_data import expect, json_value, read_yaml

if TYPE_CHECKING:
    from pywrapfst import Fst

    from wfst_asr.grammar.formats.openfst import Machine
else:  # for tools that evaluate annotations
    Fst = Machine = Any

GrammarSource: TypeAlias = PathLike | Sequence[str] | Mapping[str, Any] | Grammar | Fst | Machine

_TEXT = "grammar"  # the source of what comes from no file


def load_grammar(
    source: GrammarSource,
    *,
    encoding: str | None = None,
    context: Context | None = None,
    files: bool = True,
) -> Grammar:
    """Compiles a grammar or n-gram file, the text of one, a list of phrases, or a machine.

    It also takes Home Assistant's intents as a folder or a dict, and the name `builtin:NAME`.

    Args:
        encoding: that of the files which are not in Unicode, such as "cp1251".
        context: for Home Assistant's intents, what is known already, such as `{"area": "hall"}`.
        files: False reads no file. A string is then always a grammar's text, and a path, an
            import or a reference to another file is refused. It suits text from strangers.
    """
    context = json_value(expect(context, Mapping, "it", Place("context")), Place("context"))
    try:
        with text_encoding(encoding):
            found = _load(source, context, files)
    except RecursionError:
        name = source if isinstance(source, os.PathLike) or _is_path(source, files) else _TEXT
        raise InputError(f"{name}: the rules nest too deep; flatten them") from None
    if isinstance(found, Grammar):
        return found
    from wfst_asr.grammar.compiled import compiled

    return compiled(found, keep=isinstance(source, os.PathLike) or _is_path(source, files))


def _is_path(source: object, files: bool) -> bool:
    if not (files and isinstance(source, str)):
        return False
    is_text = "\n" in source or source.lstrip().startswith(("#JSGF", "<", '{"'))
    return not (is_text or re.match(JSON_PHRASES, source))


def _load(source: GrammarSource, context: Context, files: bool) -> Grammar | RuleSet:
    if isinstance(source, Grammar):
        return source
    if not isinstance(source, str | os.PathLike):
        return _from_object(source, context)
    if isinstance(source, str) and (builtin := re.fullmatch(r"builtin:((\w+)\S*)", source)):
        rule = Ref(PREFIX + builtin[1], Place(source))
        return RuleSet(builtin[2], source, {builtin[2]: rule}, [builtin[2]])
    if isinstance(source, str) and not _is_path(source, files):
        name = "phrases" if re.match(JSON_PHRASES, source) else _TEXT
        return _from_text(source.encode(errors="replace"), name, context, files)
    if not files:
        raise InputError(f"{source}: no file is read here; give the grammar's text")
    if source == DEFAULT:
        from wfst_asr.grammar.ngram.language_model import load_language_model

        return load_language_model(DEFAULT)
    if source and os.path.isdir(source):
        from wfst_asr.grammar.formats.folders import read_folder

        return read_folder(Path(source), context)
    data = read_bytes(source)
    if data.startswith(FST_MAGIC):
        from wfst_asr.grammar.formats.openfst import read_binary

        return read_binary(data, Path(source))
    if data.startswith(TRIE_MAGIC):
        from wfst_asr.grammar.ngram.language_model import from_bytes

        return from_bytes(data, str(source))
    return _from_text(data, str(source), context, files)


def _from_object(source: object, context: Context) -> Grammar | RuleSet:
    if isinstance(source, list | tuple) and all(isinstance(item, str) for item in source):
        from wfst_asr.grammar.phrases import phrase_grammar

        place = Place("phrases")
        return phrase_grammar("phrases", "phrases", ((place, phrase) for phrase in source))
    import pywrapfst

    from wfst_asr.grammar.formats import hassil, openfst

    if isinstance(source, pywrapfst.Fst):
        return openfst.from_fst(source, "fst")
    if isinstance(source, openfst.Machine):
        return openfst.from_machine(source)
    if isinstance(source, Mapping):
        return hassil.read_hassil(source, "intents", _TEXT, context)
    raise InputError(f"a {type(source).__name__} is no grammar; give a path, phrases or an FST")


def _from_text(data: bytes, source: str, context: Context, files: bool) -> Grammar | RuleSet:
    refuse_foreign(data, source)
    text, name = decode_grammar(data, source), Path(source).stem
    match format_of(text, source):
        case "arpa":
            from wfst_asr.grammar.ngram.language_model import from_bytes

            return from_bytes(data, source)
        case "vosk":
            from wfst_asr.grammar.phrases import json_phrases, phrase_grammar

            return phrase_grammar(name, source, json_phrases(text, source))
        case "openfst":
            from wfst_asr.grammar.formats.openfst import read_text_fst

            return read_text_fst(text, Path(source), files)
        case "srgs":
            from wfst_asr.grammar.formats.srgs import read_srgs

            return read_srgs(text, source, files)
        case "sapi5":
            from wfst_asr.grammar.formats.sapi_xml import read_sapi_xml

            return read_sapi_xml(text, source)
        case "sapi":
            from wfst_asr.grammar.formats.sapi import read_sapi

            return read_sapi(text, source)
        case "fsg":
            from wfst_asr.grammar.formats.fsg import read_fsg

            return read_fsg(text, source)
        case "jsgf":
            from wfst_asr.grammar.formats.jsgf import read_jsgf

            return read_jsgf(text, source, files)
        case "data":
            from wfst_asr.grammar.formats.hassil import read_hassil

            return read_hassil(read_yaml(text, source), name, source, context)
        case "rhasspy":
            from wfst_asr.grammar.formats.rhasspy import read_rhasspy

            slots = Path(source).parent / "slots" if files else None
            return read_rhasspy([(source, text)], source, slots)
    from wfst_asr.grammar.lists import phrase_lines
    from wfst_asr.grammar.phrases import phrase_grammar

    return phrase_grammar(name, source, phrase_lines(text, source))
