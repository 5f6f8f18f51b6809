"""A language, as far as a recogniser must know it."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from wfst_asr.languages.cldr import Numerals, numerals_of

_GROUPED = r"[1-9][0-9]{0,2}(?P<mark>[.,'])[0-9]{3}(?:(?P=mark)[0-9]{3})*(?![0-9])"  # in thousands
_PIECE = re.compile(
    rf"(?P<minus>^-)?(?P<whole>{_GROUPED}|[0-9]+)(?:[.,](?P<decimals>[0-9]+))?|%|°|[^0-9%°]+"
)
# Pretrained models often name their language by its code in ISO 639-3.
_SHORT_CODES = {
    "ara": "ar", "cat": "ca", "ces": "cs", "cmn": "zh", "dan": "da", "deu": "de", "ell": "el",
    "fas": "fa", "fin": "fi", "fra": "fr", "heb": "he", "hin": "hi", "hun": "hu", "ind": "id",
    "ita": "it", "jpn": "ja", "kor": "ko", "nld": "nl", "nob": "nb", "nor": "no", "pol": "pl",
    "por": "pt", "ron": "ro", "rus": "ru", "spa": "es", "swe": "sv", "tha": "th", "tur": "tr",
    "ukr": "uk", "vie": "vi", "zho": "zh",
}  # fmt: skip
# The words for % and °. The CLDR's rules for numbers do not have them.
_SIGNS = {
    "cs": ("procent", "stupňů"), "da": ("procent", "grader"), "de": ("prozent", "grad"),
    "es": ("por ciento", "grados"), "fr": ("pour cent", "degrés"), "it": ("per cento", "gradi"),
    "nb": ("prosent", "grader"), "nl": ("procent", "graden"), "pl": ("procent", "stopni"),
    "pt": ("por cento", "graus"), "ru": ("процентов", "градусов"), "sv": ("procent", "grader"),
}  # fmt: skip


@dataclass(frozen=True)
class Language:
    """Make one with `language_of`. With an empty `code`, it stands for any unknown language."""

    code: str = ""
    is_english: ClassVar[bool] = False

    @property
    def family(self) -> str:
        """The code without its region or script."""
        first = re.split("[-_]", self.code)[0].lower()
        return _SHORT_CODES.get(first, first)

    @property
    def numerals(self) -> Numerals | None:
        """None if Unicode's CLDR does not spell its numbers."""
        return numerals_of(re.sub("^[^-_]+", self.family, self.code)) if self.code else None

    @property
    def signs(self) -> Mapping[str, str]:
        """The words for some signs, if they are known."""
        return dict(zip("%°", _SIGNS.get(self.family, ()), strict=False))

    def readings(self, token: str) -> list[list[str]] | None:
        """Returns the pieces of a token in order, each with the ways to say it, or None if no rule
        applies. A way may be silent, and letters come back as they are written."""
        if not re.search("[0-9%°]", token) or (numerals := self.numerals) is None:
            return None
        endings = "[.ºª]|er|re|ère|e|ème" if self.family == "fr" else "[.ºª]"
        found = re.fullmatch(f"([1-9][0-9]{{0,2}})({endings})", token)
        if found and (ways := numerals.phrases(int(found[1]), ordinal=True)):
            return [ways + numerals.written(found[1]) * (found[2] == ".")]
        return [
            _ways(piece, numerals)
            if piece["whole"]
            else [self.signs.get(piece[0], "".join(c if c.isalpha() else " " for c in piece[0]))]
            for piece in _PIECE.finditer(token)
        ]

    def known_part(self, token: str) -> str | None:
        """Returns what is left of a token without the signs around it, if that differs."""
        found = re.search(r"[^\W_](.*[^\W_])?", token)
        return found[0] if found and found[0] != token else None

    def figures(self, words: Sequence[str]) -> Iterable[tuple[int, int, str]]:
        """Returns the start, the end and the text of each stretch that is written in figures."""
        return ()

    def capitalised(self, word: str) -> str:
        """Returns a word as it is written inside a sentence."""
        return word

    def may_end_sentence(self, word: str) -> bool:
        return True

    def stop_after(self, sentence: Sequence[str]) -> str:
        """Returns the mark that ends a sentence of these words."""
        return "。" if self.family in ("zh", "ja", "yue") else "."

    def possessive(self, word: str) -> tuple[str, Callable[[str], tuple[str, ...]]] | None:
        """Returns a possessive's stem, and a function from the stem's last phone to the ending."""
        return None


def _ways(number: re.Match[str], numerals: Numerals) -> list[str]:
    """The mark in 1.000 may part the thousands, or be the decimal one."""
    groups, minus = re.split(r"\D", number["whole"]), bool(number["minus"])
    ways = numerals.written("".join(groups), number["decimals"], minus)
    if len(groups) == 2 and not number["decimals"]:
        ways += numerals.written(groups[0], groups[1], minus)
    return ways
