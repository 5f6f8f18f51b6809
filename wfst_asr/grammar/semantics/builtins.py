"""The built-in rules. Each is an expansion with plain tags, and a function that gives its value.

The function takes the words and the tags' slots, which are seen nowhere else.
"""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cache
from string import ascii_lowercase
from typing import Any, NamedTuple

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.markers import DICTATION
from wfst_asr.grammar.semantics import calendar, numerals, other_numerals
from wfst_asr.grammar.semantics.calendar import Slots, Words
from wfst_asr.grammar.semantics.decoys import CLOSINGS, HESITATIONS, OPENINGS
from wfst_asr.grammar.semantics.numerals import (
    as_json,
    aside,
    cardinals,
    hesitation,
    part_of,
    said,
    then,
)
from wfst_asr.grammar.tree import NULL, Expansion, Repeat, either, optional
from wfst_asr.languages.codes import language_of
from wfst_asr.languages.english_letters import EDGE, SYMBOLS, letter_cost
from wfst_asr.languages.english_numbers import LIMIT, UNITS, digits_of, value_of
from wfst_asr.languages.language import Language

PREFIX = "builtin."  # of the name of such a rule
_YES = (
    "yes", "yeah", "yep", "yup", "sure", "okay", "ok", "correct", "right", "true", "affirmative",
    "absolutely", "certainly", "of course", "yes please", "that's right", "that's correct",
)  # fmt: skip
_NO = (
    "no", "nope", "nah", "wrong", "incorrect", "false", "negative", "no way", "no thanks",
    "no thank you", "that's wrong", "absolutely not", "certainly not", "of course not",
)  # fmt: skip
_MORE_YES = (
    "please", "that's right", "that's correct", "that is right", "that is correct", "that's it",
    "it is", "it was", "i do", "i am", "i did", "i have", "i would", "correct", "sure", "of course",
)  # fmt: skip
_MORE_NO = (
    "that's wrong", "that is wrong", "that's not right", "that's not correct", "that's incorrect",
    "that's not it", "it isn't", "it's not", "it is not", "it wasn't", "i don't", "i do not",
    "i didn't", "i am not", "i'm not", "i haven't",
)  # fmt: skip
_CODE_WORDS = (
    "alpha", "bravo", "charlie", "delta", "echo", "foxtrot", "golf", "hotel", "india", "juliet",
    "kilo", "lima", "mike", "november", "oscar", "papa", "quebec", "romeo", "sierra", "tango",
    "uniform", "victor", "whiskey", "x-ray", "yankee", "zulu", "zed",
)  # fmt: skip
_MAX_LENGTH = 100
# The cost of each digit or letter beyond the least number. Without it, breaths become more of them.
_ONE_MORE = 3.3
# In a spelt word, a further letter costs this much, and this share of its `letter_cost`.
_LETTER, _LETTER_WEIGHT = 2.8, 0.5


def _counted(
    parts: Sequence[tuple[Expansion, int]], least: int, most: int | None, between: Expansion = NULL
) -> Expansion:
    """Parts that each say some characters, until there are from `least` to `most`.

    What may come `between` them says none.
    """
    top = least if most is None else most
    edges = [
        (count, tree.weighted(part, _ONE_MORE * (count >= least)), min(count + size, top))
        for count in range(top + 1)
        for part, size in parts
        if most is None or count + size <= most
    ]
    if between is not NULL:
        edges += [(count, between, count) for count in range(1, top + (most is None))]
    ends = [(count, NULL, top + 1) for count in range(least, top + 1)]
    return tree.Automaton((*edges, *ends), 0, top + 1)


def _digit_parts() -> list[tuple[Expansion, int]]:
    digit = said("oh", *UNITS[:10])
    return [(digit, 1), (then("double", digit), 2), (then("triple", digit), 3)]


def _between_digits() -> Expansion:
    """A hesitation costs more here, or it would take the place of an unclear digit."""
    return tree.weighted(aside(*HESITATIONS), 1.5)


def _boolean() -> Expansion:
    yes, no = said("yes", "yeah", "yep"), said("no", "nope")
    longer = [
        part_of(then(yes, either([said(*_MORE_YES), yes])), "answer", "yes"),
        part_of(said("that is right", "that is correct"), "answer", "yes"),
        then(no, either([said(*_MORE_NO), no])),
        said(*_MORE_NO[1:6]),
    ]
    return either([said(*_YES, *_NO), tree.weighted(either(longer), 2.0)])


def _boolean_value(words: Words, slots: Slots) -> bool:
    return " ".join(words) in _YES or "answer" in slots


