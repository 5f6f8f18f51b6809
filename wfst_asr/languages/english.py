"""How English speakers say numbers, ordinals, initials and signs."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import cache

from wfst_asr.languages import english_figures
from wfst_asr.languages.english_numbers import UNITS, spell
from wfst_asr.languages.language import Language
from wfst_asr.util.default_data import MODELS
from wfst_asr.util.files import fold

_SIGNS = {
    "&": ["and"], "+": ["plus"], "%": ["percent"], "@": ["at"], "=": ["equals"], "*": ["star"],
    "#": ["pound", "number", "hash", "sharp"], "°": ["degrees"], "/": ["", "slash"],
}  # fmt: skip
_CURRENCIES = {"$": "dollar", "€": "euro", "£": "pound"}
# Latin letters that are no plainer one with an accent, and signs that stand for plainer ones.
_PLAINER = str.maketrans({
    "ß": "ss", "ø": "o", "Ø": "O", "æ": "ae", "Æ": "Ae", "œ": "oe", "Œ": "Oe", "đ": "d", "Đ": "D",
    "ð": "th", "Ð": "Th", "þ": "th", "Þ": "Th", "ł": "l", "Ł": "L", "ı": "i", "ħ": "h", "Ħ": "H",
    "ə": "e", "Ə": "E", "ŋ": "ng", "ʼ": "'", "ʻ": "'", "ʿ": "", "ʾ": "", "−": "-", "№": "#",
})  # fmt: skip
_LEADING_ON = re.findall(r"\S+", """
    a an the and or but nor of to with from for by at into than as if because when while which who
    whose my your our their its i we they he she very is are was were has had
