"""What may go wrong with a grammar, found before anyone speaks to it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from wfst_asr.errors import InputError
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.markers import Kind, read_list
from wfst_asr.grammar.samples import sample_sentences
from wfst_asr.grammar.semantics.decoys import HESITATIONS
from wfst_asr.grammar.semantics.meaning import Parse
from wfst_asr.grammar.sentences import Link, Matcher
from wfst_asr.languages.english_numbers import SCALES, TENS, UNITS
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.util.files import fold

Sounds = tuple[str, ...]

_READINGS, _NEIGHBOURS = 8, 30  # paths that are looked at for each sentence
_SAME_FREE_WORDS = 15.0  # a reading that costs this much more has more free speech
_MOST_NUMBER_PAIRS = 5
_NUMBER_WORDS = frozenset([*UNITS, *TENS, *SCALES, *HESITATIONS, "oh", "a", "and", "point"])
_STRUCTURE = (Kind.GRAMMAR, Kind.RULE, Kind.CALL, Kind.LIST, Kind.DEFAULT)


@dataclass
class GrammarReport:
    """Each finding is a line of text. `tried` counts the sentences that were examined."""

    guessed: list[str] = field(default_factory=list)
    ambiguous: list[str] = field(default_factory=list)
    alike: list[str] = field(default_factory=list)
    unreachable: list[str] = field(default_factory=list)
    failing: list[str] = field(default_factory=list)
    empty_lists: list[str] = field(default_factory=list)
    samples: list[str] = field(default_factory=list)
    tried: int = 0

    @property
    def has_faults(self) -> bool:
        """Guesses, like sounds and empty lists are worth a look, but may be meant."""
        return bool(self.ambiguous or self.unreachable or self.failing)

    def __str__(self) -> str:
        sections = {
            "Guessed pronunciations": self.guessed,
            "Sentences with two meanings": self.ambiguous,
            "Phrases that sound alike": self.alike,
            "Unreachable rules": self.unreachable,
            "Tags that fail": self.failing,
            "Lists that are empty until they are filled": self.empty_lists,
            f"Samples, of {self.tried:,} sentences examined": self.samples,
        }
        return (
            "\n\n".join(
                "\n  ".join([f"{title}:", *lines]) for title, lines in sections.items() if lines
            )
            or f"Nothing to report of {self.tried:,} sentences."
        )


def check_grammar(
    grammar: Grammar, matcher: Matcher, pronouncer: Pronouncer, sentences: int, samples: int
) -> GrammarReport:
    """Examines up to `sentences`, which are chosen to take as many of G's arcs as they can."""
    report = GrammarReport()
    report.unreachable = list(grammar.unreachable)
    report.empty_lists = _empty_lists(matcher)
    sounds: dict[str, list[Sounds]] = {}
    for part in (grammar, *matcher.lists.values()):
        for word, ways in pronouncer.pronounce_grammar(part).items():
            sounds[fold(word)] = [way.phones for way in ways]
            if guesses := pronouncer.guessed.get(word):
                report.guessed.append(f"{part.places.get(word, part.source)}: {word}  {guesses[0]}")
    ear, kinds = _Ear(matcher, sounds), dict[object, str]()
    for sentence in islice(sample_sentences(matcher), max(sentences, samples)):
        report.tried += 1
        try:
            found = matcher.readings(sentence, _READINGS)
            parses = [r.parse for r, cost in found if cost < found[0][1] + _SAME_FREE_WORDS]
            if len(senses := {_sense(parse): parse for parse in parses}) > 1:
                kind = frozenset(map(_shape, senses.values()))
                kinds.setdefault(kind, f'"{sentence}": {" or ".join(senses)}')
            if parses:
                ear.listen(parses[0])
                report.samples += [f"{sentence}  ->  {_sense(parses[0])}"] * (
                    report.tried <= samples
                )
        except InputError as error:
            report.failing += [str(error)] * (str(error) not in report.failing)
    if not report.tried:
        report.unreachable.append(f"{grammar.source}: no sentence can be said")
    report.ambiguous, report.alike = list(kinds.values()), _alike(ear.pairs)
    return report


