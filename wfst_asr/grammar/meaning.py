"""What the output symbols along a path through G mean."""

from collections.abc import Iterable
from dataclasses import dataclass

from wfst_asr.grammar.markers import Kind, read_marker


@dataclass(frozen=True)
class Parse:
    """A sentence with its slots, and the grammar and rule that accept it."""

    text: str
    slots: dict[str, str]
    grammar: str | None
    rule: str | None


@dataclass(frozen=True)
class Reading:
    """A parse, the words that were spoken, and the positions of those behind each slot."""

    parse: Parse
    spoken: list[str]
    slot_words: dict[str, list[int]]


@dataclass
class _Filling:
    slot: str
    start: int
    end: int
    value: str | None = None  # None for the words between


def read_symbols(symbols: Iterable[str], grammar: str | None = None) -> Reading:
    """A slot that is filled several times gets all its values, in order, joined by spaces."""
    spoken: list[str] = []
    fillings: list[_Filling] = []
    opened: list[tuple[int, list[_Filling]]] = [(0, [])]  # with those that wait for the close
    written: list[str] = []
    numbers: list[int] = []
    rule = None
    for symbol in symbols:
        here = len(spoken)
        match read_marker(symbol):
            case None:
                spoken.append(symbol)
                written.append(symbol)
            case Kind.TEXT, text:
                written.append(text)
            case Kind.ADD, number if number.removeprefix("-").isdecimal():
                numbers.append(int(number))
            case Kind.OPEN, _:
                opened.append((here, []))
            case Kind.CLOSE, slot if len(opened) > 1:
                start, waiting = opened.pop()
                fillings += [_Filling(f.slot, f.start, here) for f in waiting]
                fillings.append(_Filling(slot, start, here))
            case Kind.SINCE, slot:
                fillings.append(_Filling(slot, opened[-1][0], here))
            case Kind.UNTIL, slot:
                opened[-1][1].append(_Filling(slot, here, here))
            case Kind.SET, text:
                slot, _, value = text.partition("=")
                fillings.append(_Filling(slot, here, here, value))
            case Kind.RULE, name:
                rule = rule or name
            case Kind.GRAMMAR, name:
                grammar = name

    values: dict[str, list[str]] = {}
    slot_words: dict[str, list[int]] = {}
    covered: dict[str, int] = {}
    for filling in sorted(fillings, key=lambda f: (f.start, f.value is None, -f.end)):
        slot, start, end = filling.slot, filling.start, filling.end
        if filling.value is not None:
            values.setdefault(slot, []).append(filling.value)
            slot_words.setdefault(slot, []).extend(range(max(end - 1, 0), end))
        elif slot and covered.get(slot, 0) <= start < end:  # else a wider one has these words
            covered[slot] = end
            values.setdefault(slot, []).extend(spoken[start:end])
            slot_words.setdefault(slot, []).extend(range(start, end))
    slots = {slot: " ".join(parts) for slot, parts in values.items()}
    if numbers:
        slots["value"] = str(sum(numbers))
        slot_words["value"] = list(range(len(spoken)))
    return Reading(Parse(" ".join(written), slots, grammar, rule), spoken, slot_words)
