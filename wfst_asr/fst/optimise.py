"""Making an acceptor small, and seeing beforehand what would make an algorithm run away."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.fst.flat import FlatFst
from wfst_asr.util.extras import installed

if TYPE_CHECKING:
    import pynini

_WEIGHT_PRECISION = 1e-6
_SAMPLES, _MOST_COPIED_ARCS = 16, 1_000_000


def optimise_acceptor(fst: pynini.Fst) -> pynini.Fst:
    """An equivalent acceptor: without epsilons, deterministic and minimal where that is small.

    Weights are not pushed towards the start, where a large one would make the search prefer
    silence to every sentence.
    """
    with installed():
        import pynini

    if _closures_explode(FlatFst.from_fst(fst.connect())):
        return fst
    fst = fst.rmepsilon()
    if not fst.num_states():
        return fst
    # Some machines need exponentially many states, and some weighted ones infinitely many.
    # OpenFst only stops at the limit for a machine that it knows to be an acceptor.
    fst.project("input")
    limit = 1000 + 4 * fst.num_states()
    result = pynini.determinize(fst, delta=_WEIGHT_PRECISION, nstate=limit)
    if result.num_states() < limit - 1:
        fst = result
    mapper = pynini.EncodeMapper(fst.arc_type(), encode_labels=True, encode_weights=True)
    return fst.encode(mapper).minimize(allow_nondet=True).decode(mapper)


def _closures_explode(flat: FlatFst) -> bool:
    """Removing epsilons copies the arcs that they reach, so n optional words make n * n / 2."""
    is_epsilon = flat.arcs["input"] == 0
    kept = np.flatnonzero(np.bincount(flat.arcs["next"][~is_epsilon]))
    if len(kept) * len(flat.arcs) < _MOST_COPIED_ARCS or not is_epsilon.any():
        return False
    sampled, copied = kept[:: 1 + len(kept) // _SAMPLES], 0
    budget = max(_MOST_COPIED_ARCS, 8 * len(flat.arcs)) * len(sampled) / len(kept)
    for first in sampled.tolist():
        seen, pending = {first}, [first]
        while pending and copied <= budget:
            own = slice(*flat.offsets[(state := pending.pop()) : state + 2])
            copied += own.stop - own.start
            pending += (new := set(flat.arcs["next"][own][is_epsilon[own]].tolist()) - seen)
            seen |= new
    return copied > budget


def has_negative_epsilon_cycle(flat: FlatFst) -> bool:
    """Among the arcs that read nothing, by Bellman and Ford."""
    unspoken = flat.arcs["input"] == 0
    sources, arcs = flat.sources[unspoken], flat.arcs[unspoken]
    least, costs = arcs["weight"].clip(max=0).sum(dtype=float), np.zeros(len(flat.finals))
    for _ in range(1 + min(len(costs), len(arcs))):
        before = costs.copy()
        np.minimum.at(costs, arcs["next"], before[sources] + arcs["weight"])
        if (costs == before).all() or costs.min() < least - 1:
            break
    return bool((costs < before).any())
