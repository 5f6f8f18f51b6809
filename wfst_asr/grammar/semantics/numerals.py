"""The ways to say a set of numbers in English, as expansions."""

import bisect
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import lru_cache

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.markers import Kind, marker
from wfst_asr.grammar.semantics.decoys import HESITATIONS
from wfst_asr.grammar.tree import NULL, VOID, Expansion, either, optional, sequence
from wfst_asr.languages.english_numbers import LIMIT, SCALES, TENS, UNITS, ordinal_word

_PLACE = Place("built-in rules")
_ASIDE_COST = 5.0  # of a word such as "um", which breaths and noises would otherwise become

Numbers = range | tuple[int, ...]  # in rising order


def said(*phrases: str) -> Expansion:
    """Any one of some phrases."""
    return either([tree.words(phrase, _PLACE) for phrase in phrases])


def then(*parts: Expansion | str) -> Expansion:
    """A sequence of expansions and phrases."""
    return sequence([said(part) if isinstance(part, str) else part for part in parts])


def aside(*phrases: str) -> Expansion:
    """Returns one of these phrases, such as "um", whose words are part of no value."""
    skip = tree.Mark(marker(Kind.SKIP))
    ways = [then(*(p for word in phrase.split() for p in (skip, word))) for phrase in phrases]
    return tree.weighted(either(ways), _ASIDE_COST)


def hesitation() -> Expansion:
    """Returns an optional "um" or the like."""
    return optional(aside(*HESITATIONS))


def part_of(item: Expansion, name: str, value: str | None = None) -> Expansion:
    """A tag of a built-in rule. Its slot begins with a space, as no grammar's own can."""
    if value is None:
        return tree.Capture(item, f" {name}")
    return tree.Seq((item, tree.Mark(marker(Kind.SET, f" {name}={value}"))))


@lru_cache(256)
def cardinals(numbers: Numbers) -> Expansion:
    """Returns the ways to say the numbers, as in "minus six" and "twenty five hundred"."""
    negative = numbers[: bisect.bisect_left(numbers, 0)][::-1]
    if isinstance(negative, range):
        negated: Numbers = range(-negative.start, -negative.stop, -negative.step)
    else:
        negated = tuple(-n for n in negative)
    positive = _between(numbers, 1, LIMIT)
    return either(
        [
            sequence([said("minus", "negative"), _positive(negated, str)]) if negated else VOID,
            said("zero") if 0 in numbers else VOID,
            _positive(positive, str),
        ]
    )


def with_fractions(numbers: range, digits: str) -> Expansion:
    """Returns the ways to say each number, alone and with one of these tenths added."""
    tenths = [int(digit) for digit in digits]
    ways = [cardinals(numbers)]
    if tenths:
        below = _between(numbers, -LIMIT, 0)  # -3 and a half more is said as -2.5
        sizes = range(-below[-1] - 1, -below[0], numbers.step) if below else range(0)
        ways.append(then(cardinals(_between(numbers, 0, LIMIT)), _fraction(tenths)))
        ways.append(
            then(said("minus", "negative"), cardinals(sizes), _fraction([10 - n for n in tenths]))
        )
    return either(ways)


def _fraction(tenths: Sequence[int]) -> Expansion:
    return said(*(f"point {UNITS[n]}" for n in tenths), *["and a half"] * (5 in tenths))


def ordinals(numbers: Numbers) -> Expansion:
    """Returns the ways to say the ordinals of numbers above zero."""
    return _positive(numbers, ordinal_word)


def years(numbers: Numbers) -> Expansion:
    """Returns the ways to say years, also in pairs, as in "nineteen oh five"."""
    ways = [_positive(numbers, str)]
    for lows, highs in _grouped(numbers, 100).items():
        ways.append(sequence([_spelt(highs, str), two_digits(_between(lows, 1, 100))]))
    return either(ways)


def two_digits(numbers: Numbers) -> Expansion:
    """Returns the ways to say numbers as two digits, from "oh one" to "ninety nine"."""
    small = then(said("oh", "zero"), _spelt(_between(numbers, 1, 10), str))
    return either([small, _spelt(_between(numbers, 10, 100), str)])


def _between(numbers: Numbers, least: int, limit: int) -> Numbers:
    return numbers[bisect.bisect_left(numbers, least) : bisect.bisect_left(numbers, limit)]


def _grouped(numbers: Numbers, scale: int) -> dict[Numbers, tuple[int, ...]]:
    """Each set of remainders, with the quotients that have it."""
    groups: dict[Numbers, list[int]] = {}
    for high in range(numbers[0] // scale, numbers[-1] // scale + 1) if numbers else ():
        base = high * scale
        if part := _between(numbers, base, base + scale):
            if isinstance(part, range):
                lows: Numbers = range(part.start - base, part.stop - base, part.step)
            else:
                lows = tuple(n - base for n in part)
            groups.setdefault(lows, []).append(high)
    return {lows: tuple(highs) for lows, highs in groups.items()}


def _positive(numbers: Numbers, last: Callable[[str], str]) -> Expansion:
    """With the forms that only the beginning of a number has. `last` inflects the last word."""
    ways = [_spelt(numbers, last, leading=True)]
    for lows, highs in _grouped(_between(numbers, 1100, 10_000), 100).items():
        if highs := tuple(high for high in highs if high % 10):
            ways.append(sequence([_spelt(highs, str), _after("hundred", lows, last)]))
    return either(ways)


@lru_cache(1024)
def _spelt(numbers: Numbers, last: Callable[[str], str], leading: bool = False) -> Expansion:
    ways = [said(*(last(UNITS[n]) for n in _between(numbers, 1, 20)))]
    for lows, highs in _grouped(_between(numbers, 20, 100), 10).items():
        if lows[0] == 0:
            ways.append(said(*(last(TENS[high - 2]) for high in highs)))
        if lows[-1]:
            ways.append(sequence([said(*(TENS[high - 2] for high in highs)), _spelt(lows, last)]))
    limit = LIMIT
    for name, scale in SCALES.items():
        for lows, highs in _grouped(_between(numbers, scale, limit), scale).items():
            count = _spelt(highs, str, leading)
            if leading and highs[0] == 1:
                count = either([count, said("a"), NULL if scale == 100 else VOID])
            ways.append(sequence([count, _after(name, lows, last)]))
        limit = scale
    return either(ways)


def _after(scale: str, lows: Numbers, last: Callable[[str], str]) -> Expansion:
    """The word of a scale, and what remains below it."""
    ways = [said(last(scale))] if lows[0] == 0 else []
    if small := _between(lows, 1, 100):
        ways.append(sequence([said(scale), optional(said("and")), _spelt(small, last)]))
    if large := _between(lows, 100, LIMIT):
        ways.append(sequence([said(scale), _spelt(large, last)]))
    return either(ways)


def as_json(number: Decimal) -> int | float:
    return int(number) if number == int(number) else float(number)