""")  # fmt: skip
_AUXILIARY = (
    "(is|are|was|were|am|does|did|can|could|will|would|should|shall|has|isn't|aren't|didn't)"
)
_QUESTION = re.compile(
    rf"{_AUXILIARY} |(do|don't|have|may) (i|you|we|they) |(what|where|who|how|when|why)'(s|re|d) "
    rf"|(what|where|who|how|when|why|which) ((many|much|long|time) )?({_AUXILIARY}|do|have) "
)
_PIECE = re.compile(
    r"""(?P<time>\d{1,2}:\d\d(?!\d))
    | (?P<ordinal>\d{1,9}(?i:st|nd|rd|th)(?![a-z]))
    | (?P<number>(?:^-|[$€£])?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?)
    | (?P<letters>[^\W\d_]+(?:['’][^\W\d_]+)*)
    | (?P<dot>(?<=\w\w)\.(?=\w))
    | (?P<sign>.)""",
    re.VERBOSE | re.ASCII,
)


class English(Language):
    """Its numbers have more forms than the CLDR lists, such as "nineteen oh five"."""

    is_english = True

    def readings(self, token: str) -> list[list[str]] | None:
        return _readings(token)

    def known_part(self, token: str) -> str | None:
        """Another script is dropped too."""
        part = re.sub(r"[^\0-\x7f]+", "_", _plain(token)).strip("_")
        return part if re.search("[A-Za-z]{2}", part) else None

    def possessive(self, word: str) -> tuple[str, Callable[[str], tuple[str, ...]]] | None:
        return (word[:-2], _possessive) if fold(word).endswith("'s") else None

    def figures(self, words: Sequence[str]) -> Iterable[tuple[int, int, str]]:
        return english_figures.figures(list(words))

    def capitalised(self, word: str) -> str:
        stem, apostrophe, rest = word.partition("'")
        return _names().get(word) or _names().get(stem, stem) + apostrophe + rest

    def may_end_sentence(self, word: str) -> bool:
        return word not in _LEADING_ON

    def stop_after(self, sentence: Sequence[str]) -> str:
        return "?" if _QUESTION.match(" ".join(sentence[:4]) + " ") else "."


@cache
def _names() -> dict[str, str]:
    """Returns the words that have a capital inside a sentence, from `recipes.english.capitals`."""
    lines = (MODELS / "en-capitals.txt").read_text("utf-8").splitlines()
    return {name.lower(): name for name in lines if name[0] != "#"}


def _possessive(last_phone: str) -> tuple[str, ...]:
    if last_phone in ("S", "Z", "SH", "ZH", "CH", "JH"):
        return ("IH", "Z")
    return ("S",) if last_phone in ("P", "T", "K", "F", "TH") else ("Z",)


def _readings(token: str) -> list[list[str]] | None:
    plain = token if token.isascii() else _plain(token)
    has_letters = any(map(str.isalpha, plain))
    pieces = []
    for match in _PIECE.finditer(plain):
        text = match[0]
        if match.lastgroup == "sign" and text.isalnum():
            return None
        if match.lastgroup == "letters":  # camelCase is two words
            pieces += [[part] for part in re.split(r"(?<=[a-z]{2})(?=[A-Z])", text)]
        elif text == "*" and has_letters:  # as people mark a favourite
            pieces.append(["", *_SIGNS[text]])
        else:
            pieces.append(list(dict.fromkeys(_SAY[match.lastgroup or "sign"](text))))
    return pieces


def _plain(token: str) -> str:
    """Without accents, and without pictures such as ™ that would fall apart into letters."""
    kept = (
        " "
        if unicodedata.category(c) == "So" and c not in "°℃℉"
        else str(unicodedata.decimal(c, c))
        for c in token.translate(_PLAINER)
    )
    parts = unicodedata.normalize("NFKD", "".join(kept)).translate(_PLAINER)
    return "".join(c for c in parts if not unicodedata.combining(c) and c not in "\xad\u200d\u200c")


def _cardinal(number: int, with_and: bool = False) -> str:
    return " ".join(spell(number, with_and=with_and))


def _digits(text: str) -> list[str]:
    spelt = " ".join(UNITS[int(digit)] for digit in text)
    return [spelt, spelt.replace("zero", "oh")]


def _in_pairs(high: int, low: int, round_word: str) -> str:
    """As in nineteen oh five."""
    rest = round_word if low == 0 else f"oh {UNITS[low]}" if low < 10 else _cardinal(low)
    return f"{_cardinal(high)} {rest}"


def _whole(text: str) -> list[str]:
    digits = text.replace(",", "")
    if digits[0] == "0" or len(digits) > 12:
        return _digits(digits)
    number = int(digits)
    ways = [_cardinal(number), _cardinal(number, with_and=True)]
    ways += ["a" + way[3:] for way in ways if way.startswith("one ") and number < 2000]
    if "," not in text and len(digits) in (3, 4) and number % 1000:
        ways.append(_in_pairs(*divmod(number, 100), "hundred"))
    return ways + (_digits(digits) if "," not in text and len(digits) > 2 else [])


def _number(text: str) -> list[str]:
    whole, _, fraction = text.lstrip("-$€£").partition(".")
    ways = _whole(whole)
    if unit := _CURRENCIES.get(text[0]):
        unit += "" if whole == "1" else "s"
        if len(fraction) == 2 and int(fraction):
            cents = _cardinal(int(fraction))
            ends = [cents, f"{unit} {cents}", f"{unit} and {cents} cents"]
            return [f"{way} {end}" for way in ways[:2] for end in ends]
    if fraction and not (unit and not fraction.strip("0")):
        ways = [f"{way} point {rest}" for way in ways[:2] for rest in _digits(fraction)]
    return [f"{'minus ' * (text[0] == '-')}{way} {unit or ''}".strip() for way in ways]


def _ordinal(text: str) -> list[str]:
    return [" ".join(spell(int(text[:-2]), True, with_and)) for with_and in (False, True)]


def _time(text: str) -> list[str]:
    hour, minute = map(int, text.split(":"))
    return [_in_pairs(hour, minute, word).strip() for word in ("o'clock", "")]


_SAY = {
    "time": _time,
    "ordinal": _ordinal,
    "number": _number,
    "dot": lambda _: ["dot", ""],
    "sign": lambda sign: _SIGNS.get(sign, [""]),
}
