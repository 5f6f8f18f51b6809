"""The output symbols of G that are not spoken. Each is `{kind}` or `{kind:text}`.

They are part of the compiled grammar format, which docs/formats.md describes.
"""

import json
import re
from enum import StrEnum
from functools import lru_cache
from typing import Any
from urllib.parse import quote, unquote

from wfst_asr.errors import Place

UNKNOWN = "unk"  # the list that stands for <unk>; words that are added at run time go there
WILDCARD = "..."  # the word that stands for any speech
DICTATION = "builtin.dictation"  # the list that an n-gram model fills
ONE_WORD = "word"  # the condition on that list for a single word


class Kind(StrEnum):
    OPEN = "open"  # a tagged expansion begins
    CLOSE = "close"  # it ends, and its words fill the slot named
    SINCE = "since"  # fills a slot from the last OPEN to here (left recursion)
    UNTIL = "until"  # fills a slot from here to that OPEN's CLOSE (right recursion)
    SET = "set"  # slot=value
    RULE = "rule"  # the top-level rule that this sentence comes from
    GRAMMAR = "grammar"  # calls one of the loaded grammars
    CALL = "call"  # calls a self-embedding rule
    LIST = "list"  # calls a list that is filled at run time
    DEFAULT = "default"  # leads to a list's own entries, until it is filled
    TEXT = "text"  # goes to the result unspoken
    SIGN = "sign"  # a word that is written but not said; it is never stored
    ADD = "add"  # a number that adds to the slot "value"
    BEGIN = "begin"  # a span that has a value begins
    END = "end"  # it ends, with the steps that give its value
    SCRIPT = "script"  # a tag that is ECMAScript
    INTENT = "intent"  # the sentence's intent, with its fixed slots and context
    SKIP = "skip"  # the next word is part of no value
    TURN = "turn"  # one level of a recursive rule with spans begins
    TURNED = "turned"  # it ends
    BEFORE = "before"  # the level before this one belongs here (left recursion)
    AFTER = "after"  # the level after this one belongs here (right recursion)


def marker(kind: Kind, text: str = "") -> str:
    """Spaces are escaped, since OpenFst's text files cannot hold them."""
    escaped = re.sub(r"[%\s]", lambda match: quote(match[0]), text)
    return f"{{{kind}:{escaped}}}" if text else f"{{{kind}}}"


def json_marker(kind: Kind, value: Any) -> str:
    return marker(kind, json.dumps(value, separators=(",", ":")))


def list_marker(name: str, condition: str = "") -> str:
    return marker(Kind.LIST, f"{name}\n{condition}" if condition else name)


def read_list(text: str) -> tuple[str, str]:
    """The name in a list's marker, and the condition on its entries."""
    name, _, condition = text.partition("\n")
    return name, condition


_MARKER = re.compile(r"\{(" + "|".join(Kind) + r")(?::(.*))?\}")


@lru_cache(maxsize=4096)  # a stream reads its path again and again
def read_marker(symbol: str) -> tuple[Kind, str] | None:
    """The kind and text of a marker; None for a word."""
    match = _MARKER.fullmatch(symbol) if symbol[:1] == "{" else None
    return (Kind(match[1]), unquote(match[2] or "")) if match else None


def is_reserved(word: str) -> bool:
    return word == "<eps>" or (word[:1] == "{" and read_marker(word) is not None)


def check_word(word: str, place: Place) -> None:
    if is_reserved(word):
        raise place.error(f"'{word}' is reserved and cannot be a word; remove it")
