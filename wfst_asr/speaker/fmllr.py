"""A speaker's feature transform, from a first decoding, for a speaker-adaptively trained model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.gmm import GmmScorer
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import Model
from wfst_asr.lexicon.phones import Position
from wfst_asr.search.states import align_states, contexts_of, tied_states_at
from wfst_asr.training.statistics import Frames, Posteriors
from wfst_asr.training.transforms import FmllrStatistics, apply_transform

_ROUNDS = 3


class Adapter:
    """`scorer` scores the adapted Gaussians."""

    def __init__(self, model: Model, adapted: Mixtures, first_pass: GmmScorer, device: str) -> None:
        self._model, self._adapted, self._first_pass = model, adapted, first_pass
        self._prior = FmllrStatistics.prior(adapted)
        self.scorer = GmmScorer(adapted, device)

    def transform(
        self, features: Sequence[np.ndarray], segments: Sequence[np.ndarray]
    ) -> np.ndarray:
        """The one under which a speaker's utterances best fit the phones found in them."""
        spoken = [self._spoken(*pair) for pair in zip(features, segments, strict=True)]
        parts = [(f.features, f.states, f.weights) for f in spoken if f]
        if not parts:
            return self._prior.transform()
        frames = Frames(*map(np.concatenate, zip(*parts, strict=True)))
        posteriors = Posteriors(self._model.mixtures, frames)
        for _ in range(_ROUNDS):
            transform = (
                FmllrStatistics.collect(self._adapted, posteriors, frames) + self._prior
            ).transform()
            posteriors = Posteriors(
                self._adapted, replace(frames, features=apply_transform(transform, frames.features))
            )
        return transform

    def _spoken(self, features: np.ndarray, segments: np.ndarray) -> Frames | None:
        """The frames of words, with their tied states. None if there are none to trust."""
        hmms = self._model.hmms
        if (segments["position"] == Position.PAUSE).all() or segments["phone"].max() >= len(
            hmms.plain
        ):
            return None  # no words, or a wildcard
        features = features[: segments["end"][-1]]
        states = hmms.tied_states_of(hmms.table[contexts_of(hmms, segments)])
        scores = self._first_pass.score(features, states).cpu().numpy()
        cells = align_states(hmms, segments, scores, states).occupancies
        cells = cells[segments["position"][cells["segment"]] != Position.PAUSE]
        return Frames(
            features[cells["frame"]], tied_states_at(hmms, segments, cells), cells["weight"]
        )
