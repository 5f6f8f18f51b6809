"""How a typed token may have been meant, where a grammar does not have it as a word."""

import re

from wfst_asr.grammar.punctuation import bare
from wfst_asr.grammar.semantics import numerals
from wfst_asr.grammar.templates import words_of
from wfst_asr.util.files import fold

_PIECE = re.compile(
    r"""(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?!\d) | (?P<ordinal>\d{1,15})(?:st|nd|rd|th)\b
    | (?P<sign>^-)?(?P<whole>\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:[.,](?P<decimals>\d+))?
    | 's$ | (?:(?!'s$)\D)+""",
    re.VERBOSE | re.ASCII,
)
_CURRENCIES = {"$": "dollars", "€": "euros", "£": "pounds"}
_NUMBER_WORDS = (*numerals.UNITS, *numerals.TENS, *numerals.SCALES)


def spoken_forms(token: str) -> list[list[str]]:
    """The likeliest first: whole, cut at hyphens and signs, and with its digits said."""
    token = fold(token)
    unit = _CURRENCIES.get(token[0])
    cut = words_of(bare(token[1:] if unit else token))
    ways = [[token], [bare(token)], cut]
    for by_digit in (False, True):
        said = [
            w for word in cut for piece in _PIECE.finditer(word) for w in _said(piece, by_digit)
        ]
        ways.append(said + [unit] * bool(unit))  # type: ignore[list-item]
    if cut and not unit:  # a number that touches its unit, as templates may ask: "fiftypercent"
        *before, last = cut
        ways += [[*before, n, last[len(n) :]] for n in _NUMBER_WORDS if last.startswith(n)]
    return [list(way) for way in dict.fromkeys(tuple(filter(None, way)) for way in ways)]


def _said(piece: re.Match[str], by_digit: bool) -> list[str]:
    if piece["hour"]:
        minute = int(piece["minute"])
        rest = ["oh"] * (minute < 10) + numerals.spell(minute) if minute else ["o'clock"]
        return numerals.spell(int(piece["hour"])) + rest
    if piece["ordinal"]:
        return numerals.spell(int(piece["ordinal"]), ordinal=True)
    if not piece["whole"]:
        return [piece[0]]
    whole = piece["whole"].replace(",", "")
    by_digit |= len(whole) > 15 or whole[0] == "0"
    words = ["minus"] * bool(piece["sign"])
    words += _digits(whole) if by_digit else numerals.spell(int(whole))
    return [*words, "point", *_digits(piece["decimals"])] if piece["decimals"] else words


def _digits(text: str) -> list[str]:
    return [numerals.UNITS[int(digit)] for digit in text]
