"""English number words: from a number to its words, and back."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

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


def ordinal_word(word: str) -> str:
    return _IRREGULAR.get(word) or (word[:-1] + "ieth" if word in TENS else word + "th")


_VALUES = {word: n for n, word in enumerate(UNITS)} | SCALES
_VALUES |= {word: 20 + 10 * n for n, word in enumerate(TENS)}
_VALUES |= {ordinal_word(word): n for word, n in _VALUES.items()}
_VALUES |= {"oh": 0, "a": 1, "an": 1}


def spell(number: int, ordinal: bool = False, with_and: bool = False) -> list[str]:
    """Returns the plainest words for a number from 0 to LIMIT, or those `with_and` in them."""
    *words, last = _plainly(number, with_and)
    return [*words, ordinal_word(last) if ordinal else last]


def _plainly(number: int, with_and: bool) -> Iterator[str]:
    for name, scale in SCALES.items():
        if number >= scale:
            yield from (*_plainly(number // scale, with_and), name)
            if not (number := number % scale):
                return
            yield from ["and"] * (with_and and number < 100)
    if number >= 20:
        yield TENS[number // 10 - 2]
    if number < 20 or number % 10:
        yield UNITS[number if number < 20 else number % 10]


def value_of(words: Sequence[str]) -> Decimal:
    """Returns the value of a cardinal or an ordinal, perhaps with "point" or "and a half"."""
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
    """Returns the digits of words such as "double five", "oh", "twenty one" and "eight hundred".

    Other words are passed over.
    """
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
