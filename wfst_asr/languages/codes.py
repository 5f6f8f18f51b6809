"""From a code such as `de-CH` to its language."""

import re

from wfst_asr.errors import InputError
from wfst_asr.languages.english import English
from wfst_asr.languages.language import Language

ENGLISH, UNKNOWN_LANGUAGE = English("en"), Language()


def is_code(text: object) -> bool:
    return isinstance(text, str) and bool(re.fullmatch(r"[A-Za-z]{2,3}([-_]\w{1,8}){0,4}", text))


def language_of(code: str | None) -> Language:
    """Returns the language with this BCP 47 code. No code stands for an unknown language."""
    if code is None or code == "":
        return UNKNOWN_LANGUAGE
    if not is_code(code):
        raise InputError(f"{code!r} is no language code; give one such as de, fr-CH or zh-CN")
    language = Language(code)
    return English(code) if language.family in ("en", "eng") else language
