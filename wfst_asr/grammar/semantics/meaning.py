"""What the output symbols along a path through G mean."""

import copy
import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from wfst_asr.errors import InputError
from wfst_asr.grammar.markers import Kind, read_marker
from wfst_asr.grammar.semantics.context import Context, unwrapped
from wfst_asr.grammar.semantics.nesting import in_written_order
from wfst_asr.grammar.semantics.scripts import Application, Tag, evaluate
from wfst_asr.grammar.semantics.slots import Slots
from wfst_asr.grammar.semantics.steps import STEPS, Span, as_text, table_of


@dataclass(frozen=True)
class Parse:
    """A sentence with what it means, and the grammar and rule that accept it.

    Attributes:
        slots: the tags' strings.
        intent: the name of what is asked for, if the grammar gives one.
        meaning: any JSON value. With plain tags alone, it equals `slots`.
        response: the text or template that a Home Assistant grammar answers with.
    """

    text: str
    slots: dict[str, str]
    grammar: str | None
    rule: str | None
    intent: str | None = None
    meaning: Any = field(default=None, hash=False)
    response: str | None = field(default=None, repr=False, compare=False)


class Reading:
    """Reads a path, which may be incomplete. Scripts run when `parse` is first used.

    Attributes:
        spoken: the words that were said.
        text: those with the grammar's unspoken text.
    """

    def __init__(self, symbols: Iterable[str], grammar: str | None = None) -> None:
        self.grammar = grammar
        self._context: Context = {}
        self.rule: str | None = None
        self.spoken: list[str] = []
        self._symbols = list(symbols)
        self._positions: list[int | None] = []  # of each word in `spoken`; a sign has none
        written = []
        for at, symbol in enumerate(self._symbols):
            match read_marker(symbol):
                case None:
                    self._positions.append(len(self.spoken))
                    self.spoken.append(symbol)
                    written.append(symbol)
                case Kind.SIGN, sign:  # for all else, it is a word
                    self._positions.append(None)
                    self._symbols[at] = sign
                    written.append(sign)
                case Kind.TEXT, text:
                    written.append(text)
                case Kind.RULE, name:
                    self.rule = self.rule or name
                case Kind.GRAMMAR, name:
                    self.grammar = name
        self.text = " ".join(written)

    def within(self, context: Context | None) -> "Reading":
        """Returns the reading for a speaker of whom this is known, such as the area."""
        if not context:
            return self
        other = copy.copy(self)
        other._context = context
        vars(other).pop("_interpreted", None)
        return other

    @property
    def lacking(self) -> list[str]:
        """The keys of the context that the sentence needs and lacks. It then has no meaning."""
        return self._interpreted[2]

    @property
    def parse(self) -> Parse:
        return self._interpreted[0]

    @property
    def slot_words(self) -> dict[str, list[int]]:
        """The positions of the words behind each slot."""
        return {
            slot: [said for at in words if (said := self._positions[at]) is not None]
            for slot, words in self._interpreted[1].items()
        }

    @cached_property
    def _interpreted(self) -> tuple[Parse, dict[str, list[int]], list[str]]:
        try:
            interpreter = _Interpreter(in_written_order(self._symbols), self._context)
            meaning, slots, positions = interpreter.result()
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError):
            raise InputError(
                f"the markers of the grammar {self.grammar} are damaged; compile it again"
            ) from None
        if interpreter.lacking:  # without its area, a command would act on the whole house
            return Parse(self.text, {}, self.grammar, self.rule, None, {}), {}, interpreter.lacking
        named = meaning.get("intent") if isinstance(meaning, dict) else None
        parse = Parse(self.text, slots, self.grammar, self.rule, interpreter.intent, meaning)
        if parse.intent is None and isinstance(named, str):
            parse = replace(parse, intent=named)
        return replace(parse, response=interpreter.response), positions, []


class _Interpreter:
    """Plain tags go to `Slots`, and spans through their steps."""

    def __init__(self, symbols: Iterable[str], context: Context) -> None:
        self._context, self.lacking = context, list[str]()
        self.intent: str | None = None
        self.response: str | None = None
        self._spoken: list[str] = []
        self._slots = Slots(self._spoken)
        self._spans = [(Span(0), 0)]  # with the number of tags that came before each
        self._values: dict[tuple[int, int], Any] = {}  # by the span's first and last position
        self._headers: list[Tag] = []
        self._defaults: dict[str, Any] = {}
        skipping = False
        for symbol in symbols:
            if marked := read_marker(symbol):
                self._mark(*marked)
            else:
                self._spoken.append(symbol)
                self._spans[-1][0].items += [symbol] * (not skipping)
            skipping = marked == (Kind.SKIP, "")

    def _mark(self, kind: Kind, text: str) -> None:
        span = self._spans[-1][0]
        match kind:
            case Kind.BEGIN:
                self._spans.append((Span(len(self._spoken)), len(self._slots)))
            case Kind.END if len(self._spans) > 1:
                self._end(json.loads(text))
            case Kind.SCRIPT:
                tag = Tag(*json.loads(text))
                (span.scripts if tag.rule else self._headers).append(tag)
            case Kind.INTENT:
                self.intent, self._defaults, copied, given, *response = json.loads(text)
                context = given | dict(self._context) | span.context
                self.lacking = sorted(copied.keys() - context.keys())
                self.response = response[0] if response else None
                for key in copied.keys() & context.keys():
                    self._defaults.setdefault(copied[key], unwrapped(context[key]))
            case _:
                self._slots.mark(kind, text)

    def _end(self, steps: list[list[Any]]) -> None:
        span, tags_before = self._spans.pop()
        span.words = self._spoken[span.start :]
        span.slots = inner = self._slots.meaning(self._values, tags_before)
        for name, *arguments in steps:
            STEPS[name](span, *arguments)
        if inner and not span.slots:
            self._slots.forget(tags_before)
        self._values[span.start, len(self._spoken)] = span.value
        self._spans[-1][0].take(span)

    def result(self) -> tuple[Any, dict[str, str], dict[str, list[int]]]:
        slots, positions = self._slots.table()
        fields, whole = self._spans[0][0].fields, (0, len(self._spoken))
        named = table_of(fields)
        named |= {name: value for name, value in self._defaults.items() if name not in named}
        is_whole = whole in self._values and len(self._spans) == 1
        if is_whole and not (slots or named or self.intent):
            meaning = self._evaluated(self._values[whole])  # the sentence is one value
            named = meaning if isinstance(meaning, dict) else {}
        else:
            tagged = self._slots.meaning(self._values)
            meaning = {name: self._evaluated(tagged[name]) for name in slots} | named
        slots |= {name: as_text(value) for name, value in named.items()}
        positions |= {name: [] for name in named}
        for one in fields:
            positions[one.name] += one.positions
        return meaning, slots, positions

    def _evaluated(self, value: Any) -> Any:
        if isinstance(value, Application):
            return evaluate(value, self._headers)
        return list(map(self._evaluated, value)) if isinstance(value, list) else value
