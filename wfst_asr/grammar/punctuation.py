"""The punctuation of sentences, in any script."""

import re
import unicodedata
from functools import cache

# ASCII's other signs are said (%, &), or mark classes and noises ($name, [noise], <unk>).
_ASCII = '.,;:!?"()'
# Unicode calls these punctuation, but they are said, or spell a word as the apostrophe does.
_PART_OF_WORD = "\u2019\u05f3\u2032\u2033§‰‱\u066a\uff05\uff06\uff03\uff20"
_INVISIBLE = "\u200b\u200e\u200f\u061c\u202a\u202b\u202c"
# Chinese, Japanese, Ethiopic and Myanmar put no space after these. Digits may have them inside.
_SEPARATOR = re.compile(
    r"[\u3001\u3002\u3008-\u3011\u3014-\u301b\uff01\uff08\uff09\uff1b\uff1f\uff61-\uff64"
    r"\u1361-\u1368\u104a\u104b]|(?<!\d)[\uff0c\uff0e\uff1a]|[\uff0c\uff0e\uff1a](?!\d)"
)
_BREAK = re.compile(r"--+|\.\.\.+|[—―…]|(?<=\w)–(?=\w)")  # dashes and ellipses part words too
_ARMENIAN_TONES = dict.fromkeys((0x55B, 0x55C, 0x55E))  # they stand over a vowel of the word


@cache
def _is_punctuation(character: str) -> bool:
    if character.isascii():
        return character in _ASCII
    is_sign = unicodedata.category(character)[0] == "P" and character not in _PART_OF_WORD
    return is_sign or character in _INVISIBLE


def bare(word: str) -> str:
    """Returns the word without the punctuation of the sentence around it."""
    if word.isascii():
        return word.strip(_ASCII)
    signs = "".join(filter(_is_punctuation, word))
    inner = word.strip(signs)
    if inner.endswith("\u2019") and ("\u2018" in word or inner[-2:-1] in signs):  # a closing quote
        inner = inner[:-1].rstrip(signs)
    return inner.translate(_ARMENIAN_TONES)


def bare_words(text: str) -> list[str]:
    """Returns the words of a text, without their punctuation."""
    spaced = _BREAK.sub(" ", text if text.isascii() else _SEPARATOR.sub(" ", text))
    return list(filter(None, map(bare, spaced.split())))
