"""H: tied states in, one for each frame, and units out."""

import numpy as np

from wfst_asr.fst.flat import FlatFst, make_arcs
from wfst_asr.lexicon.phones import GARBAGE
from wfst_asr.network.context import Units


def hmm_fst(units: Units, scale: float, labels: np.ndarray | None = None) -> FlatFst:
    """Returns H with its self-loops, for the units with these `labels` or for all but garbage.

    Input label n is tied state n - 1. State 0 lies between HMMs, and units that have the same HMM
    share its states. The transitions' costs are multiplied by `scale`.
    """
    hmms = units.hmms
    if labels is None:
        labels = 1 + np.flatnonzero(hmms.phone[units.hmm] != hmms.phones.numbers[GARBAGE])
    used, own = np.unique(units.hmm[labels - 1], return_inverse=True)
    rows, offsets = hmms.rows_of(used)
    tied, ends = hmms.tied[rows] + 1, np.repeat(offsets[1:], np.diff(offsets))
    sources = [np.zeros(len(labels), int)]
    arcs = [make_arcs(tied[offsets[own]], labels, 0, 1 + offsets[own])]
    for move, costs in enumerate(hmms.transitions[rows].T):
        at = np.flatnonzero((costs < np.inf) & (np.arange(len(rows)) + move <= ends))
        stays = at + move < ends[at]
        read = tied[np.where(stays, at + move, 0)] * stays
        sources.append(1 + at)
        arcs.append(make_arcs(read, 0, scale * costs[at], (1 + at + move) * stays))
    finals = np.append(0, np.full(len(rows), np.inf))
    return FlatFst.from_arrays(finals, np.concatenate(sources), np.concatenate(arcs), by="output")
