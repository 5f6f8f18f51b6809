"""Lists of phrases, as prefix trees. They are built without OpenFst, which would take longer."""

import math
import os
from collections.abc import Iterable

from wfst_asr.errors import Place
from wfst_asr.files import PathLike, numbered_lines, read_text
from wfst_asr.fst.flat import EPSILON, FlatFst
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.markers import check_word

Phrases = Iterable[tuple[Place, str]]


def phrase_lines(text: str, source: str) -> Phrases:
    """One phrase a line. Lines that begin with '# ' are comments."""
    return [(place, line) for place, line in numbered_lines(text, source) if line[:2] != "# "]


def phrase_grammar(name: str, source: str, phrases: Phrases) -> Grammar:
    """All phrases are equally likely. Blank ones and repeats are left out."""
    labels, places = {EPSILON: 0}, {}
    children: dict[tuple[int, int], int] = {}
    below = [0]  # the number of phrases through each state
    ends: set[int] = set()
    for place, phrase in phrases:
        trail = [0]
        for word in phrase.split():
            if word not in places:
                check_word(word, place)
                labels[word], places[word] = len(labels), place
            trail.append(children.setdefault((trail[-1], labels[word]), len(below)))
            if trail[-1] == len(below):
                below.append(0)
        if len(trail) > 1 and trail[-1] not in ends:
            ends.add(trail[-1])
            for state in trail:
                below[state] += 1
    arcs = [
        (state, label, label, math.log(below[state] / below[child]), child)
        for (state, label), child in children.items()
    ]
    finals = {0: math.inf} | {state: math.log(below[state]) for state in ends}
    return Grammar(name, source, list(labels), {MAIN: FlatFst.from_arcs(arcs, finals)}, places)


def list_grammar(name: str, entries: Iterable[str] | PathLike) -> Grammar:
    """The entries of a run-time list: phrases, or the `Path` of a file with one a line."""
    if isinstance(entries, os.PathLike):
        return phrase_grammar(name, str(entries), phrase_lines(read_text(entries), str(entries)))
    place = Place(f"list {name}")
    phrases = None if isinstance(entries, str) else list(entries)
    if phrases is None or not all(isinstance(phrase, str) for phrase in phrases):
        raise place.error("give the entries as a list of strings, or as a pathlib.Path")
    return phrase_grammar(name, place.source, [(place, phrase) for phrase in phrases])
