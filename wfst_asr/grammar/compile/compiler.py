"""From a rule tree to G. Each rule is built and optimised once, then spliced into its users."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.errors import Place
from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.optimise import optimise_acceptor
from wfst_asr.grammar import tree
from wfst_asr.grammar.compile.recursion import remove_recursion
from wfst_asr.grammar.compile.skipping import with_skips
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.markers import Kind, list_marker, marker
from wfst_asr.grammar.semantics import numerals, other_numerals
from wfst_asr.grammar.semantics.builtins import PREFIX, builtin_rule
from wfst_asr.grammar.tree import Expansion, RuleSet
from wfst_asr.languages.codes import language_of
from wfst_asr.util.extras import installed

if TYPE_CHECKING:
    import pynini

MAX_ARCS = 3_000_000
_FIRST_RULE_LABEL = 1 << 30


def compile_rules(rule_set: RuleSet, optimise: bool = True) -> Grammar:
    language = language_of(rule_set.language or "en")
    for name, (numbers, tenths, place) in rule_set.ranges.items():
        if language.is_english:
            rule_set.rules[name] = numerals.with_fractions(numbers, tenths)
        else:
            rule_set.rules[name] = other_numerals.listed(numbers, tenths, language, place)
            rule_set.shared.add(name)
    for ref in [ref for body in rule_set.rules.values() for ref in tree.references(body)]:
        if ref.rule.startswith(PREFIX) and ref.rule not in rule_set.rules:
            rule_set.rules[ref.rule] = builtin_rule(ref.rule, ref.place, language)
    _check_references(rule_set.rules)
    try:
        return _Compiler(rule_set, optimise).grammar()
    except RecursionError:
        raise Place(rule_set.source).error(
            f"the rules nest over {tree.MAX_NESTING} deep; flatten them"
        ) from None


def _check_references(rules: Mapping[str, Expansion]) -> None:
    for body in rules.values():
        for ref in tree.references(body):
            if ref.rule not in rules:
                import difflib

                close = difflib.get_close_matches(ref.rule, rules, n=1)
                cure = f"did you mean <{close[0]}>?" if close else "define it, or remove it here"
                raise ref.place.error(f"the rule <{ref.rule}> is not defined; {cure}")


def _longest(node: Expansion, rules: Mapping[str, int]) -> int:
    """The words of its longest sentence that takes no loop twice. Each needs an arc."""
    match node:
        case tree.Ref(rule):
            return rules.get(rule, 1)
        case tree.Seq(items):
            return sum(_longest(item, rules) for item in items)
        case tree.Alternatives(items):
            return max((_longest(item, rules) for item in items), default=0)
        case tree.Repeat(item, least, most):
            return _longest(item, rules) * (least + 1 if most is None else most)
        case tree.Capture(item):
            return _longest(item, rules)
    return 1


class _Compiler:
    """Rules are acceptors of words and markers alike until the very end.

    Unless it is to `optimise`, each rule is written out where it is used. That needs no OpenFst,
    and suits the small grammars that decoding makes for itself.
    """

    def __init__(self, rule_set: RuleSet, optimise: bool) -> None:
        self._rule_set, self._optimises = rule_set, optimise
        self._rules, self._called = remove_recursion(rule_set.rules)
        self._shared = rule_set.shared | ({rule_set.skipped} if rule_set.skipped else set())
        self._called |= self._shared
        opening = rule_set.opening
        tops = [
            tree.Seq((tree.Mark(marker(Kind.RULE, name)), *opening, tree.Ref(name, Place(name))))
            for name in rule_set.public
        ]
        self._rules[MAIN] = tree.Alternatives(tuple(tops), (0.0,) * len(tops))
        self._labels = {"<eps>": 0}
        self._places: dict[str, Place] = {}
        self._built: dict[str, pynini.Fst] = {}
        self._sizes: dict[str, int] = {}
        # The rule being built:
        self._arcs: list[tuple[int, int, int, float, int]] = []
        self._spliced: dict[str, int] = {}
        self._states = self._size = 0

    def grammar(self) -> Grammar:
        order = list(self._build_order())
        longest: dict[str, int] = {}
        for name in order:  # refuses at once what would take long to find too large
            longest[name] = _longest(self._rules[name], longest)
            self._check_size(longest[name])
        for name in order if self._optimises else ():
            self._built[name] = built = self._build(name)
            self._sizes[name] = sum(map(built.num_arcs, built.states()))
        plain = {name: self._written(name) for name in order if not self._optimises}
        rule_set = self._rule_set
        skip = self._label(marker(Kind.CALL, rule_set.skipped)) if rule_set.skipped else 0
        unspoken = np.array([symbol not in self._places for symbol in self._labels])
        machines = {}
        for name in (MAIN, *sorted(self._called.intersection(order))):
            flat = FlatFst.from_fst(self._built[name]) if self._optimises else plain[name]
            flat = with_skips(flat, list(self._labels), skip) if skip and name == MAIN else flat
            labels = flat.arcs["output"]
            machines[name.strip()] = flat.relabelled(np.where(unspoken[labels], 0, labels), labels)
        return Grammar(
            rule_set.name,
            rule_set.source,
            list(self._labels),
            machines,
            self._places,
            rule_set.off,
            shared=self._shared,
            unreachable=list(self._unreachable()),
            language=rule_set.language,
        )

    def _unreachable(self) -> Iterable[str]:
        rule_set = self._rule_set
        used, pending = set(), list(rule_set.public)
        while pending:
            if (name := pending.pop()) not in used:
                used.add(name)
                pending += [ref.rule for ref in tree.references(rule_set.rules[name])]
        for name, place in rule_set.places.items():
            if name not in used:
                yield f"{place}: no sentence uses '{name}'; refer to it, or remove it"
            elif name in self._built and not self._built[name].num_states():
                yield f"{place}: '{name}' can never be finished; give it a way to end"

    def _build_order(self) -> Iterable[str]:
        """The rules that the public ones need, each after those that are spliced into it."""
        needs: dict[str, list[str]] = {}
        wanted = [MAIN, *filter(None, [self._rule_set.skipped])]
        while wanted:
            if (name := wanted.pop()) not in needs:
                used = [ref.rule for ref in tree.references(self._rules[name])]
                needs[name] = [rule for rule in used if rule not in self._called]
                wanted += used
        return graphlib.TopologicalSorter(needs).static_order()

    def _written(self, name: str) -> FlatFst:
        self._arcs, self._spliced, self._states, self._size = [], {}, 2, 0
        self._emit(self._rules[name], 0, 1)
        return FlatFst.from_arcs(self._arcs, {1: 0.0})

    def _build(self, name: str) -> pynini.Fst:
        with installed():
            import pynini

        fst = self._written(name).to_fst()
        if self._spliced:
            parts = [(label, self._built[rule]) for rule, label in self._spliced.items()]
            fst = pynini.replace([(_FIRST_RULE_LABEL - 1, fst), *parts], "neither", "neither")
        return optimise_acceptor(fst)

    def _state(self) -> int:
        self._states += 1
        return self._states - 1

    def _label(self, symbol: str) -> int:
        return self._labels.setdefault(symbol, len(self._labels))

    def _arc(self, source: int, label: int, target: int, cost: float = 0.0, size: int = 1) -> None:
        self._arcs.append((source, label, label, cost, target))
        self._size += size
        self._check_size(self._size)

    def _check_size(self, arcs: int) -> None:
        if arcs > MAX_ARCS:
            raise Place(self._rule_set.source).error(
                f"a rule expands to over {MAX_ARCS:,} arcs; use fewer or smaller repeats"
            )

    def _emit(self, node: Expansion, source: int, target: int, cost: float = 0.0) -> None:
        """Adds the paths of `node`. None enters `source` or leaves `target`: they are shared."""
        match node:
            case tree.Terminal(text, place):
                if self._places.get(text, other_numerals.PLACE) is other_numerals.PLACE:
                    self._places[text] = place
                self._arc(source, self._label(text), target, cost)
            case tree.Mark(symbol):
                self._arc(source, self._label(symbol), target, cost)
            case tree.ListUse(name, condition):
                self._arc(source, self._label(list_marker(name, condition)), target, cost)
            case tree.Ref(rule) if rule in self._called:
                self._arc(source, self._label(marker(Kind.CALL, rule.strip())), target, cost)
            case tree.Ref(rule) if not self._optimises:
                self._emit(self._rules[rule], source, target, cost)
            case tree.Ref(rule) if self._built[rule].num_states():
                label = self._spliced.setdefault(rule, _FIRST_RULE_LABEL + len(self._spliced))
                self._arc(source, label, target, cost, self._sizes[rule] + 1)
            case tree.Seq(()):
                self._arc(source, 0, target, cost)
            case tree.Seq(items):
                for item in items[:-1]:
                    self._emit(item, source, source := self._state(), cost)
                    cost = 0.0
                self._emit(items[-1], source, target, cost)
            case tree.Alternatives(items, costs):
                for item, extra in zip(items, costs, strict=True):
                    self._emit(item, source, target, cost + extra)
            case tree.Capture(item, slot):
                ends = tree.Mark(marker(Kind.OPEN)), tree.Mark(marker(Kind.CLOSE, slot))
                self._emit(tree.Seq((ends[0], item, ends[1])), source, target, cost)
            case tree.Repeat():
                self._arc(source, 0, first := self._state(), cost)
                self._emit_repeat(node, first, target)
            case tree.Automaton(edges, start, final):
                states = {start, final, *(state for a, _, b in edges for state in (a, b))}
                own = {state: self._state() for state in sorted(states)}
                self._arc(source, 0, own[start], cost)
                for a, item, b in edges:
                    self._emit(item, own[a], own[b])
                self._arc(own[final], 0, target)

    def _emit_repeat(self, node: tree.Repeat, state: int, target: int) -> None:
        for count in range(node.least if node.most is None else node.most):
            optional = count >= node.least
            if optional:
                self._arc(state, 0, target, node.stop)
            elif count > MAX_ARCS:  # of an item with no arcs, which _arc never counts
                break
            self._emit(node.item, state, state := self._state(), node.again * optional)
        if node.most is None:
            self._emit(node.item, state, state, node.again)
        self._arc(state, 0, target, node.stop if node.most is None else 0.0)
