"""Rewrites recursive rules as automata.

Take a group of rules that refer to each other. Each one's non-empty sentences either begin
with no rule of the group, or with a non-empty sentence of one and then some remainder. That is
an automaton with a state for each rule, meaning "a sentence of it has just been read" (the
left-corner transform). If no remainder refers to the group, the recursion was on the left and
is gone. The mirror image removes right recursion. Otherwise the rules embed themselves: the
references that remain become calls on a stack, and since each comes after a word, the stack
cannot grow without reading.

The transform lays the levels of a recursion end to end, though they lay one inside another. For
plain tags that is made good by SINCE and UNTIL. In a group with spans, each level is marked, and
so is the place of the next, and `semantics/nesting.py` puts a path's symbols back.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.markers import Kind, marker
from wfst_asr.grammar.tree import (
    Alternatives,
    Automaton,
    Capture,
    Expansion,
    Mark,
    Ref,
    Repeat,
    Seq,
    Terminal,
)

# The non-empty sentences of an expansion, split by the rule of the group that they begin with.
# With a rule, the expansion is what follows it; with None, it is the whole sentence.
Corners = list[tuple[str | None, Expansion]]
_NON_EMPTY = "\n"  # a suffix that no name can have
_BEGIN, _OPEN, _TURN, _TURNED, _BEFORE, _AFTER = map(
    marker, (Kind.BEGIN, Kind.OPEN, Kind.TURN, Kind.TURNED, Kind.BEFORE, Kind.AFTER)
)


def remove_recursion(rules: Mapping[str, Expansion]) -> tuple[dict[str, Expansion], set[str]]:
    """Equivalent rules, and the names of those among them that must be called on a stack."""
    result = dict(rules)
    called: set[str] = set()
    empties: dict[str, Expansion] = {}
    uses = {name: [ref.rule for ref in tree.references(body)] for name, body in rules.items()}
    for group in _groups(uses):
        _find_empties(group, rules, empties)
        if len(group) == 1 and group[0] not in uses[group[0]]:
            continue
        automata = _Splitter(group, result, empties, mirrored=False).automata()
        if _refers_to(automata, group):
            mirror = _Splitter(group, result, empties, mirrored=True).automata()
            if _refers_to(mirror, group):
                called.update(name + _NON_EMPTY for name in group)
            else:
                automata = mirror
        for name in group:
            result[name + _NON_EMPTY] = automata[name]
            result[name] = Ref(name + _NON_EMPTY, Place(name))
            if name in empties:
                result[name] = Alternatives((result[name], empties[name]), (0.0, 0.0))
    return result, called


def _refers_to(automata: dict[str, Expansion], group: Sequence[str]) -> bool:
    """The automata share their edges, so one speaks for all."""
    return not {ref.rule for ref in tree.references(automata[group[0]])}.isdisjoint(group)


def _groups(uses: Mapping[str, Sequence[str]]) -> Iterator[list[str]]:
    """Strongly connected components, each after those that it uses (Tarjan's algorithm)."""
    depth: dict[str, float] = {}
    open_rules: list[str] = []
    for root in uses:
        trail = [] if root in depth else [(root, 0, iter(uses[root]))]
        while trail:
            name, at, rest = trail[-1]
            if name not in depth:
                depth[name] = at
                open_rules.append(name)
            if (used := next((u for u in rest if u not in depth), None)) is not None:
                trail.append((used, len(open_rules), iter(uses[used])))
                continue
            trail.pop()
            depth[name] = min([depth[name], *(depth[used] for used in uses[name])])
            if depth[name] == at:
                yield open_rules[at:]
                depth.update(dict.fromkeys(open_rules[at:], float("inf")))
                del open_rules[at:]


def _find_empties(
    group: Sequence[str], rules: Mapping[str, Expansion], empties: dict[str, Expansion]
) -> None:
    while found := {
        name: empty
        for name in group
        if name not in empties and (empty := _empty(rules[name], empties)) is not None
    }:
        empties.update(found)


def _empty(node: Expansion, empties: Mapping[str, Expansion]) -> Expansion | None:
    """The markers and costs of matching no words, or None if `node` cannot."""
    match node:
        case Mark():
            return node
        case Ref(rule):
            return empties.get(rule)
        case Capture(item):
            return _empty(item, empties)
        case Seq(items):
            parts = []
            for item in items:
                if (part := _empty(item, empties)) is None:
                    return None
                parts.append(part)
            return tree.sequence(parts)
        case Alternatives(items, costs):
            ways = [(_empty(item, empties), cost) for item, cost in zip(items, costs, strict=True)]
            kept = [tree.weighted(way, cost) for way, cost in ways if way is not None]
            return Alternatives(tuple(kept), (0.0,) * len(kept)) if kept else None
        case Repeat(item, least, most, _, stop):
            once = _empty(item, empties) if least else tree.NULL
            cost = stop if most != least else 0.0
            return None if once is None else tree.weighted(Repeat(once, least, least), cost)
    return None  # a word; or a graph, which is either rewritten or in no recursive grammar


class _Splitter:
    """Reads rules from the left or, `mirrored`, from the right."""

    def __init__(
        self,
        group: Sequence[str],
        rules: Mapping[str, Expansion],
        empties: Mapping[str, Expansion],
        mirrored: bool,
    ) -> None:
        self._states = {name: state for state, name in enumerate(group, 1)}
        self._rules, self._empties, self._mirrored = rules, empties, mirrored
        self._needs_anchor = False
        nodes = (node for name in group for node in tree.walk(rules[name]))
        self._has_spans = any(isinstance(node, Mark) and node.symbol == _BEGIN for node in nodes)

    def automata(self) -> dict[str, Expansion]:
        """The non-empty sentences of each rule."""
        edges = tuple(
            self._edge(0 if corner is None else self._states[corner], rest, state)
            for name, state in self._states.items()
            for corner, rest in self._corners(self._level(name))
        )
        result: dict[str, Expansion] = {}
        for name, state in self._states.items():
            graph = Automaton(edges, state, 0) if self._mirrored else Automaton(edges, 0, state)
            result[name] = Capture(graph, "") if self._needs_anchor else graph
        return result

    def _level(self, name: str) -> Expansion:
        body = self._rules[name]
        return Seq((Mark(_TURN), body, Mark(_TURNED))) if self._has_spans else body

    def _edge(self, source: int, item: Expansion, target: int) -> tuple[int, Expansion, int]:
        return (target, item, source) if self._mirrored else (source, item, target)

    def _joined(self, *items: Expansion) -> Expansion:
        """A sequence of items that are given in reading order."""
        return tree.sequence(items[::-1] if self._mirrored else items)

    def _corners(self, node: Expansion) -> Corners:
        match node:
            case Terminal() | tree.ListUse() | Automaton():
                return [(None, node)]
            case Ref(rule) if rule in self._states:
                hole = Mark(_AFTER if self._mirrored else _BEFORE)
                return [(rule, hole if self._has_spans else tree.NULL)]
            case Ref(rule):
                return self._corners(self._rules[rule]) if rule in self._empties else [(None, node)]
            case Alternatives(items, costs):
                return self._merged(
                    [
                        (corner, tree.weighted(rest, cost))
                        for item, cost in zip(items, costs, strict=True)
                        for corner, rest in self._corners(item)
                    ]
                )
            case Seq(items):
                return self._sequence_corners(items[::-1] if self._mirrored else items)
            case Repeat(item, least, most, again) if most != 0:
                more = replace(node, least=max(least - 1, 0), most=most and most - 1)
                if least and _empty(item, self._empties) is not None:
                    more = replace(more, least=0)
                more_at_cost = tree.weighted(
                    more if most != 1 else tree.NULL, 0 if least else again
                )
                return [(c, self._joined(rest, more_at_cost)) for c, rest in self._corners(item)]
            case Capture(item, slot) if self._has_spans:
                return self._corners(Seq((Mark(_OPEN), item, Mark(marker(Kind.CLOSE, slot)))))
            case Capture(item, slot):
                return [(c, self._captured(c, rest, slot)) for c, rest in self._corners(item)]
        return []

    def _sequence_corners(self, items: Sequence[Expansion]) -> Corners:
        corners: Corners = []
        skipped: list[Expansion] = []
        for at, item in enumerate(items):
            for corner, rest in self._corners(item):
                corners.append((corner, self._joined(*skipped, rest, *items[at + 1 :])))
            if (empty := _empty(item, self._empties)) is None:
                break
            skipped.append(empty)
        return self._merged(corners)

    def _captured(self, corner: str | None, rest: Expansion, slot: str) -> Expansion:
        """A slot that begins with the recursion begins where the whole automaton does."""
        if corner is None:
            return Capture(rest, slot)
        self._needs_anchor = True
        return self._joined(rest, Mark(marker(Kind.UNTIL if self._mirrored else Kind.SINCE, slot)))

    @staticmethod
    def _merged(corners: Corners) -> Corners:
        rests: dict[str | None, list[Expansion]] = {}
        for corner, rest in corners:
            rests.setdefault(corner, []).append(rest)
        return [
            (corner, ways[0] if len(ways) == 1 else Alternatives(tuple(ways), (0.0,) * len(ways)))
            for corner, ways in rests.items()
        ]
