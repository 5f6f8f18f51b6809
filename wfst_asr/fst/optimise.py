"""Making an acceptor small without ever letting determinisation run away."""

import pynini

_WEIGHT_PRECISION = 1e-6


def optimise_acceptor(fst: pynini.Fst) -> pynini.Fst:
    """An equivalent acceptor with no epsilons: deterministic and minimal where that is small.

    Weights are not pushed towards the start, where a large one would make the search prefer
    silence to every sentence.
    """
    fst = fst.connect().rmepsilon()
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
