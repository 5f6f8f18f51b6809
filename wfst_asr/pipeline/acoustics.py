"""How audio of one bandwidth becomes frames, and frames become scores."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.acoustic.gaussian.compensation import NoiseCompensator
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.neural.windowed import Factory
from wfst_asr.acoustic.scorer import Score, Scorer
from wfst_asr.errors import InputError
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.frontend.speech import near_sound
from wfst_asr.frontend.stages import FrontEnd
from wfst_asr.search.options import SearchOptions

if TYPE_CHECKING:  # these import torch, which is slow
    from wfst_asr.acoustic.gaussian.gmm import GmmScorer
    from wfst_asr.acoustic.gaussian.other_scorers import RankScorer
    from wfst_asr.acoustic.neural.windowed_torch import NeuralScorer
    from wfst_asr.speaker.adaptation import Adapter, Voice


@dataclass(frozen=True, eq=False)
class Frames:
    """Rows for a scorer.

    Attributes:
        chosen: the numbers of those that are worth searching; None for all.
        bandwidth: that of the audio, if it is narrower than the model's.
        samples, cepstra: what they were made from, the cepstra not yet normalised.
        rate: the factor by which they were stretched, if they were.
    """

    rows: np.ndarray
    chosen: np.ndarray | None = None
    bandwidth: int | None = None
    samples: np.ndarray | None = None
    cepstra: np.ndarray | None = None
    rate: float | None = None

    @property
    def searched(self) -> np.ndarray:
        return self.rows if self.chosen is None else self.rows[self.chosen]


@dataclass(frozen=True, eq=False)
class Acoustics:
    """`model` already suits the `bandwidth`. A `voice` takes the place of its Gaussians."""

    model: Model
    front_end: FrontEnd
    options: SearchOptions
    device: str
    skip_silence: bool
    own_scorer: Scorer | None = None
    network: str | Factory | None = None
    run_lengths: bool = False
    bandwidth: int | None = None
    voice: Voice | None = None

    @cached_property
    def scorer(self) -> GmmScorer | RankScorer | NeuralScorer:
        from wfst_asr.acoustic.gaussian.gmm import GmmScorer
        from wfst_asr.acoustic.gaussian.other_scorers import RankScorer, RunLengthScorer

        model = self.model
        if model.kind == "ctc":
            raise InputError(
                f"this CTC model takes rows of {model.tied_states} log-probabilities; give it those"
            )
        if model.network:
            from wfst_asr.acoustic.neural.windowed_torch import NeuralScorer

            return NeuralScorer(
                model.network, model.hmms, model.front_end.dimension, self.network, self.device
            )
        kind = RunLengthScorer if self.run_lengths else GmmScorer
        gmm = kind((self.voice or model).mixtures, self.device)
        return gmm if model.ranks is None else RankScorer(gmm, model.ranks, model.tied_states)

    @cached_property
    def adapter(self) -> Adapter:
        from wfst_asr.speaker.adaptation import Adapter

        if self.own_scorer is not None or self.model.kind in ("neural", "ctc"):
            raise InputError("adaptation changes Gaussians; use a model that scores by its own")
        return Adapter(self.model)

    @cached_property
    def noise_compensator(self) -> NoiseCompensator:
        return NoiseCompensator(self.model)

    def cepstral(self, purpose: str) -> CepstralFrontEnd:
        if not isinstance(self.front_end, CepstralFrontEnd):
            raise InputError(f"{purpose} needs the model's own front end; leave out front_end=")
        return self.front_end

    def score_for(self, frames: int) -> Score:
        """The scorer for a recording of this length."""
        if self.own_scorer is not None:
            return self.own_scorer.score
        score, voice = partial(self.scorer.score, spread=self.options.spread(frames)), self.voice
        return score if voice is None else lambda rows, states: score(voice.heard(rows), states)

    def frames(self, samples: np.ndarray) -> Frames:
        front_end = self.front_end
        if not isinstance(front_end, CepstralFrontEnd):
            return Frames(front_end.open().feed(samples, last=True))
        return replace(
            self.of_cepstra(front_end.cepstra.open().feed(samples, last=True)), samples=samples
        )

    def of_cepstra(self, cepstra: np.ndarray) -> Frames:
        front_end = self.cepstral("this")
        rows = front_end.from_normalised(front_end.normalised(cepstra))
        energy = cepstra[:, 0] / front_end.cepstra.energy_per_db
        chosen = np.flatnonzero(near_sound(energy)) if self.skip_silence else None
        return Frames(rows, chosen, self.bandwidth, cepstra=cepstra)

    def given_frames(self, matrix: np.ndarray) -> Frames:
        """From someone's features, or from cepstra before their normalisation."""
        front_end = self.front_end
        if not isinstance(front_end, CepstralFrontEnd):
            return Frames(matrix)
        sizes = self.model.mixtures.means.shape[2], front_end.cepstra.size
        if matrix.ndim != 2 or matrix.dtype.kind not in "fiu" or matrix.shape[1] not in sizes:
            raise InputError(
                f"a matrix of the shape {matrix.shape} does not fit this model; give rows "
                f"of {sizes[0]} features, {sizes[1]} cepstra or {self.model.tied_states} scores"
            )
        if not (abs(matrix) < 1e9).all():
            raise InputError("the features have NaN or huge values; make them again")
        matrix = np.array(matrix, np.float32)
        is_whole = matrix.shape[1] == sizes[0]
        return Frames(matrix) if is_whole else replace(self.of_cepstra(matrix), chosen=None)
