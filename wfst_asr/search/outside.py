"""Rivals just outside a built-in rule, which are found by searching its stretch of audio again."""

from collections.abc import Callable, Iterator, Sequence

from wfst_asr.grammar.fillers import is_wildcard
from wfst_asr.grammar.semantics.decoys import ASIDE_WORDS, HESITATIONS, spans_with_decoys
from wfst_asr.search.hypotheses import DecodedPath
from wfst_asr.search.risks import Rival

# Searches these rows for the decoys of a rule, and returns the best complete path.
SearchAgain = Callable[[str, slice], DecodedPath | None]


def outside_rivals(path: DecodedPath, search: SearchAgain, word_cost: float) -> Iterator[Rival]:
    """Yields a rival for each built-in rule on the path whose decoys give other words.

    A margin counts the acoustic scores and the words, but not the grammars' weights. A word such as
    "please" beside the rule may be one more digit, so there is another search that takes it in.
    """
    spoken, spans = path.reading.spoken, path.spans
    for rule, own in spans_with_decoys(path.symbols):
        if not path.free_words.isdisjoint(own):
            continue
        is_string, narrow = rule in ("digits", "spelling"), _widened(own, spoken, is_wildcard)
        wide = _widened(narrow, spoken, ASIDE_WORDS.__contains__) if is_string else narrow
        for words in dict.fromkeys([narrow, wide]):  # each stretch takes in the pauses around it
            start = spans[words.start - 1].stop if words.start else 0
            stop = spans[words.stop].start if words.stop < len(spans) else len(path.phones)
            other = search(rule, slice(path.bounds[start], path.bounds[stop]))
            heard = other.reading.spoken if other else ()
            if not other or not heard or heard == spoken[words.start : words.stop]:
                continue
            if other.reading.slot_words:
                continue  # its tag says that it is no decoy
            if is_string and _length(heard) == _length(spoken[own.start : own.stop]):
                continue  # this is a sentence of the grammar
            fit = sum(path.evidence.own[start:stop]) - sum(other.evidence.own)
            cost = path.timeline.acoustic_scale * fit + word_cost * (len(heard) - len(words))
            slots = [slot for slot, its in path.reading.slot_words.items() if set(own) & set(its)]
            yield Rival(cost, slots)


def _length(words: Sequence[str]) -> int:
    return sum(word not in HESITATIONS for word in words)


def _widened(words: range, spoken: Sequence[str], takes: Callable[[str], bool]) -> range:
    """Returns these positions, with those of the words on either side that `takes` accepts."""
    first, last = words.start, words.stop
    while first and takes(spoken[first - 1]):
        first -= 1
    while last < len(spoken) and takes(spoken[last]):
        last += 1
    return range(first, last)
