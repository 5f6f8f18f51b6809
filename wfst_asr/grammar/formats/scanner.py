"""The tokens and the expression syntax that JSGF, SRGS's ABNF form and Rhasspy have in common."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from wfst_asr.errors import InputError, Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.tree import Expansion

SKIPPED = r"(?P<skip>\s+|//[^\n]*|/\*.*?\*/)"
_UNCLOSED = {"/*": "a comment", '"': "a quotation", "{": "a tag", "<": "a name", "/": "a weight"}


class Token(NamedTuple):
    kind: str  # a group of the pattern, or the character itself for punctuation
    text: str
    place: Place


def _scan(pattern: re.Pattern[str], text: str, source: str, line: int) -> Iterator[Token]:
    at, last_line = 0, line
    while at < len(text):
        match = pattern.match(text, at)
        if match is None:
            for opening, name in _UNCLOSED.items():
                if text.startswith(opening, at):
                    raise Place(source, line).error(f"'{opening}' begins {name} that never ends")
            raise Place(source, line).error(
                f"'{text[at]}' does not belong here; remove or quote it"
            )
        kind = match.lastgroup or ""
        if kind != "skip":
            yield Token(match[0] if kind == "sign" else kind, match[kind], Place(source, line))
            last_line = line
        line += match[0].count("\n")
        at = match.end()
    yield Token("end", "", Place(source, last_line))


class ExpressionParser(ABC):
    """Recursive descent over alternatives, sequences and brackets."""

    END = "the end of the file"

    def __init__(self, pattern: re.Pattern[str], text: str, source: str, line: int = 1) -> None:
        self._tokens = _scan(pattern, text, source, line)
        self.token = self.previous = next(self._tokens)
        self._depth = 0

    @abstractmethod
    def atom(self) -> Expansion | None:
        """A word or reference, if one comes next."""

    @abstractmethod
    def suffixed(self, item: Expansion) -> Expansion:
        """`item` with the operators that follow it."""

    def empty(self) -> Expansion:
        """What a sequence with no items means."""
        raise self.expected("a word, a rule or a bracket")

    def choice(self, items: list[Expansion], weights: list[float]) -> Expansion:
        return tree.choice(items, weights)

    def accept(self, kind: str, text: str | None = None) -> Token | None:
        if self.token.kind != kind or text not in (None, self.token.text):
            return None
        self.previous, self.token = self.token, next(self._tokens, self.token)
        return self.previous

    def expect(self, kind: str, wanted: str) -> Token:
        if token := self.accept(kind):
            return token
        raise self.expected(wanted)

    def expected(self, wanted: str) -> InputError:
        found = self.END if self.token.kind == "end" else f"'{self.token.text}'"
        return self.token.place.error(f"expected {wanted}, but found {found}")

    def end_statement(self) -> None:
        if self.token.kind == "=":
            raise self.token.place.error(
                "a rule begins inside another; end the one before with ';'"
            )
        self.expect(";", "';'")

    def alternatives(self) -> Expansion:
        items: list[Expansion] = []
        weights = []
        while not items or self.accept("|"):
            token = self.accept("weight")
            weights.append(read_number(token.text, token.place, "weight") if token else 1.0)
            items.append(self._sequence())
        return self.choice(items, weights)

    def _sequence(self) -> Expansion:
        items: list[Expansion] = []
        while (item := self._group() or self.atom()) is not None:
            items.append(self.suffixed(item))
        return tree.sequence(items) if items else self.empty()

    def _group(self) -> Expansion | None:
        opening = self.accept("(") or self.accept("[")
        if opening is None:
            return None
        self._depth += 1
        if self._depth > tree.MAX_NESTING:
            raise opening.place.error(f"brackets nest over {tree.MAX_NESTING} deep; use more rules")
        inside = self.alternatives()
        self._depth -= 1
        closing = ")" if opening.kind == "(" else "]"
        self.expect(
            closing, f"'{closing}' to close the '{opening.kind}' on line {opening.place.line}"
        )
        return inside if closing == ")" else tree.Repeat(inside, 0, 1)


def read_number(text: str, place: Place, what: str) -> float:
    try:
        number = float(text.strip().rstrip("fF"))
    except ValueError:
        number = math.nan
    if not 0 <= number < 1e30:
        raise place.error(
            f"'{text}' is no {what}; write a number that is not negative, such as 0.5"
        )
    return number
