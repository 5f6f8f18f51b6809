"""The sentence templates of Home Assistant's hassil. They are patterns of letters, not of words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

from wfst_asr.errors import Place
from wfst_asr.grammar.punctuation import bare
from wfst_asr.grammar.tree import MAX_NESTING
from wfst_asr.languages.language import Language

MAX_PERMUTED, MAX_FORMS = 6, 10_000
# Signs that are said as words. Typed sentences are read with the same table.
SIGNS = {"%": "percent", "°": "degrees", "1/2": "half"}
_TOKEN = re.compile(
    r"""(?P<text>(?:\\.|[^\\()\[\]{}<>|;])+) | \{(?P<list>[^{}]+)\} | <(?P<rule>[^<>]+)>
    | (?P<sign>.)""",
    re.VERBOSE | re.DOTALL,
)
_BREAK = re.compile(r"[\s_]+|(?<![^\W\d_])-(?!\d)|(?<=\w)-")  # but for the hyphen of -5
_SIGN = re.compile("|".join(rf"(?<!\d){s}(?!\d)" if s[0].isdigit() else s for s in SIGNS))
_PUNCTUATION = '.,;:!?"'


@dataclass(frozen=True)
class ListReference:
    """`{name}` or `{name:slot}`. One written with @ fills no slot."""

    name: str
    slot: str | None
    place: Place


@dataclass(frozen=True)
class RuleReference:
    name: str
    place: Place


@dataclass(frozen=True)
class Group:
    """Alternatives, each of which is a sequence."""

    options: tuple[tuple["Template", ...], ...]


Template = str | ListReference | RuleReference | Group


def is_template(text: str) -> bool:
    return bool(re.search(r"[(){}<>\[\]|]", text))


def read_template(text: str, place: Place) -> Group:
    return _group(_TOKEN.finditer(text), "", place, 0)


def _group(tokens: Iterator[re.Match[str]], closing: str, place: Place, depth: int) -> Group:
    if depth > MAX_NESTING:
        raise place.error(f"brackets nest over {MAX_NESTING} deep; use expansion rules")
    options: list[list[Template]] = [[]]
    separators = set()
    for token in tokens:
        kind, text = token.lastgroup, token[token.lastgroup or 0]
        if kind == "text":
            options[-1].append(re.sub(r"\\(.)", r"\1", text))
        elif kind == "list":
            name, _, slot = (part.strip() for part in text.partition(":"))
            captured = "@" in (name[:1], slot[:1])
            options[-1].append(
                ListReference(name.lstrip("@"), None if captured else slot or name, place)
            )
        elif kind == "rule":
            options[-1].append(RuleReference(text.strip(), place))
        elif text in "([":
            options[-1].append(_group(tokens, ")" if text == "(" else "]", place, depth + 1))
        elif text in "|;":
            separators.add(text)
            options.append([])
        elif text == closing:
            break
        else:
            raise place.error(f"'{text}' has no partner here; add one, or write \\{text}")
    else:
        if closing:
            raise place.error(f"a '{closing}' is missing; add it")
    if len(separators) > 1:
        raise place.error("'|' and ';' stand in one group; put the alternatives in brackets")
    if ";" in separators:
        if len(options) > MAX_PERMUTED:
            raise place.error(f"over {MAX_PERMUTED} parts come in any order; permute fewer")
        parts = [Group(((" ", *option, " "),)) for option in options]
        options = [list(order) for order in permutations(parts)]
    return Group(tuple(map(tuple, options + [[]] * (closing == "]"))))


def pieces(text: str) -> list[str]:
    """Cuts text between words. The first and last piece may be parts of one, or empty."""
    return _BREAK.split(_SIGN.sub(lambda sign: f" {SIGNS[sign[0]]} ", text))


def own_signs(language: Language) -> dict[str, str]:
    """Returns this language's words for the English ones that `pieces` makes of signs."""
    return {SIGNS[sign]: words for sign, words in language.signs.items()}


def without_punctuation(word: str) -> str:
    if re.fullmatch(r"(\w\.){2,}", word):
        return word
    return word.strip(_PUNCTUATION) if word.isascii() else bare(word)


def words_of(text: str) -> list[str]:
    return [word for word in map(without_punctuation, pieces(text)) if word]


def forms(template: Template, place: Place) -> list[str]:
    """All that a template without references can say."""
    if isinstance(template, str):
        return [template]
    if not isinstance(template, Group):
        raise place.error(f"an entry cannot refer to '{template.name}'; write its words out")
    found: list[str] = []
    for option in template.options:
        texts = [""]
        for part in option:
            ends = forms(part, place)
            if len(found) + len(texts) * len(ends) > MAX_FORMS:
                raise place.error(f"an entry has over {MAX_FORMS:,} forms; give it fewer options")
            texts = [text + end for text in texts for end in ends]
        found += texts
    return found
