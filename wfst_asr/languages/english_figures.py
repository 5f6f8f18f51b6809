"""Spoken English numbers, amounts, percentages, dates and times, as they are written."""

from collections.abc import Callable, Iterator, Sequence

from wfst_asr.languages.english_numbers import (
    SCALES,
    TENS,
    UNITS,
    digits_of,
    ordinal_word,
    spell,
    value_of,
)

MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_CURRENCIES = {"dollar": "$", "dollars": "$", "euro": "€", "euros": "€"}
_DAYTIMES = {
    (*words,): f"{half}.m."
    for half in "ap"
    for words in ([half, "m"], [f"{half}.", "m."], [f"{half}.m."], [f"{half}m"])
}
_BEFORE_TIMES = ("at", "until", "till", "by", "around", "before", "after", "from", "it's")
_BEFORE_NOUNS = ("a", "the", "this", "that", "some", "which", "what", "any", "one", "no", "my")
_BEFORE_YEARS = ("in", "since", "year")
_UNITS_OF_AMOUNTS = {*_CURRENCIES, "percent", "per"}
_DIGITS = ("oh", *UNITS[:10])
_CARDINALS = {*UNITS, *TENS, *SCALES}
_ORDINALS = set(map(ordinal_word, _CARDINALS))
_IN_NUMBERS = _CARDINALS | _ORDINALS | {"and"}
_LONGEST = 24  # words of a number

Words = Sequence[str]
# The words that a figure stands for, and its text. A rule returns it for the words from a place.
Figure = tuple[int, str]
Rule = Callable[[Words, int], Figure | None]


def figures(words: Words) -> Iterator[tuple[int, int, str]]:
    """Yields the start, the end and the text of each figure among some lower-case words."""
    at = 0
    while at < len(words):
        found = [figure for rule in _RULES if (figure := rule(words, at))]
        size, text = max(found, key=lambda figure: figure[0], default=(1, ""))
        if text:
            yield at, at + size, text
        at += size


