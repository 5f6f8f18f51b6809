"""The finite-state grammars of CMU Sphinx."""

import math
from pathlib import Path

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.tree import Expansion, RuleSet
from wfst_asr.grammar.unused import Unused
from wfst_asr.util.files import numbered_lines

_NUMBERS = {"N": "NUM_STATES", "S": "START_STATE", "F": "FINAL_STATE"}


def read_fsg(text: str, source: str) -> RuleSet:
    name, ended = Path(source).stem, False
    numbers: dict[str, int] = {}
    edges: list[tuple[int, Expansion, int]] = []
    unused, lines = Unused(), dict[str, int]()
    for place, line in numbered_lines(text, source):
        keyword, *fields = line.split()
        keyword = _NUMBERS.get(keyword, keyword)
        if keyword in lines and fields[:1] != [str(numbers[keyword])]:
            raise place.error(f"{keyword} is on line {lines[keyword]} too; keep one of them")
        rest = fields[4 if keyword in ("T", "TRANSITION") else 1 :]
        if rest and "#" not in (keyword[0], rest[0][0]):
            cure = "a line has one word or number, and a comment begins with #"
            unused.add(f"'{' '.join(rest)}'", place, cure)
        try:
            if keyword == "FSG_BEGIN":
                name = fields[0].strip("<>") if fields else name
            elif keyword == "FSG_END":
                ended = True
            elif keyword in _NUMBERS.values():
                numbers[keyword], lines[keyword] = int(fields[0]), place.line
            elif keyword in ("T", "TRANSITION"):
                edges.append(_edge(fields, numbers["NUM_STATES"], place))
            elif not keyword.startswith("#"):
                raise KeyError(keyword)
        except (ValueError, LookupError):
            raise place.error(
                "expected NUM_STATES, START_STATE or FINAL_STATE with a number, and then lines of "
                "'TRANSITION from to probability [word]' with states below NUM_STATES"
            ) from None
    if not ended or len(numbers) < len(_NUMBERS):
        raise Place(source).error("the start state, final state or FSG_END is missing; add it")
    unused.report()
    graph = tree.Automaton(tuple(edges), numbers["START_STATE"], numbers["FINAL_STATE"])
    return RuleSet(name, source, {"main": graph}, ["main"])


def _edge(fields: list[str], states: int, place: Place) -> tuple[int, Expansion, int]:
    source, target, probability = int(fields[0]), int(fields[1]), float(fields[2])
    if not (0 <= source < states and 0 <= target < states and 0 < probability <= 1):
        raise ValueError
    spoken = [word for word in fields[3:4] if word not in ("<sil>", "<s>", "</s>", "#")]
    return source, tree.weighted(tree.words("".join(spoken), place), -math.log(probability)), target
