"""Random sentences of a grammar."""

import math
import random
from collections import Counter
from collections.abc import Iterator

from wfst_asr.grammar.markers import WILDCARD, Kind
from wfst_asr.grammar.sentences import FREE, Matcher

PLACEHOLDER = "something"  # for free speech and wildcards
_MAX_STEPS, _MAX_DEPTH = 3000, 400  # of one walk
_PATIENCE = 300  # walks in a row that find nothing new
_MAX_COST = 4.0
_STOP = -1


def sample_sentences(matcher: Matcher, seed: int = 0) -> Iterator[str]:
    """Different sentences, for as long as new ones turn up. Arcs not yet taken come first."""
    walker, seen, misses = _Walker(matcher, random.Random(seed)), set(), 0
    while misses < _PATIENCE:
        sentence = walker.walk()
        misses += 1
        if sentence is not None and sentence not in seen:
            seen.add(sentence)
            misses = 0
            yield sentence


class _Walker:
    def __init__(self, matcher: Matcher, rng: random.Random) -> None:
        self._linked, self._rng = matcher.linked, rng
        skips = {label for label, (kind, _) in self._linked.markers.items() if kind is Kind.SKIP}
        self._blocked = matcher.blocked | skips
        self._taken: Counter[tuple[int, int, int]] = Counter()

    def walk(self) -> str | None:
        """Depth first, so that it can back out of an empty list."""
        linked, start = self._linked, self._linked.machine.start()
        trail = [(0, self._moves(start))] if start >= 0 else []
        for _ in range(_MAX_STEPS):
            if not trail:
                break
            if len(trail) > _MAX_DEPTH or (move := next(trail[-1][1], None)) is None:
                trail.pop()
            elif move[1] == _STOP:
                said = [linked.symbols[n] for n, _ in trail if n and n not in linked.markers]
                return " ".join(PLACEHOLDER if w in (FREE, WILDCARD) else w for w in said)
            else:
                trail.append((move[0], self._moves(move[1])))
        return None

    def _moves(self, state: int) -> Iterator[tuple[int, int]]:
        """The label and target of each arc, in a random order."""
        machine = self._linked.machine
        arcs = [*machine.arcs(state), (0, 0, machine.final_weight(state), _STOP)]
        costs = {
            (state, label, target): min(cost, _MAX_COST)
            for _, label, cost, target in arcs
            if cost < math.inf and label not in self._blocked
        }

        def lateness(key: tuple[int, int, int]) -> float:
            wait = self._rng.expovariate(1) * math.exp(max(costs[key], 0))
            return wait * (1 + self._taken[key]) ** 2

        for key in sorted(costs, key=lateness):
            self._taken[key] += 1
            yield key[1:]