def _whole(words: Words, at: int, ordinal: bool = False) -> tuple[int, int] | None:
    """Returns the length and the value of the longest well-formed number from here."""
    end = at + (words[at : at + 1] == ["a"])
    while end < min(len(words), at + _LONGEST) and words[end] in _IN_NUMBERS:
        end += 1
    for stop in range(end, at, -1):
        said = list(words[at:stop])
        if said[-1] in (_ORDINALS if ordinal else _CARDINALS) and said[0] != "and":
            if said[0] == "a" and said[1] not in SCALES:
                return None
            value, plain = int(value_of(said)), [{"a": "one"}.get(w, w) for w in said if w != "and"]
            hundreds = [*spell(value // 100), "hundred", *spell(value % 100) * bool(value % 100)]
            joins = all(said[n - 1] in SCALES for n, word in enumerate(said) if word == "and")
            # In "two hundred and three hundred", the "and" parts two numbers.
            joins &= "and" not in said or not SCALES.keys() & words[stop : stop + 1]
            if joins and (plain == spell(value, ordinal) or (plain == hundreds and value < 10**4)):
                return stop - at, value
    return None


def _two_digits(words: Words, at: int) -> tuple[int, int] | None:
    """From "oh one" to "ninety nine"."""
    if words[at : at + 1] == ["oh"] and (unit := _whole(words[: at + 2], at + 1)):
        return (2, unit[1]) if 0 < unit[1] < 10 else None
    found = _whole(words, at)
    return found if found and 10 <= found[1] < 100 else None


def _amount(words: Words, at: int) -> Figure | None:
    """A number below ten stays a word, unless it has decimals or a unit."""
    if words[at] == "point" and _before(words, at) not in _BEFORE_NOUNS:
        return _bare_decimals(words, at)
    if not (whole := _whole(words, at)):
        return None
    size, value = whole
    is_part = words[at - 1 : at] == ["half"] or words[at - 2 : at] == ["quarter", "of"]
    if words[at] == "a" and is_part:
        return size, ""
    end, text = _with_fraction(words, at, at + size, value)
    for unit in (["percent"], ["per", "cent"]):
        if words[end : end + len(unit)] == unit:
            return end + len(unit) - at, f"{text}%"
    if end < len(words) and words[end] in _CURRENCIES:
        end, text = _price(words, end, text)
        return end - at, text
    is_vague = words[at] == "a" and size == 2  # as in "a thousand times"
    upper = _amount(words, end + 1) if words[end : end + 1] == ["to"] and words[end + 1 :] else None
    is_small = text.isdecimal() and int(text) < 10 and not (upper and upper[1].endswith("%"))
    return end - at, "" if is_vague or is_small else text


def _bare_decimals(words: Words, at: int) -> Figure | None:
    """Only a unit shows that "point" begins a number, as in "point five percent"."""
    found = _amount(["zero", *words[at : at + _LONGEST]], 0)
    is_amount = found and found[0] > 1 and found[1].strip("0123456789.")
    return (found[0] - 1, found[1]) if found and is_amount else None


def _whole_text(words: Words, at: int, end: int, value: int) -> str:
    """Returns the whole number that these words say. A year has no comma, and millions no zeros."""
    scale = words[end - 1]
    if SCALES.get(scale, 0) >= 10**6 and value // SCALES[scale] < 1000:
        return f"{value // SCALES[scale]} {scale}"
    is_year = 2000 < value < 2100 or (
        1000 < value <= 2000 and _before(words, at) in _BEFORE_YEARS and end == len(words)
    )
    return str(value) if is_year else f"{value:,}"


def _with_fraction(words: Words, at: int, end: int, value: int) -> tuple[int, str]:
    """Returns the end and the text of a whole number, with any half or decimals after it."""
    text = _whole_text(words, at, end, value)
    count = _run_of_digits(words, end + 1) if words[end : end + 1] == ["point"] else 0
    is_idiom = words[at - 1 : end] == ["at", "one"] and not _has_unit(words, end + 1 + count)
    if words[end : end + 3] == ["and", "a", "half"] and value < 1000 and _has_unit(words, end + 3):
        text, end = f"{text}.5", end + 3
        if words[end] in ("hundred", "thousand"):
            return end + 1, f"{(2 * value + 1) * SCALES[words[end]] // 2:,}"
    elif count and not (is_idiom and count == 1):
        text, end = f"{text}.{digits_of(words[end + 1 : end + 1 + count])}", end + 1 + count
    if "." in text and end < len(words) and SCALES.get(words[end], 0) >= 10**6:
        return end + 1, f"{text} {words[end]}"
    return end, text


def _price(words: Words, at: int, amount: str) -> tuple[int, str]:
    """Returns the end and the text of an `amount` whose currency is `at` here, with any cents."""
    text = f"{int(amount):,}" if amount.isdecimal() else amount + "0" * (amount[-2:-1] == ".")
    text, end = _CURRENCIES[words[at]] + text, at + 1
    after = end + (words[end : end + 1] == ["and"])
    if text[-1].isdigit() and "." not in text and (found := _whole(words, after)):
        size, cents = found
        if cents < 100 and words[after + size :][:1] in (["cent"], ["cents"]):
            return after + size + 1, f"{text}.{cents:02}"
        if 9 < cents < 100 and after == end == len(words) - size:
            return len(words), f"{text}.{cents}"
    return end, text


def _before(words: Words, at: int) -> str:
    return words[at - 1] if at else ""


def _has_unit(words: Words, at: int) -> bool:
    return at < len(words) and (words[at] in _UNITS_OF_AMOUNTS or words[at] in SCALES)


def _run_of_digits(words: Words, at: int) -> int:
    return next((n for n, word in enumerate(words[at:]) if word not in _DIGITS), len(words) - at)


def _digit_string(words: Words, at: int) -> Figure | None:
    count = _run_of_digits(words, at)
    is_string = count > 3 and set(words[at : at + count]) != {"oh"}
    return (count, digits_of(words[at : at + count])) if is_string else None


def _year(words: Words, at: int) -> Figure | None:
    """In pairs, as in "nineteen oh five", or a decade."""
    if words[at] not in (*UNITS[11:], "twenty") or at + 1 == len(words):
        return None
    century, decade = int(value_of(words[at : at + 1])), words[at + 1].replace("ies", "y")
    if decade != words[at + 1] and decade in TENS:
        return 2, f"{century}{digits_of([decade])}s"
    if not (rest := _two_digits(words, at + 1)):
        return None
    after = words[at + 1 + rest[0] :][:1]
    if _before(words, at) in _BEFORE_YEARS:
        after = []
    if after in (["dollars"], ["euros"]):  # a price
        return 2 + rest[0], f"{_CURRENCIES[after[0]]}{century}.{rest[1]:02}"
    return None if _has_unit(after, 0) else (1 + rest[0], f"{century}{rest[1]:02}")


def _ordinal(words: Words, at: int) -> Figure | None:
    if not (found := _whole(words, at, ordinal=True)):
        return None
    size, value = found
    after = words[at + size : at + size + 2]
    is_day = len(after) == 2 and after[0] == "of" and after[1] in MONTHS and value <= 31
    if is_day:
        return size + 2, f"{_with_ending(value)} of {after[1].capitalize()}"
    is_timing = words[at + size - 1] == "second" and words[at - 1 : at] == ["a"]
    return (size, _with_ending(value)) if value >= 10 and not is_timing else None


def _with_ending(number: int) -> str:
    return f"{number:,}{spell(number, ordinal=True)[-1][-2:]}"


def _date(words: Words, at: int) -> Figure | None:
    if words[at] not in MONTHS or at + 1 == len(words):
        return None
    month, end = words[at].capitalize(), at + 1 + (words[at + 1] == "the")
    if day := _whole(words, end, ordinal=True):
        is_verb = words[at] in ("may", "march") and words[at - 1 : at] in (["i"], ["we"], ["you"])
        if day[1] > 31 or is_verb:
            return None
        end += day[0]
        if year := _any_year(words, end):
            return end + year[0] - at, f"{month} {day[1]}, {year[1]}"
        return end - at, f"{month} {_with_ending(day[1])}"
    if year := _any_year(words, at + 1):
        return 1 + year[0], f"{month} {year[1]}"
    day = _whole(words, at + 1) if _before(words, at) in ("on", "by", "until", "is") else None
    is_day = day and day[1] <= 31 and not _has_unit(words, at + 1 + day[0])
    return (1 + day[0], f"{month} {day[1]}") if day and is_day else None


def _any_year(words: Words, at: int) -> Figure | None:
    if at < len(words) and (year := _year(words, at)):
        return year
    found = _whole(words, at)
    return (found[0], str(found[1])) if found and 1000 <= found[1] < 2100 else None


def _time(words: Words, at: int) -> Figure | None:
    is_last = len(words) - at <= 3  # else "at fifteen twenty" may begin an address
    if words[at] not in UNITS[1 : 19 if is_last and _before(words, at) == "at" else 13]:
        return None
    text, end = str(UNITS.index(words[at])), at + 1
    if words[end : end + 1] == ["o'clock"]:
        return 2, f"{text} o'clock"
    if (minutes := _two_digits(words, end)) and minutes[1] < 60:
        text, end = f"{text}:{minutes[1]:02}", end + minutes[0]
    for said, daytime in _DAYTIMES.items():
        is_verb = said == ("am",) and "i" in words[end + 1 : end + 2] and ":" not in text
        is_verb &= _before(words, at) not in _BEFORE_TIMES
        if tuple(words[end : end + len(said)]) == said and not is_verb:
            return end + len(said) - at, f"{text} {daytime}"
    before = _before(words, at)
    is_due = before in _BEFORE_TIMES or (before == "to" and "from" in words[max(at - 6, 0) : at])
    is_due |= words[max(at - 2, 0) : at] in (["it", "is"], ["time", "is"])
    is_due &= not _has_unit(words, end) and end - at >= _run_of_digits(words, at)
    return (end - at, text) if ":" in text and is_due else None


_RULES: tuple[Rule, ...] = (_time, _date, _year, _digit_string, _ordinal, _amount)
