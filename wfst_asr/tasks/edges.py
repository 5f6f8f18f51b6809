"""Placing the edges of phones more finely than a model's step."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.scorer import Score, score_block
from wfst_asr.search.hypotheses import DecodedPath, Timeline
from wfst_asr.search.states import contexts_of

_EDGES_AT_ONCE = 100
_SOFTNESS = 1.5  # in nats: scores are surer of themselves than they should be
_FURTHEST = 0.45  # of a row, so that a phone of one row keeps some length


def with_finer_edges(
    path: DecodedPath, hmms: Hmms, rows: Callable[[np.ndarray], np.ndarray], score: Score
) -> Timeline:
    """The row on each side of an edge is shared between the two phones, as each fits it."""
    segments, timeline = path.segments.copy(), path.timeline
    is_phone = segments["phone"] < len(hmms.plain)  # and not garbage, which is like silence
    for name in ("phone", "left", "right"):
        segments[name][segments[name] >= len(hmms.plain)] = hmms.phones.numbers[hmms.phones.silence]
    own = hmms.table[contexts_of(hmms, segments)]
    outer = hmms.tied[np.stack([hmms.offsets[own], hmms.offsets[own + 1] - 1], axis=1)]
    starts, ends = timeline.starts.copy(), timeline.ends.copy()
    edges = 1 + np.flatnonzero(is_phone[:-1] & is_phone[1:])
    for after in (edges[at : at + _EDGES_AT_ONCE] for at in range(0, len(edges), _EDGES_AT_ONCE)):
        first, pairs = segments["start"][after], np.stack([outer[after - 1], outer[after]], axis=1)
        states = np.unique(pairs)
        scores = score_block(score, rows((first[:, None] - [1, 0]).ravel()), states)
        columns = np.repeat(states.searchsorted(pairs).reshape(-1, 4), 2, axis=0)
        fits = np.take_along_axis(scores, columns, axis=1).reshape(-1, 2, 2, 2).max(axis=3)
        earlier = 0.5 + 0.5 * np.tanh((fits[..., 0] - fits[..., 1]) / (2 * _SOFTNESS))
        shares = np.nan_to_num(earlier.sum(axis=1) - 1).clip(-_FURTHEST, _FURTHEST)
        starts[first] = ends[first - 1] = starts[first] + shares * (ends - starts)[first]
    return replace(timeline, starts=starts, ends=ends)