def as_whole_answer(rule: tree.Ref, language: str) -> Expansion:
    """Returns a built-in rule with what callers say around it, such as "um" and "please"."""
    if rule.rule == DICTATION or not language_of(language or "en").is_english:
        return rule
    before = [hesitation()] if _is_a_string(rule.rule) else []
    if rule.rule != f"{PREFIX}boolean":
        each = _ONE_MORE * _is_a_string(rule.rule)  # or "it is" would be cheaper than "eight eight"
        openings = [tree.weighted(aside(text), each * len(text.split())) for text in OPENINGS]
        before.append(optional(either(openings)))
    return tree.valued(then(*before, rule, optional(aside(*CLOSINGS))), ["only"])


def _is_a_string(name: str) -> bool:
    """Returns whether it is a rule of letters or digits, in which "uh" could be one more."""
    return name.removeprefix(PREFIX).startswith(("digits", "spelling", "phone"))


def _number() -> Expansion:
    whole, small = cardinals(range(LIMIT)), cardinals(range(1, 1000))
    decimals = then(
        "point", either([Repeat(said("oh", *UNITS[:10]), 1, None), cardinals(range(10, 100))])
    )
    fraction = said("and a half", "and a quarter", "and three quarters")
    large = said("thousand", "million", "billion", "trillion")
    return then(
        optional(said("minus", "negative", "plus")),
        either(
            [
                then(whole, optional(either([decimals, fraction]))),
                then(optional(said("oh")), decimals),
                then(small, either([decimals, said("and a half")]), large),
                said("a half"),
            ]
        ),
    )


def _ordinal() -> Expansion:
    return then(optional(said("the")), numerals.ordinals(range(1, LIMIT)))


def _digits(least: int = 1, most: int | None = None) -> Expansion:
    return _counted(_digit_parts(), least, most, _between_digits())


def _phone() -> Expansion:
    unit = cardinals(range(1, 10))
    groups = [
        (cardinals(range(10, 100)), 2),
        (then(unit, "hundred"), 3),
        (then(unit, "thousand"), 4),
    ]
    parts = [*_digit_parts(), *((tree.weighted(group, 1.0), size) for group, size in groups)]
    extension = then("extension", part_of(_counted(parts, 1, None), "extension"))
    number = part_of(_counted(parts, 3, None, _between_digits()), "number")
    return then(optional(said("plus", "area code")), number, optional(extension))


def _phone_value(words: Words, slots: Slots) -> str:
    number = "+" * (words[0] == "plus") + digits_of(slots["number"].split())
    return f"{number}x{digits_of(slots['extension'].split())}" if "extension" in slots else number


def _spelling(least: int = 1, most: int | None = None) -> Expansion:
    """A string that has a length is a code as a rule, so its letters have even chances."""
    if (least, most) == (1, None):
        return _spelt_word()
    letter = either([said(*ascii_lowercase), tree.weighted(said(*_CODE_WORDS), 1.0)])
    twice = then("double", said(*ascii_lowercase.replace("u", "")))
    return _counted([(letter, 1), (said("double u"), 1), (twice, 2)], least, most)


def _spelt_word() -> Expansion:
    """Letters such as B, D and E sound alike, so the letter before helps to tell them apart.

    State n follows the n-th letter, and state -n - 1 comes just before it.
    """
    start, end = SYMBOLS.index(EDGE), len(SYMBOLS)
    edges = []
    for n, letter in enumerate(ascii_lowercase):
        ways = [said(letter), *[said("double u")] * (letter == "w")]
        ways += [tree.weighted(said(word), 1.0) for word in _CODE_WORDS if word[0] == letter]
        ways += [then("double", letter)] * (letter != "u")
        edges.append((-n - 1, either(ways), n))
        edges.append((n, tree.weighted(NULL, _LETTER_WEIGHT * letter_cost(letter, EDGE)), end))
        for source, before in enumerate(SYMBOLS):
            cost = _LETTER_WEIGHT * letter_cost(before, letter) + _LETTER * (source != start)
            edges.append((source, tree.weighted(NULL, cost), -n - 1))
    return tree.Automaton(tuple(edges), start, end)


def _spelling_value(words: Words, _: Slots) -> str:
    spelt = re.sub(r"double (\w)", r"\1 \1", " ".join(words).replace("double u", "w"))
    return "".join(word[0] for word in spelt.split())


