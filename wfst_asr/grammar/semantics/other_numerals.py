"""Numbers in the languages of Unicode's CLDR, as expansions.

Each part of a number is a span that carries its value. So a compiled grammar needs no rules of
its language to read a result.
"""

from collections.abc import Callable, Iterable
from decimal import Decimal

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.tree import NULL, VOID, Expansion, Repeat, either, optional, sequence
from wfst_asr.languages.cldr import Numerals
from wfst_asr.languages.language import Language

# The words from here are so many that a model may well lack some. It then does without them.
PLACE = Place("the numerals")
_MOST_LISTED, _MOST_ORDINAL = 100_000, 1000


def _valued(phrases: Iterable[str], *values: object) -> Expansion:
    ways = either([tree.words(phrase, PLACE) for phrase in phrases if phrase])
    return ways if ways is VOID else tree.valued(ways, ["is", *values])


def _any_of(numerals: Numerals, numbers: Iterable[int], ordinal: bool = False) -> Expansion:
    return either([_valued(numerals.phrases(n, ordinal), n) for n in numbers])


def digit(numerals: Numerals) -> Expansion:
    return either([_valued(numerals.phrases(n), str(n)) for n in range(10)])


def _number(numerals: Numerals) -> Expansion:
    """An automaton with a state for each scale, since the parts of a number fall."""
    parts = [range(size, size * (most + 1), size) for size, most in reversed(numerals.scales)]
    link, edges = optional(_valued(numerals.links)), []
    for at, numbers in enumerate([*parts, range(1, 1000)]):
        before, after = 2 * at, 2 * at + 1
        edges += [(before, _any_of(numerals, numbers), after), (after, NULL, -1)]
        edges += [(before, NULL, before + 2), (after, link, before + 2)]
    whole = either([tree.Automaton(tuple(edges), 0, -1), _any_of(numerals, [0])])
    pairs = either([_valued(numerals.phrases(n), str(n)) for n in range(10, 100)])
    places = either([Repeat(digit(numerals), 1, None), pairs])
    decimals = sequence([_valued([numerals.point], "."), places])
    return sequence([optional(_valued([numerals.minus], "-")), whole, optional(decimals)])


def _ordinal(numerals: Numerals) -> Expansion:
    return _any_of(numerals, range(1, _MOST_ORDINAL + 1), ordinal=True)


RULES: dict[str, Callable[[Numerals], Expansion]] = {"number": _number, "ordinal": _ordinal}


def listed(numbers: range, tenths: str, language: Language, place: Place) -> Expansion:
    """Returns each number of a range, and each with one of these tenths added.

    Without numerals they are words in digits, which a lexicon must pronounce.
    """
    if len(numbers) > _MOST_LISTED:
        raise place.error(f"only English ranges can have over {_MOST_LISTED:,} numbers")
    ways: list[Expansion] = []
    numerals = language.numerals
    for number in (n + Decimal(tenth) / 10 for n in numbers for tenth in ("0", *tenths)):
        value = int(number) if number == int(number) else float(number)
        if numerals is None:
            ways.append(tree.Terminal(str(value), place))
        elif isinstance(value, int):
            ways.append(_valued(numerals.phrases(value), value))
        else:
            whole, _, decimals = str(abs(number)).partition(".")
            ways.append(_valued(numerals.written(whole, decimals, number < 0), value))
    return tree.valued(either(ways), ["language", language.code])


def value_of_parts(items: list[object]) -> Decimal:
    """Returns the number from the values of its spans: a sign, parts to add, a point and digits."""
    whole = sum(item for item in items if isinstance(item, int))
    decimals = "".join(item for item in items if isinstance(item, str) and item != "-")
    return Decimal(f"{'-' * ('-' in items)}{whole}{decimals}")
