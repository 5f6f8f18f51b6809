"""Exact Gaussian mixture scores in torch, as matrix products over blocks of frames.

A Gaussian's log density is linear in [x, x*x, 1], so one product gives all of them. Where
states share a codebook, a second product mixes their exponentials.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import torch

from wfst_asr.acoustic.devices import find_device
from wfst_asr.acoustic.mixtures import Mixtures

# Densities this far below their codebook's best count as that low. No weight could lift them
# into mattering, and smaller ones would become denormal numbers, which are very slow.
_LOG_RANGE = 50.0
_ABSENT = -1e30
_GAUSSIANS_AT_ONCE = 2048  # times a block of frames, this stays in the processor's cache

_Part = Callable[[torch.Tensor], torch.Tensor]


class GmmScorer:
    def __init__(self, mixtures: Mixtures, device: str = "cpu") -> None:
        self._device = find_device(device)
        self._mixtures = mixtures
        terms, self._coefficients = _linear_form(mixtures)
        self._terms = self._tensor(terms)
        self._plan = lru_cache(maxsize=8)(self._make_plan)

    @torch.inference_mode()
    def score(self, frames: np.ndarray, states: np.ndarray, spread: float = 1.0) -> torch.Tensor:
        """`spread` multiplies all variances, which only rescales the terms of each frame."""
        if not len(frames) or not len(states):
            return torch.zeros((len(frames), len(states)), device=self._device)
        parts, columns = self._plan(np.asarray(states, np.int64).tobytes())
        terms = self.terms(frames, spread)
        return torch.cat([part(terms) for part in parts]).index_select(0, columns).T.contiguous()

    def terms(self, frames: np.ndarray, spread: float) -> torch.Tensor:
        """[stream, term, frame]: what the log densities are linear in."""
        x = torch.as_tensor(frames, dtype=torch.float32, device=self._device)
        constants = x.new_tensor([1 / spread, math.log(spread), 1])[:, None].expand(3, len(x))
        return torch.cat([x.T / spread, x.T * x.T / spread, constants])[self._terms]

    @staticmethod
    def exponentiate(densities: torch.Tensor) -> torch.Tensor:
        """In place, for [codebook, Gaussian, frame], less the best one, which is returned."""
        top = densities.amax(1, keepdim=True)
        densities.sub_(top).clamp_min_(-_LOG_RANGE).exp_()
        return top

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.tensor(np.ascontiguousarray(array), device=self._device)

    def _make_plan(self, key: bytes) -> tuple[list[_Part], torch.Tensor]:
        """Splits the work on these states into parts, and says which row each ends up in.

        A part takes codebooks with about as many wanted states, so that padding them to equal
        numbers wastes little.
        """
        states = np.frombuffer(key, np.int64)
        owners = self._mixtures.codebook[states]
        counts = np.bincount(owners)
        codebooks = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        by_owner, starts = np.argsort(owners, kind="stable"), np.cumsum(counts) - counts
        step = max(1, _GAUSSIANS_AT_ONCE // self._mixtures.weights[0].size)

        parts, rows, first_row = [], np.empty(len(states), np.int64), 0
        for at in range(0, len(codebooks), step):
            group = codebooks[at : at + step]
            slots = np.minimum(np.arange(counts[group[0]]), counts[group, None] - 1)
            members = by_owner[starts[group, None] + slots]  # padded by repeating the last
            rows[members.ravel()] = first_row + np.arange(members.size)
            first_row += members.size
            parts.append(self._make_part(group, states[members]))
        return parts, self._tensor(rows)

    def _make_part(self, codebooks: np.ndarray, states: np.ndarray) -> _Part:
        """From [stream, term, frame] to the scores of `states` [codebook, state], flattened."""
        coefficients = self._coefficients[:, codebooks]
        weights = self._mixtures.weights[states].transpose(2, 0, 1, 3)
        streams, count, size, _ = coefficients.shape
        shared = states.shape[1] > 1
        if not shared:  # the weights fold into the constant term
            tiny = np.finfo(np.float32).tiny
            coefficients[..., -1] += np.where(weights > 0, np.log(weights + tiny), _ABSENT)[:, :, 0]
        gaussians = self._tensor(coefficients).flatten(1, 2)
        mixers = self._tensor(weights).flatten(0, 1)

        def part(terms: torch.Tensor) -> torch.Tensor:
            densities = torch.bmm(gaussians, terms).view(streams * count, size, -1)
            top = self.exponentiate(densities)
            mixed = torch.bmm(mixers, densities) if shared else densities.sum(1, keepdim=True)
            return mixed.log_().add_(top).view(streams, states.size, -1).sum(0)

        return part


def _linear_form(mixtures: Mixtures) -> tuple[np.ndarray, np.ndarray]:
    """The rows of [x/s, x*x/s, 1/s, log s, 1] that each stream reads, and their coefficients.

    The shapes are [stream, term] and [stream, codebook, Gaussian, term]. The constants come
    last; shorter streams are padded with zeros before them.
    """
    count, size, dimension = mixtures.means.shape
    streams = mixtures.weights.shape[1]
    width = 2 * np.bincount(mixtures.stream).max() + 3
    terms = np.full((streams, width), 2 * dimension)
    terms[:, -3:] += np.arange(3)
    coefficients = np.zeros((streams, count, size, width), np.float32)
    present = mixtures.present()
    for stream in range(streams):
        features = np.flatnonzero(mixtures.stream == stream)
        means = mixtures.means[..., features].astype(np.float64)
        precisions = 1 / mixtures.variances[..., features].astype(np.float64)
        constant = 0.5 * np.log(precisions / (2 * np.pi)).sum(axis=-1)
        coefficients[stream, ..., -3] = -0.5 * (means**2 * precisions).sum(axis=-1)
        coefficients[stream, ..., -2] = -0.5 * len(features)
        used = slice(2 * len(features))
        terms[stream, used] = np.concatenate([features, dimension + features])
        coefficients[stream, ..., used] = np.concatenate([means * precisions, -precisions / 2], -1)
        coefficients[stream, ..., -1] = np.where(present[:, stream], constant, _ABSENT)
    return terms, coefficients
