"""From whatever a user calls a grammar to G."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from wfst_asr.errors import InputError, Place
from wfst_asr.fst.flat import FST_MAGIC
from wfst_asr.fst.machine import Machine
from wfst_asr.grammar.formats.detect import JSON_PHRASES, format_of
from wfst_asr.grammar.formats.encoding import decode_grammar
from wfst_asr.grammar.formats.foreign import refuse_foreign
from wfst_asr.grammar.formats.readers import GrammarFile, read
from wfst_asr.grammar.formats.signatures import TRIE_MAGIC
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.semantics.builtins import PREFIX, as_whole_answer, builtin_name
from wfst_asr.grammar.semantics.context import Context
from wfst_asr.grammar.tree import Ref, RuleSet
from wfst_asr.grammar.yaml_data import expect, json_value
from wfst_asr.languages.codes import is_code, language_of
from wfst_asr.util.default_data import DEFAULT
from wfst_asr.util.encodings import text_encoding
from wfst_asr.util.extras import installed
from wfst_asr.util.files import PathLike, read_bytes

if TYPE_CHECKING:
    from pywrapfst import Fst

    from wfst_asr.fst.composition import Composition
else:  # for tools that evaluate annotations
    Fst = Composition = Any

GrammarSource: TypeAlias = (
    PathLike | Sequence[str] | Mapping[str, Any] | Grammar | Fst | Machine | Composition
)

_TEXT = "grammar"  # the source of what comes from no file


def load_grammar(
    source: GrammarSource | None = None,
    *,
    encoding: str | None = None,
    context: Context | None = None,
    files: bool = True,
    language: str | None = None,
    home_assistant: str | None = None,
) -> Grammar:
    """Compiles a grammar or n-gram file, the text of one, a list of phrases, or a machine.

    It also takes Home Assistant's intents as a folder or a dict, and the name `builtin:NAME`.

    Args:
        encoding: that of the files which are not in Unicode, such as "cp1251".
        context: for Home Assistant's intents, what is known already, such as `{"area": "hall"}`.
        files: False reads no file. A string is then always a grammar's text, and a path, an
            import or a reference to another file is refused. It suits text from strangers.
        language: the code of the language of its built-in rules and ranges, such as "de". By
            default it is the one that the grammar declares, or else English.
        home_assistant: a language whose built-in intents to load. `source` then has your own
            sentences, if any, which are merged over those: YAML files, folders or dicts.
    """
    context = json_value(expect(context, Mapping, "it", Place("context")), Place("context"))
    code = language_of(language).code
    try:
        with text_encoding(encoding):
            if home_assistant:
                from wfst_asr.grammar.formats.home_assistant import read_intents

                found: Grammar | RuleSet = read_intents(home_assistant, source, context)
            else:
                found = _load(source, context, files, code)
    except RecursionError:
        name = source if isinstance(source, os.PathLike) or _is_path(source, files) else _TEXT
        raise InputError(f"{name}: the rules nest too deep; flatten them") from None
    if isinstance(found, Grammar):
        return found
    found.language = code or (found.language if is_code(found.language) else "")
    from wfst_asr.grammar.compile.cached import compiled

    is_stored = bool(home_assistant) or isinstance(source, os.PathLike) or _is_path(source, files)
    grammar = compiled(found, keep=is_stored)
    grammar.not_understood = found.not_understood
    return grammar


def _is_path(source: object, files: bool) -> bool:
    if not (files and isinstance(source, str)):
        return False
    is_text = "\n" in source or source.lstrip().startswith(("#JSGF", "<", '{"'))
    return not (is_text or re.match(JSON_PHRASES, source))


def _load(
    source: GrammarSource | None, context: Context, files: bool, language: str
) -> Grammar | RuleSet:
    if isinstance(source, Grammar):
        return source
    if not isinstance(source, str | os.PathLike):
        return _from_object(source, context)
    if isinstance(source, str) and (builtin := builtin_name(source)):
        name, rule = builtin.partition("?")[0], Ref(PREFIX + builtin, Place(source))
        return RuleSet(name, source, {name: as_whole_answer(rule, language)}, [name])
    if isinstance(source, str) and not _is_path(source, files):
        name = "phrases" if re.match(JSON_PHRASES, source) else _TEXT
        return _from_text(source.encode(errors="replace"), name, context, files)
    if not files:
        raise InputError(f"{source}: no file is read here; give the grammar's text")
    if source == DEFAULT:
        return read("en-us", GrammarFile(DEFAULT))
    if source and os.path.isdir(source):
        return read("folder", GrammarFile(str(source), context=context))
    data = read_bytes(source)
    for name, magic in (("binary fst", FST_MAGIC), ("arpa", TRIE_MAGIC)):
        if data.startswith(magic):
            return read(name, GrammarFile(str(source), data))
    return _from_text(data, str(source), context, files)


def _from_object(source: object, context: Context) -> Grammar | RuleSet:
    if isinstance(source, list | tuple) and all(isinstance(item, str) for item in source):
        from wfst_asr.grammar.phrases import phrase_grammar

        place = Place("phrases")
        return phrase_grammar("phrases", "phrases", ((place, phrase) for phrase in source))
    with installed():
        import pywrapfst

    from wfst_asr.fst.composition import Composition, as_transducer
    from wfst_asr.grammar.formats import composed, hassil, openfst

    if isinstance(source, Composition):
        return composed.from_composition(source)
    if isinstance(source, pywrapfst.Fst):
        return openfst.from_fst(source, "fst")
    if isinstance(source, Machine):
        if hasattr(source, "output_symbols"):  # it may write other words than it reads
            alone = as_transducer(source, type(source).__name__)
            return composed.from_composition(Composition([alone]))
        return openfst.from_machine(source)
    if isinstance(source, Mapping):
        return hassil.read_hassil(source, "intents", _TEXT, context)
    raise InputError(f"a {type(source).__name__} is no grammar; give a path, phrases or an FST")


def _from_text(data: bytes, source: str, context: Context, files: bool) -> Grammar | RuleSet:
    refuse_foreign(data, source)
    text = decode_grammar(data, source)
    return read(format_of(text, source, files), GrammarFile(source, data, text, context, files))
