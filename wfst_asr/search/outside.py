"""Rivals just outside a built-in rule, which are found by searching its stretch of audio again."""

from collections.abc import Callable, Iterator

from wfst_asr.grammar.fillers import is_wildcard
from wfst_asr.grammar.semantics.decoys import spans_with_decoys
from wfst_asr.search.hypotheses import DecodedPath
from wfst_asr.search.risks import Rival

# Searches these rows for the decoys of a rule, and returns the best complete path.
SearchAgain = Callable[[str, slice], DecodedPath | None]


def outside_rivals(path: DecodedPath, search: SearchAgain, word_cost: float) -> Iterator[Rival]:
    """Yields a rival for each built-in rule on the path whose decoys give other words.

    A margin counts the acoustic scores and the words, but not the grammars' weights.
    """
    spoken, spans = path.reading.spoken, path.spans
    for rule, own in spans_with_decoys(path.symbols):
        first, last = own.start, own.stop  # the stretch takes in wildcards, and then pauses
        while first and is_wildcard(spoken[first - 1]):
            first -= 1
        while last < len(spoken) and is_wildcard(spoken[last]):
            last += 1
        start = spans[first - 1].stop if first else 0
        stop = spans[last].start if last < len(spans) else len(path.phones)
        other = search(rule, slice(path.bounds[start], path.bounds[stop]))
        if other and len(other.reading.spoken) and other.reading.spoken != spoken[first:last]:
            if other.reading.slot_words:
                continue  # its tag says that it is no decoy
            if rule in ("digits", "spelling") and len(other.reading.spoken) == len(own):
                continue  # this is a sentence of the grammar
            fit = sum(path.evidence.own[start:stop]) - sum(other.evidence.own)
            words = len(other.reading.spoken) - (last - first)
            slots = [slot for slot, its in path.reading.slot_words.items() if own.start in its]
            yield Rival(path.timeline.acoustic_scale * fit + word_cost * words, slots)
