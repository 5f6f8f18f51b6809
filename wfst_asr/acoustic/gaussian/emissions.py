"""Gaussian mixtures as a kind of emission model. torch is imported when it is first needed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from wfst_asr.acoustic.emissions import Adapter, Arrays, EmissionModel, ScoringOptions, digest
from wfst_asr.acoustic.gaussian import compensation
from wfst_asr.acoustic.gaussian.mixtures import Mixtures, apply_transform
from wfst_asr.acoustic.gaussian.run_lengths import RunLengths
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.scorer import UtteranceScorer
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.util.tensor_files import prefixed, unprefixed


@dataclass(frozen=True, eq=False)
class Gaussians(EmissionModel):
    """Attributes:
    adapted: the same Gaussians as trained on speaker-adapted features. If they are there,
        `mixtures` only serves a first pass.
    ranks: the log-likelihood of each rank, if states are scored by that.
    transform: of one speaker's features, which `mixtures` then expects.
    """

    stored_as = "gaussian"
    mixtures: Mixtures
    adapted: Mixtures | None = None
    ranks: np.ndarray | None = None
    transform: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.adapted and self.adapted.weights.shape != self.mixtures.weights.shape:
            raise ValueError("the adapted and the unadapted Gaussians differ in number")
        if self.ranks is not None and not (
            self.ranks.ndim == 1 < self.ranks.size and np.isfinite(self.ranks).all()
        ):
            raise ValueError("a rank's likelihood is impossible")

    @property
    def kind(self) -> str:
        return self.mixtures.kind

    @property
    def tied_states(self) -> int:
        return len(self.mixtures.weights)

    @property
    def allows_gaps(self) -> bool:
        return True

    @property
    def expects_adaptation(self) -> bool:
        return self.adapted is not None

    def fits(self, dimension: int) -> bool:
        return dimension == self.mixtures.means.shape[2]

    def facts(self) -> dict[str, Any]:
        return {
            "codebooks": len(self.mixtures.means),
            "streams": self.mixtures.weights.shape[1],
            "gaussians": int(self.mixtures.present().sum()),
        }

    def open(
        self, front_end: ModelFrontEnd, hmms: Hmms, options: ScoringOptions
    ) -> UtteranceScorer:
        shared = self.once((options.device, options.run_lengths), lambda: self._shared(options))
        return _GaussianScorer(self, shared, options.spread, front_end.frame_step)

    def _shared(self, options: ScoringOptions) -> Callable[..., Any]:
        from wfst_asr.acoustic.gaussian.gmm import GmmScorer
        from wfst_asr.acoustic.gaussian.other_scorers import RankScorer, RunLengthScorer

        kind = RunLengthScorer if options.run_lengths else GmmScorer
        gmm = kind(self.mixtures, options.device, rough=True)
        return (gmm if self.ranks is None else RankScorer(gmm, self.ranks, self.tied_states)).score

    def transformed(self, features: np.ndarray) -> np.ndarray:
        return features if self.transform is None else apply_transform(self.transform, features)

    def for_speaker(self, mixtures: Mixtures, transform: np.ndarray | None) -> Gaussians:
        return Gaussians(mixtures, ranks=self.ranks, transform=transform)

    def adapter(self, hmms: Hmms) -> Adapter:
        from wfst_asr.acoustic.gaussian.adaptation import GaussianAdapter

        return self.once(hmms, lambda: GaussianAdapter(self, hmms))

    def for_band(self, front_end: ModelFrontEnd, hz: int) -> tuple[ModelFrontEnd, Self] | None:
        if (found := compensation.for_band(front_end, self.mixtures.stream, hz)) is None:
            return None
        narrow, narrowed = found
        adapted = self.adapted and narrowed(self.adapted)
        return narrow, replace(self, mixtures=narrowed(self.mixtures), adapted=adapted)

    def noise_compensator(
        self, front_end: ModelFrontEnd, hmms: Hmms
    ) -> Callable[[np.ndarray, np.ndarray], Gaussians]:
        compensator = self.once(
            (front_end, hmms), lambda: compensation.NoiseCompensator(front_end, hmms, self.mixtures)
        )

        def in_noise(cepstra: np.ndarray, features: np.ndarray) -> Gaussians:
            mixtures = compensator.compensated(cepstra, features)
            return self if mixtures is self.mixtures else replace(self, mixtures=mixtures)

        return in_noise

    def state_moments(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.mixtures.state_moments(states)

    @cached_property
    def fingerprint(self) -> str:
        mixtures = self.adapted or self.mixtures
        return digest([mixtures.means, mixtures.variances, mixtures.codebook.astype(np.int32)])

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        adapted = prefixed("adapted.", _packed(self.adapted)) if self.adapted else {}
        ranks = {} if self.ranks is None else {"ranks": self.ranks}
        return {}, prefixed("mixtures.", _packed(self.mixtures)) | adapted | ranks

    @classmethod
    def restored(cls, header: dict[str, Any], arrays: Arrays) -> Self:
        mixtures, adapted = (unprefixed(prefix, arrays) for prefix in ("mixtures.", "adapted."))
        return cls(
            _unpacked(mixtures), _unpacked(adapted) if adapted else None, arrays.get("ranks")
        )


@dataclass(eq=False)
class _GaussianScorer:
    """Its variances narrow to their own as the utterance grows, since its mean gets surer."""

    gaussians: Gaussians
    shared: Callable[..., Any]
    spread: Callable[[int], float] | None
    frame_step: float
    frames: int = 0

    def feed(self, frames: np.ndarray, last: bool = False) -> np.ndarray:
        self.frames += len(frames)
        return self.gaussians.transformed(frames)

    def score(self, rows: np.ndarray, states: np.ndarray) -> Any:
        hundredths = round(100 * self.frames * self.frame_step)
        return self.shared(rows, states, self.spread(hundredths) if self.spread else 1.0)


def _packed(mixtures: Mixtures) -> dict[str, np.ndarray]:
    arrays = {item.name: getattr(mixtures, item.name) for item in fields(Mixtures)}
    if mixtures.kind != "continuous" and (
        runs := RunLengths.encode(mixtures.weights, mixtures.codebook)
    ):
        del arrays["weights"]
        arrays |= {"codes": runs.codes, "palette": runs.palette}
    return arrays


def _unpacked(arrays: dict[str, np.ndarray]) -> Mixtures:
    if "codes" in arrays:
        runs = RunLengths(arrays.pop("codes"), arrays.pop("palette"))
        streams = int(arrays["stream"].max() + 1)
        arrays["weights"] = runs.decode(arrays["codebook"], streams, arrays["means"].shape[1])
    return Mixtures(**arrays)
