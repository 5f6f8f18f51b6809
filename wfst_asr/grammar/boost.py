"""The user's own terms, which an n-gram model should hear readily.

They are the list that fills the model's `<unk>`. Each gets the probability of a common word,
whether or not the model knows it.
"""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from wfst_asr.errors import Place
from wfst_asr.grammar.lists import PhraseTree, phrase_lines
from wfst_asr.grammar.markers import UNKNOWN
from wfst_asr.grammar.punctuation import bare
from wfst_asr.util.files import PathLike, read_text

# A file, lines as in that, or a mapping from each phrase to its weight.
BoostSource: TypeAlias = PathLike | Iterable[str] | Mapping[str, float]
_LINE = re.compile(r"(.*?)(?:\s+/([^/]*)/)?(?:\s*=\s*(\S.*?)(?:\s+/([^/]*)/)?)?")
# A term's cost, as a unigram's. A long one is seldom heard by mistake, so it may be cheaper.
_COST, _LETTER_GAIN, _MOST_LETTERS, _CROWDING = 6.3, 0.75, 10, 0.4
_LEAST_COST, _ADDED_COST = 1.0, 9.2


class Term(NamedTuple):
    words: tuple[str, ...]
    weight: float
    phones: str
    place: Place


def read_terms(source: BoostSource) -> tuple[Term, ...]:
    """Reads lines such as `Grafana`, `pull request /3/` and `metformin = M EH T F AO R M IH N`."""
    place = Place("boost")
    if isinstance(source, str | os.PathLike):
        lines = list(phrase_lines(read_text(source), str(source)))
    elif isinstance(source, Mapping):
        return tuple(
            _term(place, line)._replace(weight=_weight(w, place)) for line, w in source.items()
        )
    elif isinstance(source, Iterable):
        lines = [(place, line) for line in source]
    else:
        raise place.error("give a file, a list of phrases, or a dict of their weights")
    return tuple(_term(place, line) for place, line in lines)


def _term(place: Place, line: object) -> Term:
    found = _LINE.fullmatch(" ".join(line.split())) if isinstance(line, str) else None
    if found is None:
        raise place.error(f'{line!r:.60} is no phrase; give text, such as "pull request /3/"')
    words = tuple(word if word.count(".") > 1 else bare(word) for word in found[1].split())
    words = tuple(filter(None, words))
    if found[3] and len(words) != 1:
        raise place.error("a pronunciation is for one word; give each word a line of its own too")
    if found[2] is not None and found[4] is not None:
        raise place.error("it has two weights; leave one out")
    weight = found[4] if found[2] is None else found[2]
    return Term(words, 1.0 if weight is None else _weight(weight, place), found[3] or "", place)


def _weight(value: object, place: Place) -> float:
    try:
        if 0 <= (weight := float(value)) <= 1e6:  # type: ignore[arg-type]
            return weight
    except (TypeError, ValueError, OverflowError):
        pass
    raise place.error(f"{value!r:.40} is no weight; write a number from 0 to 1e6, such as /3/")


def boost_list(terms: Sequence[Term], added: Sequence[tuple[Place, Sequence[str]]]) -> PhraseTree:
    """Returns the list for `<unk>`. The phrases that were `added` to it share a low probability."""
    base, chances = _COST + _CROWDING * math.log(max(len(terms), 1)), {}
    for place, words in added:
        chances[tuple(words)] = math.exp(-_ADDED_COST) / len(added), place
    for words, weight, _, place in (term for term in terms if term.words and term.weight):
        cost = base - _LETTER_GAIN * min(sum(map(len, words)), _MOST_LETTERS) - math.log(weight)
        chance = math.exp(-max(cost, _LEAST_COST))
        chances[words] = max(chance, chances.get(words, (0,))[0]), place
    entries = ((place, " ".join(words), chance) for words, (chance, place) in chances.items())
    tree = PhraseTree(UNKNOWN, terms[0].place.source, entries)
    tree.entry_cost = -math.log(sum(chance for chance, _ in chances.values()) or 1)
    own: dict[str, list[str]] = {}
    for term in (term for term in terms if term.phones):
        own.setdefault(term.words[0], []).append(term.phones)
    tree.pronunciations = own
    return tree
