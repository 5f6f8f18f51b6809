"""A folder as one grammar: Home Assistant's YAML files, or a Rhasspy profile."""

from pathlib import Path
from typing import Any

from wfst_asr.errors import InputError
from wfst_asr.grammar.formats.hassil import merged, read_hassil
from wfst_asr.grammar.formats.rhasspy import read_rhasspy
from wfst_asr.grammar.semantics.context import Context
from wfst_asr.grammar.tree import MAX_FILES, RuleSet
from wfst_asr.grammar.yaml_data import read_typed
from wfst_asr.util.files import read_text, reading


def read_folder(folder: Path, context: Context) -> RuleSet:
    """A profile has sentences.ini or intents/*.ini. YAML files may lie at any depth."""
    if paths := _files(folder, "sentences.ini", "intents/**/*.ini"):
        texts = [(str(path), read_text(path)) for path in paths]
        return read_rhasspy(texts, str(folder), folder / "slots")
    if documents := yaml_documents(folder):
        return read_hassil(merged(documents), folder.resolve().name, str(folder), context)
    raise InputError(
        f"{folder}: this is a folder with no .yaml file and no sentences.ini; name a grammar file"
    )


def yaml_documents(folder: Path) -> list[tuple[str, Any]]:
    """Returns the name and the content of each YAML file, at any depth."""
    paths = map(str, _files(folder, "**/*.yaml", "**/*.yml"))
    return [(path, read_typed(read_text(path), path)) for path in paths]


def _files(folder: Path, *patterns: str) -> list[Path]:
    """Hidden files, such as the ._ copies that macOS leaves, are passed over."""
    with reading(folder):
        found = [path for pattern in patterns for path in sorted(folder.glob(pattern))]
    found = [p for p in found if not any(s[0] == "." for s in p.relative_to(folder).parts)]
    if len(found) > MAX_FILES:
        raise InputError(f"{folder}: it has over {MAX_FILES} grammar files; name one language's")
    return found
