"""A folder as one grammar: Home Assistant's YAML files, or a Rhasspy profile."""

from pathlib import Path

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
    if paths := _files(folder, "**/*.yaml", "**/*.yml"):
        data = merged((str(path), read_typed(read_text(path), str(path))) for path in paths)
        return read_hassil(data, folder.resolve().name, str(folder), context)
    raise InputError(
        f"{folder}: this is a folder with no .yaml file and no sentences.ini; name a grammar file"
    )


def _files(folder: Path, *patterns: str) -> list[Path]:
    """Hidden files, such as the ._ copies that macOS leaves, are passed over."""
    with reading(folder):
        found = [path for pattern in patterns for path in sorted(folder.glob(pattern))]
    found = [p for p in found if not any(s[0] == "." for s in p.relative_to(folder).parts)]
    if len(found) > MAX_FILES:
        raise InputError(f"{folder}: it has over {MAX_FILES} grammar files; name one language's")
    return found