def _currency() -> Expansion:
    amount = either([cardinals(range(10**12)), said("a")])
    tenths = then("point", Repeat(said("oh", *UNITS[:10]), 1, 2))
    rounded = then(cardinals(range(1000)), tenths, optional(said("million", "billion")))
    unit = said("dollar", "dollars", "buck", "bucks", "euro", "euros", "pound", "pounds")
    small_unit = said("cent", "cents", "penny", "pence")
    cents = part_of(cardinals(range(100)), "cents")
    change = then(optional(said("and")), cents, optional(small_unit))
    price = then(  # nine ninety nine
        part_of(cardinals(range(1, 100)), "units"),
        part_of(numerals.two_digits(range(1, 100)), "cents"),
    )
    return either(
        [
            then(part_of(amount, "units"), unit, optional(change)),
            then(part_of(rounded, "units"), unit),
            then(either([cents, part_of(said("a"), "cents")]), small_unit),
            part_of(cardinals(range(10**12)), "units"),
            tree.weighted(price, 0.5),
        ]
    )


def _currency_value(_: Words, slots: Slots) -> int | float:
    units, cents = (value_of(slots.get(name, "zero").split()) for name in ("units", "cents"))
    return as_json(units + cents / Decimal(100))


def _number_value(words: Words, _: Slots) -> int | float:
    return as_json(value_of(words))


class Builtin(NamedTuple):
    expansion: Callable[..., Expansion]
    value: Callable[[Words, Slots], Any]
    has_length: bool = False


BUILTINS = {
    "number": Builtin(_number, _number_value),
    "digits": Builtin(_digits, lambda words, _: digits_of(words), has_length=True),
    "ordinal": Builtin(_ordinal, _number_value),
    "boolean": Builtin(_boolean, _boolean_value),
    "date": Builtin(calendar.date, calendar.date_value),
    "time": Builtin(calendar.time, calendar.time_value),
    "duration": Builtin(calendar.duration, calendar.duration_value),
    "currency": Builtin(_currency, _currency_value),
    "phone": Builtin(_phone, _phone_value),
    "spelling": Builtin(_spelling, _spelling_value, has_length=True),
}
NAMES = (*BUILTINS, "dictation")


def builtin_name(uri: str) -> str | None:
    """Returns what `builtin:NAME` or VoiceXML's `builtin:grammar/NAME` names, with parameters."""
    match = re.fullmatch(r"builtin:(?:grammar/|speech/|dtmf/)?(\S+)", uri)
    return match[1] if match else None


def builtin_rule(reference: str, place: Place, language: Language) -> Expansion:
    """Returns a built-in rule. Its name may have VoiceXML's parameters, as in `digits?length=3`."""
    name, _, query = reference.removeprefix(PREFIX).partition("?")
    if name not in NAMES:
        raise place.error(f"there is no built-in rule '{name}'; use one of: {', '.join(NAMES)}")
    if query and not (name in BUILTINS and BUILTINS[name].has_length):
        raise place.error(f"the built-in rule '{name}' has no parameters; remove '?{query}'")
    if name == "dictation":
        return tree.valued(tree.ListUse(DICTATION), ["words"])
    lengths = _lengths(query, place) if query else ()
    if language.is_english:
        return _rule(name, *lengths)
    if (rule := _other_rule(name, language, *lengths)) is None:
        own = [n for n in ("number", "digits", "ordinal") if _other_rule(n, language)]
        raise place.error(
            f"the language {language.code} lacks the built-in rule '{name}'; write the rule out. "
            f"It has: {', '.join([*own, 'dictation'])}"
        )
    return rule


@cache
def _other_rule(
    name: str, language: Language, least: int = 1, most: int | None = None
) -> Expansion | None:
    if (own := language.numerals) is None:
        return None
    if name == "digits":
        body, step = _counted([(other_numerals.digit(own), 1)], least, most), "joined"
    elif name in other_numerals.RULES:
        body, step = other_numerals.RULES[name](own), "summed"
    else:
        return None
    return None if body is tree.VOID else tree.valued(body, [step], ["language", language.code])


@cache
def _rule(name: str, *lengths: int | None) -> Expansion:
    before = NULL if _is_a_string(name) else hesitation()
    return tree.valued(then(before, BUILTINS[name].expansion(*lengths)), ["builtin", name])


def _lengths(query: str, place: Place) -> tuple[int, int | None]:
    found = [re.fullmatch(r"(|min|max)length=(\d{1,9})", p) for p in re.split("[;&]", query)]
    given = {match[1]: int(match[2]) for match in found if match}
    least, most = given.get("", given.get("min", 1)), given.get("", given.get("max"))
    if not (all(found) and 1 <= least <= (least if most is None else most) <= _MAX_LENGTH):
        raise place.error(
            f"'{query}' is not understood; write length=4 or minlength=3;maxlength=5, "
            f"from 1 to {_MAX_LENGTH}"
        )
    return least, most
