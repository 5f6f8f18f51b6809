"""The built-in rules for dates, times and durations, and their values in ISO 8601."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from wfst_asr.grammar import tree
from wfst_asr.grammar.semantics import numerals
from wfst_asr.grammar.semantics.decoys import HESITATIONS
from wfst_asr.grammar.semantics.numerals import (
    cardinals,
    hesitation,
    part_of,
    said,
    then,
)
from wfst_asr.grammar.tree import Expansion, Repeat, either, optional
from wfst_asr.languages import english_figures
from wfst_asr.languages.english_numbers import FRACTIONS, SCALES, UNITS, digits_of, value_of

Words = Sequence[str]
Slots = Mapping[str, str]

MONTHS = dict(
    zip(english_figures.MONTHS, (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31), strict=True)
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_NEAR_DAYS = (
    "today",
    "tomorrow",
    "yesterday",
    "the day after tomorrow",
    "the day before yesterday",
)
_RARE = 2.0  # the cost of a year that is far from ours
_DAYTIMES = {
    "am": ("a.m.", "am", "a m", "in the morning"),
    "pm": ("p.m.", "pm", "p m", "in the afternoon", "in the evening"),
    "night": ("at night", "tonight"),
}
# Each unit with its letter, and the smaller unit that a fraction of it is counted in.
_UNITS = {
    "year": ("Y", "month", 12), "month": ("M", None, 0), "week": ("W", "day", 7),
    "day": ("D", "hour", 24), "hour": ("H", "minute", 60), "minute": ("M", "second", 60),
    "second": ("S", None, 0),
}  # fmt: skip


def _number(slots: Slots, name: str) -> int:
    return int(value_of(slots.get(name, "zero").split()))


def _years(leap: bool = False) -> Expansion:
    near: list[int] = []
    far: list[int] = []
    for year in range(1000, 3000):
        if not leap or (year % 4 == 0 and (year % 100 or year % 400 == 0)):
            (near if 1900 <= year < 2100 else far).append(year)
    ways = [numerals.years(tuple(near)), tree.weighted(numerals.years(tuple(far)), _RARE)]
    return part_of(either(ways), "year")


def _day_of_month(months: Sequence[str], days: range) -> Expansion:
    month, the = part_of(said(*months), "month"), optional(said("the"))
    ordinal, cardinal = part_of(numerals.ordinals(days), "day"), part_of(cardinals(days), "day")
    day_first = either([then(the, ordinal, optional(said("of"))), cardinal])
    return either(
        [
            then(month, hesitation(), either([then(the, ordinal), cardinal])),
            then(day_first, hesitation(), month),
        ]
    )


def _in_numbers() -> Expansion:
    """The month, the day and perhaps the year, as in "eleven twenty seven fifty seven"."""

    def number(numbers: range | tuple[int, ...], name: str) -> Expansion:
        digits = [" ".join(UNITS[int(d)] for d in str(n)) for n in numbers if n > 9]
        spelt = [digits_text.replace("zero", "oh") for digits_text in digits]
        padded = numerals.two_digits(numbers)
        return part_of(either([cardinals(numbers), padded, said(*digits, *spelt)]), name)

    slash, ways = either([optional(said("slash")), numerals.aside(*HESITATIONS)]), []
    for length in (28, 30, 31):
        months = tuple(n for n, days in enumerate(MONTHS.values(), 1) if days == length)
        ways.append(then(number(months, "month"), slash, number(range(1, length + 1), "day")))

    def with_year(day: Expansion, *years: Expansion) -> Expansion:
        return then(day, tree.Alternatives((then(slash, either(years)), tree.NULL), (0.0, _RARE)))

    leap_day = then(number((2,), "month"), slash, number((29,), "day"))
    return either(
        [
            with_year(either(ways), _years(), _short_year(by_digit=True)),
            with_year(leap_day, _years(leap=True), _short_year(by_digit=True, every=4)),
        ]
    )


def _short_year(by_digit: bool = False, every: int = 1) -> Expansion:
    ways = [numerals.two_digits(range(every, 100, every))]
    if by_digit:
        digits = [said("oh", "zero"), *map(said, UNITS[1:10])]
        pairs = [then(digits[year // 10], digits[year % 10]) for year in range(0, 100, every)]
        ways.append(tree.weighted(either(pairs), _RARE))
    return part_of(either(ways), "year")


def date() -> Expansion:
    year, weekday = then(optional(said("of")), hesitation(), _years()), said(*WEEKDAYS)
    days = [
        _day_of_month([m for m, n in MONTHS.items() if n == length], range(1, length + 1))
        for length in (28, 30, 31)
    ]
    in_month = either(
        [
            then(either(days), optional(either([year, tree.weighted(_short_year(), 2 * _RARE)]))),
            then(_day_of_month(["february"], range(29, 30)), optional(_years(leap=True))),
            then("the", part_of(numerals.ordinals(range(1, 32)), "day")),
        ]
    )
    return either(
        [
            then(optional(then(weekday, hesitation())), in_month),
            then(part_of(said(*MONTHS), "month"), year),
            then(optional(said("this", "next", "last")), weekday),
            said(*_NEAR_DAYS),
            tree.weighted(_in_numbers(), _RARE),
        ]
    )


def _day_or_month(text: str) -> int:
    words = text.split()
    return int(digits_of(words) if words[0] in ("oh", *UNITS[:10]) else value_of(words))


def date_value(words: Words, slots: Slots) -> str:
    """X stands for a digit that was not said. A day that depends on today stays as its words."""
    if not slots:
        return " ".join(words)
    year = slots.get("year", "").split()
    in_pairs = SCALES.keys().isdisjoint(year)
    parts = [((digits_of(year) if in_pairs else str(value_of(year))) or "").rjust(4, "X"), "XX"]
    if month := slots.get("month"):
        number = list(MONTHS).index(month) + 1 if month in MONTHS else _day_or_month(month)
        parts[1] = f"{number:02}"
    parts += [f"{_day_or_month(slots['day']):02}"] if "day" in slots else []
    return "-".join(parts)


def time() -> Expansion:
    hour = part_of(cardinals(range(1, 13)), "hour")
    minute = part_of(numerals.two_digits(range(1, 60)), "minute")
    daytime = either([part_of(said(*ways), "daytime", name) for name, ways in _DAYTIMES.items()])
    named = either(
        [
            part_of(said("noon", "midday"), "daytime", "pm"),
            part_of(said("midnight"), "daytime", "am"),
        ]
    )
    minutes = then(part_of(cardinals(range(1, 60)), "minute"), optional(said("minute", "minutes")))
    offset = either([minutes, part_of(said("quarter", "a quarter"), "minute", "fifteen")])
    relation = either(
        [
            then(
                offset, either([said("past", "after"), part_of(said("to", "before", "till"), "to")])
            ),
            part_of(said("half past"), "minute", "thirty"),
        ]
    )
    on_the_hour = then(hour, optional(said("o'clock")), optional(daytime))
    early = then(said("oh", "zero"), said("oh", *UNITS[:10]))
    of_24 = part_of(either([cardinals(range(24)), early]), "hour")
    round_ = said("hundred", "oh oh", "zero zero")
    return either(
        [
            then(optional(relation), either([on_the_hour, named])),
            then(hour, minute, daytime),
            then("twelve", optional(said("o'clock")), named),
            then(of_24, either([minute, round_]), optional(said("hours"))),
            then(part_of(cardinals(range(13, 24)), "hour"), optional(said("o'clock"))),
        ]
    )


def time_value(_: Words, slots: Slots) -> str:
    hour, daytime = _number(slots, "hour"), slots.get("daytime")
    if daytime:
        hour %= 12
        hour += 12 * (daytime == "pm" or (daytime == "night" and hour > 4))
    elif hour == 1 and "to" in slots:  # ten to one
        hour = 13
    minutes = 60 * hour + _number(slots, "minute") * (-1 if "to" in slots else 1)
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"


def duration() -> Expansion:
    """Units in falling order, each at most once."""
    count = cardinals(range(10_000))
    fraction = said("and a half", "and a quarter", "and three quarters")
    decimals = then("point", Repeat(said("oh", *UNITS[:10]), 1, 2))
    edges: list[tuple[int, Expansion, int]] = []
    amount = either([then(count, optional(either([fraction, decimals]))), said("a", "an")])
    part = then(
        said("half", "a half", "quarter", "a quarter", "three quarters"), optional(said("of"))
    )
    amount = either([amount, then(part, optional(said("a", "an")))])
    for at, unit in enumerate(_UNITS):  # an amount goes with this unit, or a smaller one
        before, after, ended = 3 * at, 3 * at + 1, 3 * at + 2
        edges += [
            (before, amount, after),
            (after, said(unit, f"{unit}s"), ended),
            (ended, optional(fraction), -1),
        ]
        if unit != "second":
            edges += [(after, tree.NULL, after + 3), (ended, optional(said("and")), before + 3)]
    return tree.Automaton(tuple(edges), 0, -1)


def duration_value(words: Words, _: Slots) -> str:
    amounts: dict[str, Decimal] = {}
    before: list[str] = []
    for word in words:
        if (unit := word.removesuffix("s")) in _UNITS:
            amounts[unit], before = _amount(before), []
        else:
            before.append(word)
    if before:  # an hour and a half
        amounts[next(reversed(amounts))] += FRACTIONS[before[-1]]
    if "week" in amounts and (len(amounts) > 1 or amounts["week"] % 1):  # weeks stand alone
        amounts["day"] = amounts.get("day", 0) + 7 * amounts.pop("week")
    text = "P"
    for unit, (letter, smaller, count) in _UNITS.items():
        text += "T" * (unit == "hour")
        amount = amounts.get(unit, Decimal(0))
        if smaller and amount % 1:
            amounts[smaller] = amounts.get(smaller, 0) + amount % 1 * count
            amount //= 1
        text += f"{numerals.as_json(amount)}{letter}" if amount else ""
    return "PT0S" if text == "PT" else text.removesuffix("T")


def _amount(words: list[str]) -> Decimal:
    words = words[words[0] == "and" :]
    parts = [FRACTIONS[word] for word in words if word in FRACTIONS]
    return parts[0] if parts and "and" not in words else value_of(words)
