"""How a typed token may have been meant, where a grammar does not have it as a word."""

import re
import unicodedata
from collections.abc import Collection, Iterator

from wfst_asr.grammar.punctuation import bare
from wfst_asr.grammar.templates import own_signs, words_of
from wfst_asr.languages.english_numbers import SCALES, TENS, UNITS, spell
from wfst_asr.languages.language import Language
from wfst_asr.util.files import fold

_PIECE = re.compile(
    r"""(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?!\d) | (?P<ordinal>\d{1,15})(?:st|nd|rd|th)\b
    | (?P<sign>^-)?(?P<whole>\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:[.,](?P<decimals>\d+))?
    | 's$ | (?:(?!'s$)\D)+""",
    re.VERBOSE | re.ASCII,
)
_CURRENCIES = {"$": "dollars", "€": "euros", "£": "pounds"}
_NUMBER = re.compile(r"((?<![^ ])-)?([0-9]+)(?:[.,]([0-9]+))?")
_UNSPACED = re.compile("CJK|HIRAGANA|KATAKANA|THAI|LAO|KHMER|MYANMAR")
_POINT_PARTS_THOUSANDS = ("da", "de", "el", "es", "id", "it", "nl", "pt", "ro", "tr", "vi")
_MOST_JOINED = 200  # characters of a token that is cut into words
_NUMBER_WORDS = (*UNITS, *TENS, *SCALES)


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
        rest = ["oh"] * (minute < 10) + spell(minute) if minute else ["o'clock"]
        return spell(int(piece["hour"])) + rest
    if piece["ordinal"]:
        return spell(int(piece["ordinal"]), ordinal=True)
    if not piece["whole"]:
        return [piece[0]]
    whole = piece["whole"].replace(",", "")
    by_digit |= len(whole) > 15 or whole[0] == "0"
    words = ["minus"] * bool(piece["sign"])
    words += _digits(whole) if by_digit else spell(int(whole))
    return [*words, "point", *_digits(piece["decimals"])] if piece["decimals"] else words


def _digits(text: str) -> list[str]:
    return [UNITS[int(digit)] for digit in text]


def joined_words(
    token: str, known: Collection[str], language: Language
) -> tuple[str, Iterator[tuple[int, int, list[str]]]]:
    """Finds the `known` words inside a token of a language other than English.

    Many languages join words: "l'aspirateur", "Küchenlicht", or a whole Chinese sentence. Returns
    the token without its punctuation, and each stretch of that with the words that it may be.
    """
    signs = own_signs(language)
    text = " ".join(signs.get(word, word) for word in words_of(bare(token) or token))

    if language.code[:2] in _POINT_PARTS_THOUSANDS:
        text = re.sub(
            r"(?<![\d,])[1-9]\d{0,2}(\.\d{3})+(?!\d)", lambda m: m[0].replace(".", ""), text
        )

    def stretches() -> Iterator[tuple[int, int, list[str]]]:
        numbers = list(_NUMBER.finditer(text))
        inside = {at for number in numbers for at in range(number.start() + 1, number.end())}
        cuts = [at for at in range(len(text) + 1) if at not in inside]
        for start in cuts[:-1]:
            if not (text[start].isalnum() or text[start] in "'-"):
                yield start, start + 1, []
            for end in cuts:
                if end > start and (word := fold(text[start:end])) in known:
                    yield start, end, [word]
        for number in numbers if (numerals := language.numerals) else ():
            assert numerals
            for way in numerals.written(number[2], number[3], bool(number[1])):
                yield *number.span(), way.split()
            for way in numerals.phrases(int(number[2][:9]), True) if token[-1] == "." else ():
                yield *number.span(), way.split()

    return text, stretches() if len(text) <= _MOST_JOINED else iter(())


def is_unspaced(text: str) -> bool:
    """Returns whether it has a script that puts no spaces between words."""
    return any(_UNSPACED.match(unicodedata.name(letter, "")) for letter in text)
