"""English numbers: the ways to say a set of them, and the value of what was said."""

import bisect
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import lru_cache

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.markers import Kind, marker
from wfst_asr.grammar.tree import NULL, VOID, Expansion, either, optional, sequence

LIMIT = 10**15
UNITS = (
    "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven",
    "twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen",
)  # fmt: skip
TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
SCALES = {"trillion": 10**12, "billion": 10**9, "million": 10**6, "thousand": 1000, "hundred": 100}
_IRREGULAR = {
    "one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth",
    "nine": "ninth", "twelve": "twelfth",
}  # fmt: skip
_TIMES = {"double": 2, "triple": 3}
FRACTIONS = {"half": Decimal("0.5"), "quarter": Decimal("0.25"), "quarters": Decimal("0.75")}
_PLACE = Place("built-in rules")

Numbers = range | tuple[int, ...]  # in rising order


def ordinal_word(word: str) -> str:
    return _IRREGULAR.get(word) or (word[:-1] + "ieth" if word in TENS else word + "th")


_VALUES = {word: n for n, word in enumerate(UNITS)} | SCALES
_VALUES |= {word: 20 + 10 * n for n, word in enumerate(TENS)}
_VALUES |= {ordinal_word(word): n for word, n in _VALUES.items()}
_VALUES |= {"oh": 0, "a": 1, "an": 1}


def said(*phrases: str) -> Expansion:
    """Any one of some phrases."""
    return either([tree.words(phrase, _PLACE) for phrase in phrases])


def then(*parts: Expansion | str) -> Expansion:
    """A sequence of expansions and phrases."""
    return sequence([said(part) if isinstance(part, str) else part for part in parts])


def part_of(item: Expansion, name: str, value: str | None = None) -> Expansion:
    """A tag of a built-in rule. Its slot begins with a space, as no grammar's own can."""
    if value is None:
        return tree.Capture(item, f" {name}")
    return tree.Seq((item, tree.Mark(marker(Kind.SET, f" {name}={value}"))))


@lru_cache(256)
def cardinals(numbers: Numbers) -> Expansion:
    """As in "minus six", "a hundred and five" and "twenty five hundred"."""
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
    """Each number, and each with one of these tenths added."""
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
    """Of numbers above zero."""
    return _positive(numbers, ordinal_word)


def years(numbers: Numbers) -> Expansion:
    """Also in pairs, as in "nineteen oh five"."""
    ways = [_positive(numbers, str)]
    for lows, highs in _grouped(numbers, 100).items():
        ways.append(sequence([_spelt(highs, str), two_digits(_between(lows, 1, 100))]))
    return either(ways)


def two_digits(numbers: Numbers) -> Expansion:
    """From "oh one" to "ninety nine"."""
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


def spell(number: int, ordinal: bool = False) -> list[str]:
    """The plainest way to say a number from 0 to LIMIT."""
    *words, last = _plainly(number)
    return [*words, ordinal_word(last) if ordinal else last]


def _plainly(number: int) -> Iterator[str]:
    for name, scale in SCALES.items():
        if number >= scale:
            yield from (*_plainly(number // scale), name)
            if not (number := number % scale):
                return
    if number >= 20:
        yield TENS[number // 10 - 2]
    if number < 20 or number % 10:
        yield UNITS[number if number < 20 else number % 10]


def value_of(words: Sequence[str]) -> Decimal:
    """Of a cardinal, an ordinal, or either with "point" or "and a half"."""
    words = list(words)
    if words[0] in ("minus", "negative", "plus"):
        return value_of(words[1:]) * (1 if words[0] == "plus" else -1)
    scale = 1
    if words[-1] in SCALES and not {"point", "half"}.isdisjoint(words):  # one point five million
        scale = SCALES[words.pop()]
    if "point" in words:
        at = words.index("point")
        return Decimal(f"{_whole(words[:at])}.{digits_of(words[at + 1 :])}") * scale
    if words[-1] in FRACTIONS:  # which come after "a" or "three"
        return (_whole(words[:-2]) + FRACTIONS[words[-1]]) * scale
    return Decimal(_whole(words))


def _whole(words: Sequence[str]) -> int:
    total = group = 0
    for value in (_VALUES[word] for word in words if word not in ("and", "the")):
        if value == 100:
            group = (group or 1) * 100
        elif value > 100:
            total, group = total + (group or 1) * value, 0
        else:
            group += value
    return total + group


def digits_of(words: Sequence[str]) -> str:
    """Of "double five", "oh", "twenty one" and "eight hundred". Other words are passed over."""
    digits, times, previous = "", 1, ""
    for word in words:
        if word in SCALES:
            digits += str(SCALES[word])[1:]
        elif previous in TENS and word in UNITS[1:10]:
            digits = digits[:-1] + str(_VALUES[word])
        elif word in _VALUES:
            digits += str(_VALUES[word]) * times
        times, previous = _TIMES.get(word, 1), word
    return digits


def as_json(number: Decimal) -> int | float:
    return int(number) if number == int(number) else float(number)
