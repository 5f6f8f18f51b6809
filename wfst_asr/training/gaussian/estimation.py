"""The M step: Gaussians, their number, transitions and durations, from their statistics."""

import heapq
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.gaussian.mixtures import Mixtures, parts
from wfst_asr.acoustic.hmms import Hmms

_LEAST_FRAMES = 5.0  # a Gaussian with fewer is removed
_FRAMES_TO_SPLIT = 20.0  # for each Gaussian that a state will have
_PRIOR_FRAMES = 15.0  # a variance is drawn towards its state's average with this weight
VARIANCE_FLOOR = 0.01  # of the whole data's
_OCCUPANCY_POWER = 0.25
_MOST_SHARE = 2.0  # of the average state's Gaussians, since all are padded to the most
_SPLIT_DISTANCE = 0.2  # in standard deviations


def estimate_mixtures(statistics: np.ndarray, like: Mixtures | None = None) -> Mixtures:
    """Returns mixtures estimated from statistics of [state, Gaussian, moment].

    A state with no frames gets the whole data's Gaussian.

    Given `like`, its weights are kept, so that the two sets have the same Gaussians.
    """
    overall = statistics.sum(axis=(0, 1))
    floor = VARIANCE_FLOOR * parts(overall)[2] + 1e-8
    statistics = statistics + 1e-3 * overall / overall[-1]
    counts, means, variances = parts(statistics)
    weights = counts[..., 0] * (counts[..., 0] >= _LEAST_FRAMES)
    starved = ~weights.any(axis=1)
    weights[starved, counts[starved, :, 0].argmax(axis=1)] = 1
    weights /= weights.sum(axis=1, keepdims=True)
    average = (weights[..., None] * variances).sum(axis=1, keepdims=True)
    average[counts.sum(axis=(1, 2)) < _PRIOR_FRAMES] = parts(overall)[2]
    variances = (counts * variances + _PRIOR_FRAMES * average) / (counts + _PRIOR_FRAMES)
    return continuous(means, np.maximum(variances, floor), like.weights[:, 0] if like else weights)


def split_mixtures(mixtures: Mixtures, occupancy: np.ndarray, total: int) -> Mixtures:
    """Splits the heaviest Gaussians until there are `total`, or the data supports no more.

    As in Kaldi, a state's share grows with a small power of its frames.
    """
    have = np.count_nonzero(mixtures.weights[:, 0], axis=1)
    want = have.copy()
    queue = [
        (-(o**_OCCUPANCY_POWER) / n, s)
        for s, (o, n) in enumerate(zip(occupancy, have, strict=True))
    ]
    heapq.heapify(queue)
    missing, most = total - have.sum(), _MOST_SHARE * total / len(have)
    while missing > 0 and queue:
        _, state = heapq.heappop(queue)
        if want[state] < min(2 * have[state], most, occupancy[state] / _FRAMES_TO_SPLIT - 1):
            want[state] += 1
            missing -= 1
            heapq.heappush(queue, (-(occupancy[state] ** _OCCUPANCY_POWER) / want[state], state))
    return _split(mixtures, have[:, None], want[:, None])


def grow_mixtures(mixtures: Mixtures, occupancy: np.ndarray, size: int) -> Mixtures:
    """Brings each state towards `size` Gaussians, as far as its frames allow."""
    have = np.count_nonzero(mixtures.weights[:, 0], axis=1)
    want = np.minimum(occupancy // _FRAMES_TO_SPLIT, size).astype(int).clip(have, 2 * have)
    return _split(mixtures, have[:, None], want[:, None])


def _split(mixtures: Mixtures, have: np.ndarray, want: np.ndarray) -> Mixtures:
    order, slots = np.argsort(-mixtures.weights[:, 0], axis=1, kind="stable"), np.arange(want.max())
    is_new, is_split = (slots >= have) & (slots < want), slots < want - have
    source = (np.arange(len(have))[:, None], np.take_along_axis(order, slots % have, axis=1))
    variances = mixtures.variances[source]
    shift = _SPLIT_DISTANCE * np.sqrt(variances) * (1.0 * is_new - is_split)[..., None]
    weights = mixtures.weights[:, 0][source] * np.where(is_new | is_split, 0.5, slots < have)
    return continuous(mixtures.means[source] + shift, variances, weights)


def continuous(means: np.ndarray, variances: np.ndarray, weights: np.ndarray) -> Mixtures:
    return Mixtures(
        means.astype(np.float32),
        variances.astype(np.float32),
        weights[:, None].astype(np.float32),
        np.arange(len(means), dtype=np.int32),
        np.zeros(means.shape[2], np.int32),
    )


def with_transitions(hmms: Hmms, counts: np.ndarray) -> Hmms:
    """Returns the HMMs with new transitions.

    The counts are of context-independent states, whose refinements share them.
    """
    counts = (counts + np.array([2.0, 1.0, 0.0]))[hmms.roots()[hmms.tied]]
    with np.errstate(divide="ignore"):
        costs = -np.log(counts / counts.sum(axis=1, keepdims=True))
    return replace(hmms, transitions=costs.astype(np.float32))


def estimate_gammas(statistics: np.ndarray) -> np.ndarray:
    """The shape and scale for each phone, from the moments of its durations."""
    overall = statistics.sum(axis=0)
    _, means, variances = parts(statistics + 2 * overall / overall[-1])
    variances = variances.clip(1)
    return np.hstack([means**2 / variances, variances / means]).astype(np.float32)
