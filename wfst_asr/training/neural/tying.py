"""HMMs for a 30 ms step: a state for each half of a phone, of which the second may be skipped."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.lexicon.phones import Position
from wfst_asr.training.neural.bands import Bands
from wfst_asr.training.options import TrainingOptions
from wfst_asr.training.tree import context_shape, grow_trees
from wfst_asr.training.units import UnitLayout, make_units

_CEPSTRA = 16
# The chances of staying, moving on and skipping: of silence, a first half and a second half.
_TRANSITIONS = np.array([[0.8, 0.2, 0], [0.33, 0.57, 0.1], [0.27, 0.73, 0]])


def half_phones(phones: Sequence[str], kind: str = "triphone") -> UnitLayout:
    """Silence is the first, and has one state."""
    units = make_units(TrainingOptions(units=kind, states=2), {}, phones)
    return replace(units, sizes=np.append(1, units.sizes[1:]))


def tie(
    units: UnitLayout,
    bands: Bands,
    utterances: Iterable[tuple[np.ndarray, np.ndarray]],
    leaves: int,
) -> Hmms:
    """Returns HMMs tied by the trees of Gaussian models, from utterances' powers and segments."""
    tables = None
    if units.has_context:
        shape = context_shape(units)
        sums: dict[int, np.ndarray] = {}
        for powers, segments in utterances:
            halves = _half_statistics(bands.normalised(powers)[:, : bands.bands], segments)
            context = (
                np.minimum(segments["position"], Position.SINGLE),
                units.left_class[segments["left"]],
                units.right_class[segments["right"]],
            )
            first, size = units.first_state[segments["phone"]], units.sizes[segments["phone"]]
            for roots, rows in zip((first, first + size - 1), halves, strict=True):
                keys = np.ravel_multi_index((roots, *context), shape)
                for key, row in zip(keys.tolist(), rows, strict=True):
                    sums[key] = sums.get(key, 0) + row
        statistics = np.array(list(sums.values()))
        tables = grow_trees(units, np.array(list(sums)), statistics, leaves, None)[0]
    hmms = units.hmms(tables)
    sizes = np.diff(hmms.offsets)
    kinds = np.arange(len(hmms.tied)) - np.repeat(hmms.offsets[:-1] - sizes + 1, sizes)
    with np.errstate(divide="ignore"):
        return replace(hmms, transitions=-np.log(_TRANSITIONS[kinds]).astype(np.float32))


def _half_statistics(rows: np.ndarray, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums of [x, x*x, 1] over each half of each segment, where x is cepstra and deltas."""
    bands = rows.shape[1]
    cosines = np.cos(np.pi / bands * np.outer(np.arange(bands) + 0.5, np.arange(_CEPSTRA)))
    cepstra = np.pad(rows @ cosines, ((2, 2), (0, 0)), "edge")
    x = np.hstack([cepstra[2:-2], cepstra[4:] - cepstra[:-4]])
    totals = np.pad(np.hstack([x, x * x, np.ones((len(x), 1))]).cumsum(axis=0), ((1, 0), (0, 0)))
    start, end = (np.minimum(segments[edge], len(x)) for edge in ("start", "end"))
    middle = (start + end + 1) // 2
    return totals[middle] - totals[start], totals[end] - totals[middle]
