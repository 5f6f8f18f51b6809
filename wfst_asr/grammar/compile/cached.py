"""Compiled rules in the disk cache, so that a grammar which has not changed needs no OpenFst."""

import pickle
from typing import Any

from wfst_asr.errors import Place
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.tree import RuleSet
from wfst_asr.util.cache import Entry, cached
from wfst_asr.util.tensor_files import prefixed


def compiled(rule_set: RuleSet, keep: bool) -> Grammar:
    """The key is the rules as they were read, so it covers all the files that they came from."""

    def compile_now() -> Grammar:
        from wfst_asr.grammar.compile.compiler import compile_rules

        return compile_rules(rule_set)

    if not keep:
        return compile_now()
    parts = [sorted(v) if isinstance(v, set | frozenset) else v for v in vars(rule_set).values()]
    try:
        key = pickle.dumps(parts)  # it is only hashed
    except RecursionError:
        return compile_now()
    arrays, notes = cached(
        "grammar", [key], lambda: _stored(compile_now()), ["fst", "grammar", "languages"]
    )
    machines: dict[str, dict[str, Any]] = {}
    for name, array in arrays.items():
        rule, _, part = name.rpartition(".")
        machines.setdefault(rule, {})[part] = array.copy()  # a map would hold its file open
    return Grammar(
        rule_set.name,
        rule_set.source,
        notes["symbols"],
        {rule: FlatFst.restored(own) for rule, own in machines.items()},
        {word: Place(*place) for word, place in notes["places"].items()},
        rule_set.off,
        shared=notes["shared"],
        unreachable=notes["unreachable"],
        language=rule_set.language,
    )


def _stored(grammar: Grammar) -> Entry:
    arrays: dict[str, Any] = {}
    for rule, machine in grammar.machines.items():
        assert isinstance(machine, FlatFst)
        arrays |= prefixed(f"{rule}.", machine.stored())
    return arrays, {
        "symbols": grammar.symbols,
        "places": {word: (place.source, place.line) for word, place in grammar.places.items()},
        "shared": sorted(grammar.shared),
        "unreachable": grammar.unreachable,
    }
