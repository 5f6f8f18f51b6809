"""Numbers in words, in the languages of Unicode's CLDR, with all their genders and cases."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cache, cached_property
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

from wfst_asr.util.extras import needed

if TYPE_CHECKING:
    from unicode_rbnf import RbnfEngine

_OTHER_NAMES = {"zh_tw": "zh_Hant", "zh_hk": "zh_Hant", "tl": "fil", "nb": "no"}
# Where the rules have no plain word for the decimal point.
_POINTS = {"ja": "点", "ru": "запятая", "uk": "кома", "pl": "przecinek", "cs": "čárka"}
_UNSPOKEN_RULES = ("verbose", "financial", "days")
_MOST_INFLECTED = 100_000  # larger round numbers get only their plainest form
_LARGEST_POWER, _MOST_WRITTEN_DIGITS = 8, 12


class Scale(NamedTuple):
    """A power of ten at which a number's words part, and how many of it a number may have."""

    size: int
    most: int


class Numerals:
    """A phrase is in lower case, with single spaces and no hyphens."""

    def __init__(self, engine: RbnfEngine) -> None:
        self._engine = engine
        self._kept: dict[tuple[int, bool], list[str]] = {}

    def phrases(self, number: int, ordinal: bool = False) -> list[str]:
        """Returns the ways to say a whole number, the plainest first. There may be none."""
        if (key := (number, ordinal)) not in self._kept:
            rules = self._rules(ordinal)[: None if abs(number) < _MOST_INFLECTED else 1]
            ways = list(filter(None, (self._say(number, rule) for rule in rules)))
            if self._engine.language.startswith("de"):  # people leave out this "ein"
                ways += [re.sub("^ein(?=hundert|tausend)", "", way) for way in ways]
            if self._engine.language.startswith("zh") and 9 < number < 20 and not ordinal:
                ways += [f"一{ways[0]}"]  # as it is said inside a larger number
            self._kept[key] = list(dict.fromkeys(ways))
        return self._kept[key]

    def written(self, whole: str, decimals: str | None = None, minus: bool = False) -> list[str]:
        """Returns the ways to say some digits: whole, in the parts of `scales`, or one by one."""
        ways = []
        if len(whole) <= _MOST_WRITTEN_DIGITS and (whole[0] != "0" or whole == "0"):
            ways = [*self.phrases(int(whole)), self._in_parts(int(whole))]
        ways += [self._one_by_one(whole)] * (len(whole) > 1 and not decimals)
        after = [f"{self.point} {way}" for way in self._decimals(decimals)] if decimals else [""]
        if (decimals and not self.point) or (minus and not self.minus):
            return []
        parts = product([self.minus if minus else ""], filter(None, ways), after)
        return list(dict.fromkeys(" ".join(filter(None, way)) for way in parts))

    @cached_property
    def minus(self) -> str:
        return self._between(self._plain(-5), "", self._plain(5)) or ""

    @cached_property
    def point(self) -> str:
        """The word for the decimal point, or "" if none is known."""
        texts = (self._say("3.5", rule) for rule in self._rules(False))
        found = (self._between(*its) for its in product(texts, self.phrases(3), self.phrases(5)))
        return _POINTS.get(self._engine.language) or next(filter(None, found), "")

    @cached_property
    def scales(self) -> list[Scale]:
        """In rising order: 1,000 and a million in German; 1,000 and 10,000 in Chinese."""
        sizes = [10**n for n in range(3, _LARGEST_POWER) if self._link(10**n, 345) is not None]
        if sizes[:1] != [1000]:
            return []
        limits = [*sizes[1:], 1000 * sizes[-1]]
        return [
            Scale(size, min(limit // size, 1000) - 1)
            for size, limit in zip(sizes, limits, strict=True)
        ]

    @cached_property
    def links(self) -> list[str]:
        """The words that may stand between two parts of a number, as "e" in "mil e um"."""
        rests = (1, 21, 100, 345)
        found = (self._link(scale.size, rest, False) for scale in self.scales for rest in rests)
        links = set(filter(None, found))
        return sorted(links.union(self.phrases(0)) if self._plain(0) in links else links)

    def _link(self, size: int, rest: int, scaled: bool = True) -> str | None:
        """Returns what joins twice `size` to a rest, or None if the words do not part there."""
        rest *= size // 1000 if scaled else 1
        return self._between(self._plain(2 * size + rest), self._plain(2 * size), self._plain(rest))

    def _between(self, whole: str, first: str, last: str) -> str | None:
        found = re.fullmatch(f"{re.escape(first)}(.{{0,14}}){re.escape(last)}", whole)
        return found[1].strip() if found and last else None

    def _in_parts(self, number: int) -> str:
        parts = []
        for size, _ in reversed(self.scales):
            count, number = divmod(number, size)
            parts += [self._plain(count * size)] if count else []
        return " ".join(parts + [self._plain(number)] * bool(number))

    def _decimals(self, digits: str) -> list[str]:
        """Two digits may also be said as one number, as in "trois virgule quatorze"."""
        is_pair = len(digits) == 2 and digits[0] != "0"
        return [self._one_by_one(digits), *(self.phrases(int(digits)) if is_pair else ())]

    def _one_by_one(self, digits: str) -> str:
        return " ".join(self._plain(int(digit)) for digit in digits)

    def _plain(self, number: int) -> str:
        return next(iter(self.phrases(number)), "")

    def _say(self, number: int | str, rule: str) -> str:
        with suppress(Exception):  # some rules have gaps, or loop
            text = "".join(self._engine.iter_format_number(number, rule)).lower()
            text = re.sub("[\xad\u200b]", "", text).replace("\u2019", "'")
            return (
                "" if re.search(r"[\d<>=$]", text) else " ".join(re.split(r"[\s,-]+", text)).strip()
            )
        return ""

    def _rules(self, ordinal: bool) -> list[str]:
        return self._all_rules[ordinal]

    @cached_property
    def _all_rules(self) -> tuple[list[str], list[str]]:
        names = [
            name
            for name, rules in self._engine.rulesets.items()
            if name.startswith("spellout") and not rules.is_private and "year" not in name
            if not any(part in name for part in _UNSPOKEN_RULES)
        ]
        names.sort(key=lambda name: ("sinokorean" not in name, name != "spellout-numbering"))
        return [n for n in names if "ordinal" not in n], [n for n in names if "ordinal" in n]


@cache
def numerals_of(code: str) -> Numerals | None:
    """Returns None for a language whose numbers the CLDR does not spell."""
    engines = needed("unicode_rbnf", f"the language {code}", "unicode-rbnf").RbnfEngine
    known = {name.lower(): name for name in engines.get_supported_languages()} | _OTHER_NAMES
    parts = code.lower().replace("-", "_").split("_")
    for name in ("_".join(parts[:size]) for size in range(len(parts), 0, -1)):
        with suppress(ValueError, IndexError):
            if name in known and (found := Numerals(engines.for_language(known[name]))).phrases(1):
                return found
    return None
