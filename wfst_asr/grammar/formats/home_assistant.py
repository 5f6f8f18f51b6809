"""Home Assistant's built-in intents, with a user's `custom_sentences` merged over them."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from wfst_asr.errors import InputError
from wfst_asr.grammar.formats import hassil
from wfst_asr.grammar.formats.folders import yaml_documents
from wfst_asr.grammar.semantics.context import Context
from wfst_asr.grammar.tree import RuleSet
from wfst_asr.grammar.yaml_data import read_typed
from wfst_asr.util.extras import needed
from wfst_asr.util.files import read_text


def is_custom(source: str) -> bool:
    """Returns whether a path may hold custom sentences."""
    return os.path.isdir(source) or source.lower().endswith((".yaml", ".yml"))


def read_intents(language: str, custom: Any, context: Context) -> RuleSet:
    """`custom` is None, a YAML file, a folder of them, a dict, or a list of those."""
    package = needed("home_assistant_intents", "--home-assistant", "home-assistant-intents")
    codes = {code.lower(): code for code in package.get_languages()}
    wanted = str(language).lower().replace("_", "-")
    if not (code := codes.get(wanted) or codes.get(wanted.partition("-")[0])):
        raise InputError(
            f"Home Assistant has no language '{language}'; use one of: {' '.join(codes.values())}"
        )
    whole = package.get_intents(code)
    sources = [] if custom is None else custom if isinstance(custom, list | tuple) else [custom]
    if own := hassil.merged(found for source in sources for found in _documents(source, code)):
        if str(own.pop("language", code)).partition("-")[0] != code.partition("-")[0]:
            raise InputError(f"the custom sentences are not in '{code}'; name those that are")
        for block in (block for intent in whole["intents"].values() for block in intent["data"]):
            block["metadata"] = hassil.BUILT_IN
    merged = hassil.merged_over(whole, own)
    return hassil.read_hassil(merged, "home-assistant", f"Home Assistant's {code}", context)


def _documents(source: Any, code: str) -> Iterator[tuple[str, Any]]:
    if isinstance(source, Mapping):
        yield "custom sentences", source
    elif not (isinstance(source, str | os.PathLike) and is_custom(str(source))):
        raise InputError(f"{source!s:.80}: custom sentences must be a .yaml file or a folder")
    elif os.path.isdir(source):
        folders = (Path(source, *inner) for inner in (["custom_sentences", code], [code], []))
        if not (found := yaml_documents(next(filter(Path.is_dir, folders)))):
            raise InputError(f"{source}: this folder has no .yaml file; name custom_sentences")
        yield from found
    else:
        yield str(source), read_typed(read_text(source), str(source))
