"""Files of phrases to spot, each with a threshold of its own: ours, and PocketSphinx's."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real

from wfst_asr.errors import InputError, Place, Problems, log
from wfst_asr.util.files import PathLike, fold, read_lines

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ENDINGS = (
    re.compile(r"([^/]*)/([^/]*)/"),
    re.compile(rf"(.*)\t *({_NUMBER})"),
    re.compile(rf"(.*) (?![-+]?\d+\.?$)({_NUMBER})"),  # a whole number after a space is a word
)
_STRAY_THRESHOLD = re.compile(r"[\s,;:=]0?[.,]\d+$")  # after a comma, or with a decimal comma
_LEAST_CONFIDENCE = 0.01  # a smaller number between slashes is one of PocketSphinx's


def read_phrases(path: PathLike) -> dict[str, float | None]:
    """Returns the phrases of a file with their thresholds. None stands for the common one.

    A line is `smart mirror`, `smart mirror /0.6/` or `smart mirror 0.6`. PocketSphinx's thresholds,
    as in `smart mirror /1e-20/`, are likelihood ratios of its own search, which say nothing about
    a confidence here. So they give None, with a warning.
    """
    problems = Problems()
    rows: list[tuple[Place, str, str | None]] = []
    for place, line in read_lines(path):
        if not line.startswith("#"):
            with problems.noting():
                rows.append((place, *_split(re.sub(r"\s#(\s.*)?$", "", line).strip(), place)))
    ratios = [(place, number) for place, _, number in rows if number and _is_ratio(number)]
    phrases: dict[str, float | None] = {}
    seen: dict[str, tuple[Place, float | None]] = {}
    for place, phrase, number in rows:
        threshold = float(number) if number and not _is_ratio(number) else None
        first, before = seen.setdefault(fold(phrase), (place, threshold))
        if first == place:
            phrases[phrase] = threshold
        elif before != threshold:
            problems.add(
                place.error(f"'{phrase}' has another threshold on line {first.line}; keep one")
            )
    problems.raise_any()
    if not phrases:
        raise InputError(f"{path}: there are no phrases; write one on each line")
    if ratios:
        log.warning(
            "%s: PocketSphinx's thresholds, such as /%s/, are not confidences, so --threshold "
            "holds in their place; for one phrase, write a confidence such as /0.6/", *ratios[0],
        )  # fmt: skip
    return phrases


def thresholds_of(
    phrases: Iterable[str] | Mapping[str, float | None], common: float
) -> dict[str, float]:
    """Returns the least confidence for each phrase. A mapping may give a phrase its own."""
    if not isinstance(phrases, Mapping):
        phrases = list(phrases)
        if not all(isinstance(phrase, str) for phrase in phrases):
            raise InputError("give each phrase to spot as text, of one or more words")
        return dict.fromkeys(phrases, common)
    for phrase, own in phrases.items():
        if own is not None and not (isinstance(own, Real) and 0 <= float(own) <= 1):
            raise InputError(f"the threshold of '{phrase}' is {own!r}; give one from 0 to 1")
    return {phrase: common if own is None else own for phrase, own in phrases.items()}


def _split(line: str, place: Place) -> tuple[str, str | None]:
    """Returns a line's phrase, and its threshold as it is written."""
    found = next(filter(None, (ending.fullmatch(line) for ending in _ENDINGS)), None)
    phrase, number = (found[1], found[2].strip()) if found else (line, None)
    if "/" in phrase or _STRAY_THRESHOLD.search(phrase) or not any(map(str.isalnum, phrase)):
        raise place.error("write a phrase and then its threshold, as in: smart mirror /0.6/")
    if number is not None:
        is_number = re.fullmatch(_NUMBER, number) and float(number) >= 0
        if not is_number or (float(number) > 1 and "e" not in number.lower()):
            raise place.error(f"'{number}' is no threshold; write one from 0 to 1, such as /0.6/")
    return " ".join(phrase.split()), number


def _is_ratio(number: str) -> bool:
    """No confidence reaches 1, so that is PocketSphinx's strict setting."""
    return "e" in number.lower() or 0 < float(number) < _LEAST_CONFIDENCE or float(number) == 1
