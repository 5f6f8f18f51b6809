"""Gaussian mixture scores in torch, as matrix products over blocks of frames.

A Gaussian's log density is linear in [x, x*x, 1], so one product gives all of them. Where
states share a codebook, a second product mixes their exponentials.
"""

import math
import threading
from collections import deque
from collections.abc import Callable
from functools import cached_property, partial, reduce

import numpy as np

from wfst_asr.acoustic.gaussian.mixtures import Mixtures
from wfst_asr.util.devices import find_device
from wfst_asr.util.extras import installed
from wfst_asr.util.sharing import Lock

with installed():
    import torch

# Where states share a codebook, a log density is shifted so that the codebook's highest peak is
# just short of overflowing, and then floored, since denormal numbers are very slow. So scores are
# exact down to 150 below that peak, and need no pass to find each frame's best.
_PEAK, _FLOOR = 80.0, -70.0
# A float's bits, read as an integer, are nearly linear in its logarithm (Schraudolph, 1999). So
# for rough scores the product gives the densities' bits, which err by -4 to 2%, and 0 on average.
_BITS_A_NAT, _BITS_OF_ONE = 2**23 / math.log(2), 2**23 * (127 - 0.0573)
_LOG_RANGE = 50.0  # elsewhere: below the frame's best Gaussian of the state
_LANES = 16  # matrix products are much faster on a multiple of this many frames
_MOST_PADDING = 24  # states in a part; any more cost as much as another part
_MOST_ABSENT = 96  # likewise, Gaussians that only pad the mixtures of a part
_MOST_PLANS = 100
_ABSENT = -1e30
_GAUSSIANS_AT_ONCE = 1536  # times a block of frames, this stays in the processor's cache

_KEPT_FLOATS = 128 * _GAUSSIANS_AT_ONCE
_kept = threading.local()

_Part = Callable[[torch.Tensor], torch.Tensor]


