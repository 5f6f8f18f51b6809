"""How a span of a sentence gets its value.

G marks a span with `{begin}` and `{end:STEPS}`. The span holds its words and the values of the
spans inside it, and each step changes what it holds. That is then handed to the span around it.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any

from wfst_asr.errors import InputError
from wfst_asr.grammar.semantics.builtins import BUILTINS
from wfst_asr.grammar.semantics.numerals import as_json
from wfst_asr.grammar.semantics.other_numerals import value_of_parts
from wfst_asr.grammar.semantics.scripts import Application, Tag
from wfst_asr.languages.english_numbers import value_of


@dataclass
class Field:
    """A named value, and the positions of the words behind it."""

    name: str
    value: Any
    positions: range
    gathers: bool = False  # whether further values of that name make a list, or replace it


@dataclass
class Span:
    """Attributes:
    items: its words and values.
    constants: the values that the grammar spelt out inside it.
    scripts: the tags and the rules inside it, in order.
    words, slots: once it has ended, what was said, and what the plain tags inside it got.
    """

    start: int
    items: list[Any] = field(default_factory=list)
    fields: list[Field] = field(default_factory=list)
    constants: list[Any] = field(default_factory=list)
    context: dict[str, Any] = field(default_factory=dict)
    scripts: list[Tag | Application] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    slots: dict[str, Any] = field(default_factory=dict)

    @property
    def value(self) -> Any:
        return self.items[0] if len(self.items) == 1 else " ".join(map(as_text, self.items))

    def name(self, name: str, value: Any, gathers: bool = False) -> None:
        positions = range(self.start, self.start + len(self.words))
        self.fields.append(Field(name, value, positions, gathers))

    def take(self, inner: "Span") -> None:
        self.items += inner.items
        self.fields += inner.fields
        self.constants += inner.constants
        self.context |= inner.context
        self.scripts += inner.scripts


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def table_of(fields: list[Field]) -> dict[str, Any]:
    found: dict[str, list[Any]] = {}
    for one in fields:
        found[one.name] = [*found.get(one.name, []), one.value] if one.gathers else [one.value]
    return {name: values[0] if len(values) == 1 else values for name, values in found.items()}


def _is(span: Span, *values: Any) -> None:
    span.items, span.constants = list(values), list(values)


def _words(span: Span) -> None:
    span.items = [" ".join(span.words)]


def _builtin(span: Span, name: str) -> None:
    parts = {slot[1:]: words for slot, words in span.slots.items() if slot[0] == " "}
    span.items, span.slots = [BUILTINS[name].value(span.items, parts)], {}


def _number(span: Span, multiplier: float = 1) -> None:
    is_known = str(span.items[0])[-1].isdigit()
    number = Decimal(str(span.value)) if is_known else value_of(span.items)
    span.items = [as_json(number * Decimal(str(multiplier)))]


def _summed(span: Span) -> None:
    span.items = [as_json(value_of_parts(span.items))]


def _joined(span: Span) -> None:
    span.items = ["".join(span.items)]


def _language(span: Span, code: str) -> None:
    """Ends a numeral that is not English. The code is for matching typed digits."""
    span.constants = []


def _slot(span: Span, name: str) -> None:
    if span.items:
        span.name(name, span.value)


def _property(span: Span, name: str) -> None:
    """SAPI's: the value that is given inside it, or the properties inside it, or its words."""
    if span.constants:
        value = span.constants[0] if len(span.constants) == 1 else span.constants
    elif span.fields:
        value, span.fields = table_of(span.fields), []
    elif not (value := " ".join(span.words)):
        return
    span.constants = []
    span.name(name, value, gathers=True)


def _rule(span: Span, name: str, source: str) -> None:
    """SISR's. Its value is not known until the scripts have run."""
    span.items = [Application(name, source, " ".join(span.words), span.scripts)]
    span.scripts = span.items.copy()


def _reference(span: Span, name: str) -> None:
    """A script's view of a built-in rule, a list, or a rule of another file."""
    text, scripts = " ".join(span.words), span.scripts
    known = None if scripts and not span.slots else [span.slots or span.value]
    span.items = [Application(name, "", text, scripts, known)]
    span.scripts, span.slots = span.items.copy(), {}


def _truth(item: Any) -> bool:
    return item.lower() not in ("0", "false", "") if isinstance(item, str) else bool(item)


def _each(convert: Callable[..., Any]) -> Callable[..., list[Any]]:
    return lambda span, *arguments: [convert(item, *arguments) for item in span.items]


CONVERTERS: dict[str, Callable[..., list[Any]]] = {  # Rhasspy's
    "int": _each(int),
    "float": _each(float),
    "bool": _each(_truth),
    "lower": _each(lambda item: as_text(item).lower()),
    "upper": _each(lambda item: as_text(item).upper()),
    "object": lambda span: [{"value": span.value}],
    "kind": _each(lambda item, kind: {"kind": kind, **item}),
    "unit": _each(lambda item, unit: {"unit": unit, **item}),
    "datetime": lambda span, form: [datetime.strptime(as_text(span.value), form).isoformat()],
}


def _convert(span: Span, place: str, name: str, *arguments: str) -> None:
    try:
        span.items = CONVERTERS[name](span, *arguments) if span.items else []
    except (ValueError, TypeError):
        raise InputError(
            f"{place}: !{name} cannot convert '{span.value}'; substitute a value that it can, "
            "as in one:1"
        ) from None


STEPS: dict[str, Callable[..., None]] = {
    "is": _is,
    "words": _words,
    "only": lambda span: None,  # the one value inside it, without the skipped words
    "builtin": _builtin,
    "number": _number,
    "summed": _summed,
    "joined": _joined,
    "language": _language,
    "convert": _convert,
    "context": lambda span, context: span.context.update(context),
    "slot": _slot,
    "property": _property,
    "rule": _rule,
    "reference": _reference,
}