def _alike(pairs: Mapping[frozenset[str], str]) -> list[str]:
    """Returns a line for each pair. Many pairs of numbers share one, since nobody can mend them."""
    numbers = [pair for pair in pairs if _NUMBER_WORDS.issuperset(" ".join(pair).split())]
    if len(numbers) <= _MOST_NUMBER_PAIRS:
        return list(pairs.values())
    example = pairs[numbers[0]].partition(", as in")[0]
    others = [line for pair, line in pairs.items() if pair not in numbers]
    return [*others, f"{len(numbers)} pairs of numbers, such as {example}"]


def _empty_lists(matcher: Matcher) -> list[str]:
    marked = matcher.linked.markers.values()
    closed = (matcher.linked.markers[label] for label in matcher.linked.closed)
    names = dict.fromkeys(read_list(text)[0] for kind, text in closed if kind is Kind.LIST)
    return [n for n in names if n not in matcher.lists and (Kind.DEFAULT, n) not in marked]


def _sense(parse: Parse) -> str:
    meaning = json.dumps(parse.meaning, ensure_ascii=False, sort_keys=True)
    return f"{parse.intent or parse.rule or ''} {meaning}".strip()


def _shape(parse: Parse) -> object:
    """One example is shown of each kind of ambiguity. That of a lone value is its own kind."""
    return (
        parse.intent,
        parse.rule,
        frozenset(parse.slots) if len(parse.slots) > 1 else _sense(parse),
    )


class _Ear:
    """Finds the sentences whose phones differ from a given one's by one at most.

    It spells the phones in all the grammar's words that fit, as a lattice, and matches that.
    """

    def __init__(self, matcher: Matcher, sounds: Mapping[str, Sequence[Sounds]]) -> None:
        self._matcher, self._sounds = matcher, sounds
        self._has_tags = any(kind not in _STRUCTURE for kind, _ in matcher.linked.markers.values())
        self._words: dict[Sounds, set[str]] = {}  # also with each phone in turn made "?"
        for word, ways in sounds.items():
            for way in ways:
                self._words.setdefault(way, set()).add(word)
                for changed in _blanked(way):
                    self._words.setdefault(changed, set()).add(word)
        self._longest = max(map(len, self._words), default=0) + 1
        self.pairs: dict[frozenset[str], str] = {}

    def listen(self, parse: Parse) -> None:
        words = fold(parse.text).split()
        if not all(self._sounds.get(word) for word in words):
            return
        for rank in {0, -any(len(self._sounds[word]) > 1 for word in words)}:
            phones = tuple(phone for word in words for phone in self._sounds[word][rank])
            ends = (2 * len(phones), 2 * len(phones) + 1)
            for reading, _ in self._matcher.paths(list(self._lattice(phones)), ends, _NEIGHBOURS):
                pair = _difference(words, fold(reading.text).split())
                if pair[0] == pair[1] or frozenset(pair) in self.pairs:
                    continue
                if not self._has_tags or _sense(reading.parse) != _sense(parse):
                    example = f', as in "{parse.text}"' * (pair[0] != " ".join(words))
                    self.pairs[frozenset(pair)] = f'"{pair[0]}" and "{pair[1]}"{example}'

    def _lattice(self, phones: Sounds) -> Iterator[Link]:
        """State 2n lies before phone n, and so does 2n + 1 once a phone has been changed."""
        for start in range(len(phones)):
            for end in range(start + 1, min(start + self._longest, len(phones)) + 1):
                heard = phones[start:end]
                for word in self._words.get(heard, ()):
                    yield from (Link(2 * start + n, 2 * end + n, word) for n in (0, 1))
                shorter = [heard[:at] + heard[at + 1 :] for at in range(len(heard))]
                longer = [(*heard[:at], "?", *heard[at:]) for at in range(len(heard) + 1)]
                near = (self._words.get(key, ()) for key in (*_blanked(heard), *shorter, *longer))
                for word in set().union(*near):
                    yield Link(2 * start, 2 * end + 1, word, 1.0)


def _blanked(phones: Sounds) -> list[Sounds]:
    return [(*phones[:at], "?", *phones[at + 1 :]) for at in range(len(phones))]


def _difference(one: list[str], other: list[str]) -> tuple[str, str]:
    """Two sentences without the words that begin and end both, but with one word at least."""
    while min(len(one), len(other)) > 1 and one[0] == other[0]:
        one, other = one[1:], other[1:]
    while min(len(one), len(other)) > 1 and one[-1] == other[-1]:
        one, other = one[:-1], other[:-1]
    return " ".join(one), " ".join(other)