class GmmScorer:
    """With `rough`, shared codebooks are scored sooner, and within 0.04 for each stream."""

    def __init__(self, mixtures: Mixtures, device: str = "cpu", rough: bool = False) -> None:
        self._device, self._mixtures, self._rough = find_device(device), mixtures, rough
        self._terms = self._tensor(_term_rows(mixtures))
        self._lock = Lock()
        self._plans: dict[bytes, tuple[list[_Part], torch.Tensor, torch.Tensor]] = {}
        self._on_trial, self._wanted = b"", deque[int](maxlen=_MOST_PLANS)

    @torch.inference_mode()
    def score(self, frames: np.ndarray, states: np.ndarray, spread: float = 1.0) -> torch.Tensor:
        """`spread` multiplies all variances, which only rescales the terms of each frame."""
        if not len(frames) or not len(states):
            return torch.zeros((len(frames), len(states)), device=self._device)
        parts, rows, shifts = self._plan(np.asarray(states, np.int64))
        terms = self.terms(frames, spread, -(-len(frames) // _LANES) * _LANES)
        scores = torch.cat([part(terms) for part in parts]).index_select(0, rows)
        if spread < 1:  # narrower Gaussians peak higher, which `terms` leaves out lest it overflow
            shifts = shifts + frames.shape[1] / 2 * math.log(spread)
        return torch.sub(
            scores.T[: len(frames)], shifts, out=scores.new_empty((len(frames), len(rows)))
        )

    def terms(self, frames: np.ndarray, spread: float, padded: int) -> torch.Tensor:
        """[stream, term, frame]: what the log densities are linear in."""
        size = frames.shape[1]
        rows = np.zeros((2 * size + 3, padded), np.float32)
        rows[:size, : len(frames)] = frames.T
        np.square(rows[:size], out=rows[size:-3])
        rows[:-3] /= spread
        rows[-3:].T[:] = 1 / spread, math.log(max(spread, 1)), 1
        return (
            torch.from_numpy(rows)
            .to(self._device)
            .index_select(0, self._terms.flatten())
            .view(*self._terms.shape, -1)
        )

    def shared_form(self, codebooks: np.ndarray) -> tuple[torch.Tensor, np.ndarray]:
        """[stream, codebook and Gaussian, term] for `densities`, and the shift of each codebook."""
        coefficients = self._all_coefficients[:, codebooks]
        shifts = _PEAK - coefficients[..., -1].max(axis=2).clip(-1e3)
        coefficients[..., -1] += shifts[..., None]
        if self._rough:
            coefficients *= _BITS_A_NAT
            coefficients[..., -1] += _BITS_OF_ONE
        return self._tensor(coefficients).flatten(1, 2), shifts.sum(axis=0)

    @property
    def densities(self) -> Callable[[torch.Tensor, torch.Tensor], torch.Tensor]:
        """Of the `shared_form` and the `terms`. The thread's next call may overwrite them."""
        return _rough_densities if self._rough else _densities

    def _plan(self, states: np.ndarray) -> tuple[list[_Part], torch.Tensor, torch.Tensor]:
        """The latest plans are kept, for up to twice as many states as the model has.

        Each has its own copy of the codebooks, so the next replaces one that was wanted only once.
        """
        with self._lock:
            plan = self._plans.pop(key := states.tobytes(), None)
            if plan is None:
                self._plans.pop(self._on_trial, None)
                room = 2 * states.itemsize * len(self._mixtures.weights)
                while sum(map(len, self._plans)) > room or len(self._plans) > _MOST_PLANS:
                    del self._plans[next(iter(self._plans))]
                self._on_trial = b"" if hash(key) in self._wanted else key
                self._wanted.append(hash(key))
            elif key == self._on_trial:
                self._on_trial = b""
            self._plans[key] = plan = plan or self._make_plan(states)
        return plan

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.tensor(np.ascontiguousarray(array), device=self._device)

    def _make_plan(self, states: np.ndarray) -> tuple[list[_Part], torch.Tensor, torch.Tensor]:
        """Splits the work on these states into parts, and says each one's row and shift.

        A part takes codebooks with about as many wanted states, so that padding them to equal
        numbers wastes little.
        """
        owners = self._mixtures.codebook[states]
        counts = np.bincount(owners)
        if self._mixtures.kind == "continuous" and counts.max() == 1:
            return self._own_plan(states)
        codebooks = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        by_owner, starts = np.argsort(owners, kind="stable"), np.cumsum(counts) - counts
        step = max(1, _GAUSSIANS_AT_ONCE // self._mixtures.weights[0].size)

        parts, rows, first_row = [], np.empty(len(states), np.int64), 0
        shifts = np.zeros(len(counts), np.float32)
        while len(codebooks):
            alike = (counts[codebooks[0]] - counts[codebooks[:step]]).cumsum() <= _MOST_PADDING
            group, codebooks = np.split(codebooks, [alike.sum()])
            slots = np.minimum(np.arange(counts[group[0]]), counts[group, None] - 1)
            members = by_owner[starts[group, None] + slots]  # padded by repeating the last
            rows[members.ravel()] = first_row + np.arange(members.size)
            first_row += members.size
            gaussians, shifts[group] = self.shared_form(group)
            parts.append(self._shared_part(gaussians, states[members]))
        return parts, self._tensor(rows), self._tensor(shifts[owners])

    def _shared_part(self, gaussians: torch.Tensor, states: np.ndarray) -> _Part:
        """From [stream, term, frame] to the scores of `states` [codebook, state], flattened."""
        mixers = self._tensor(self._mixtures.weights[states].transpose(2, 0, 1, 3)).flatten(0, 1)
        batch, streams, exponentials = (
            (len(mixers), mixers.shape[2], -1),
            len(gaussians),
            self.densities,
        )

        def part(terms: torch.Tensor) -> torch.Tensor:
            mixed = torch.bmm(mixers, exponentials(gaussians, terms).view(batch))
            first, *others = mixed.log_().view(streams, states.size, -1).unbind()
            return reduce(torch.Tensor.add_, others, first)

        return part

    def _own_plan(self, states: np.ndarray) -> tuple[list[_Part], torch.Tensor, torch.Tensor]:
        """For states with codebooks of their own. A part takes those of about one size."""
        gaussians, all_sizes = self._own_form
        order = np.argsort(-all_sizes[states], kind="stable")
        parts: list[_Part] = []
        left = states[order]
        while len(left):
            sizes = all_sizes[left[: max(1, _GAUSSIANS_AT_ONCE // all_sizes[left[0]])]]
            count = np.count_nonzero((sizes[0] - sizes).cumsum() <= _MOST_ABSENT)
            own = gaussians[:, :, : sizes[0]].index_select(1, self._tensor(left[:count]))
            parts.append(partial(_mixed, own))
            left = left[count:]
        return parts, self._tensor(order.argsort()), gaussians.new_zeros(len(states))

    @cached_property
    def _own_form(self) -> tuple[torch.Tensor, np.ndarray]:
        """[stream, state, Gaussian, term] with the weights folded in, and the Gaussians in use."""
        coefficients = self._coefficients(self._mixtures.codebook)
        weights = self._mixtures.weights.swapaxes(0, 1)
        coefficients[..., -1] += np.where(weights > 0, np.log(weights.clip(1e-37)), _ABSENT)
        sizes = weights.shape[2] - (weights.sum(axis=0) > 0)[:, ::-1].argmax(axis=1)
        return self._tensor(coefficients), sizes

    @cached_property
    def _all_coefficients(self) -> np.ndarray:
        return self._coefficients(np.arange(len(self._mixtures.means)))

    def _coefficients(self, codebooks: np.ndarray) -> np.ndarray:
        """[stream, codebook, Gaussian, term]. The last term's is the log density at the mean."""
        mixtures, (streams, width) = self._mixtures, self._terms.shape
        coefficients = np.zeros(
            (streams, len(codebooks), mixtures.means.shape[1], width), np.float32
        )
        all_means, variances = mixtures.means[codebooks], mixtures.variances[codebooks]
        for stream, own in enumerate(coefficients):
            means, precisions = (
                all_means[..., mixtures.stream == stream],
                1 / variances[..., mixtures.stream == stream],
            )
            size, constant = means.shape[2], 0.5 * np.log(precisions / (2 * np.pi)).sum(axis=-1)
            own[..., :size], own[..., size : 2 * size] = means * precisions, -precisions / 2
            own[..., -3] = -0.5 * (own[..., :size] * means).sum(axis=-1)
            own[..., -2] = -0.5 * size
            own[..., -1] = np.where(self._present[codebooks, stream], constant, _ABSENT)
        return coefficients

    @cached_property
    def _present(self) -> np.ndarray:
        return self._mixtures.present()


def _densities(gaussians: torch.Tensor, terms: torch.Tensor) -> torch.Tensor:
    return torch.bmm(gaussians, terms).clamp_min_(_FLOOR).exp_()


def _rough_densities(gaussians: torch.Tensor, terms: torch.Tensor) -> torch.Tensor:
    least, most = (_BITS_OF_ONE + _BITS_A_NAT * nats for nats in (_FLOOR, _PEAK + 1))
    bits = torch.bmm(gaussians, terms, out=_room(gaussians, terms)).clamp_(least, most)
    bits.view(torch.int32).copy_(bits)
    return bits


def _room(gaussians: torch.Tensor, terms: torch.Tensor) -> torch.Tensor | None:
    """For their product. glibc would often hand so large a block back, and fault it in again."""
    shape = (*gaussians.shape[:2], terms.shape[2])
    if not terms.is_cpu or math.prod(shape) > _KEPT_FLOATS:
        return None
    if not hasattr(_kept, "floats"):
        with torch.inference_mode(False):
            _kept.floats = terms.new_empty(_KEPT_FLOATS)
    return _kept.floats[: math.prod(shape)].view(shape)


def _mixed(gaussians: torch.Tensor, terms: torch.Tensor) -> torch.Tensor:
    """From [stream, state, Gaussian, term] and [stream, term, frame] to [state, frame]."""
    densities = torch.bmm(gaussians.flatten(1, 2), terms).view(*gaussians.shape[:3], -1)
    top = densities.amax(2, keepdim=True)
    total = densities.sub_(top).clamp_min_(-_LOG_RANGE).exp_().sum(2, keepdim=True)
    return total.log_().add_(top).sum(0)[:, 0]


def _term_rows(mixtures: Mixtures) -> np.ndarray:
    """[stream, term]: the rows of [x/s, x*x/s, 1/s, log s, 1] that each stream reads.

    The constants come last; shorter streams are padded before them.
    """
    dimension, width = len(mixtures.stream), 2 * np.bincount(mixtures.stream).max() + 3
    terms = np.full((mixtures.weights.shape[1], width), 2 * dimension)
    terms[:, -3:] += np.arange(3)
    for stream, own in enumerate(terms):
        features = np.flatnonzero(mixtures.stream == stream)
        own[: 2 * len(features)] = np.concatenate([features, dimension + features])
    return terms
