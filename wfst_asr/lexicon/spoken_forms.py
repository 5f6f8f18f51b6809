"""How English speakers say numbers, ordinals, initials and signs."""

import re
import unicodedata

_UNITS = [
    "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven",
    "twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen",
]  # fmt: skip
_TENS = ["", "", "twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"]
_SCALES = ((10**9, "billion"), (10**6, "million"), (1000, "thousand"), (100, "hundred"))
_ORDINALS = {
    "one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth",
    "nine": "ninth", "twelve": "twelfth",
}  # fmt: skip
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
_PIECE = re.compile(
    r"""(?P<time>\d{1,2}:\d\d(?!\d))
    | (?P<ordinal>\d{1,9}(?i:st|nd|rd|th)(?![a-z]))
    | (?P<number>(?:^-|[$€£])?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?)
    | (?P<letters>[^\W\d_]+(?:['’][^\W\d_]+)*)
    | (?P<dot>(?<=\w\w)\.(?=\w))
    | (?P<sign>.)""",
    re.VERBOSE | re.ASCII,
)


def readings(token: str) -> list[list[str]] | None:
    """The pieces of a token in order, each with the ways to say it. A way may be silent.

    Runs of letters come back as they are written. None if the token is in another script.
    """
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


def known_part(token: str, is_english: bool) -> str | None:
    """What is left of a token without the signs around it or, in English, another script."""
    if is_english:
        part = re.sub(r"[^\0-\x7f]+", "_", _plain(token)).strip("_")
        return part if re.search("[A-Za-z]{2}", part) else None
    found = re.search(r"[^\W_](.*[^\W_])?", token)
    return found[0] if found and found[0] != token else None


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


def _cardinal(number: int, joint: str = "") -> str:
    for scale, name in _SCALES:
        if number >= scale:
            high, low = divmod(number, scale)
            rest = f"{joint if low < 100 else ''} {_cardinal(low, joint)}" if low else ""
            return f"{_cardinal(high, joint)} {name}{rest}"
    if number < 20:
        return _UNITS[number]
    return _TENS[number // 10] + (f" {_UNITS[number % 10]}" if number % 10 else "")


def _digits(text: str) -> list[str]:
    spelt = " ".join(_UNITS[int(digit)] for digit in text)
    return [spelt, spelt.replace("zero", "oh")]


def _in_pairs(high: int, low: int, round_word: str) -> str:
    """As in nineteen oh five."""
    rest = round_word if low == 0 else f"oh {_UNITS[low]}" if low < 10 else _cardinal(low)
    return f"{_cardinal(high)} {rest}"


def _whole(text: str) -> list[str]:
    digits = text.replace(",", "")
    if digits[0] == "0" or len(digits) > 12:
        return _digits(digits)
    number = int(digits)
    ways = [_cardinal(number), _cardinal(number, " and")]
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
    ways = []
    for joint in ("", " and"):
        *first, last = _cardinal(int(text[:-2]), joint).split()
        ways.append(" ".join([*first, _ORDINALS.get(last) or re.sub("y$", "ie", last) + "th"]))
    return ways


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
