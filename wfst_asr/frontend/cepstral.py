"""The front end that model files describe: cepstra, normalisation, deltas, a projection."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.frontend.deltas import LAYOUTS, Deltas
from wfst_asr.frontend.mel import MelCepstra
from wfst_asr.frontend.normalise import WholeUtterance, subtract_mean, subtract_two_means
from wfst_asr.frontend.stages import Chain, Stage

NORMALISATIONS = ("two-means", "mean", "none")
_ANALYSES = {"mel": MelCepstra}


@dataclass(frozen=True)
class CepstralFrontEnd:
    """`speech_mean` and `silence_mean` are those of the training data's normalised cepstra."""

    cepstra: MelCepstra
    normalisation: str = "two-means"
    speech_mean: tuple[float, ...] = ()
    silence_mean: tuple[float, ...] = ()
    layout: str = "1s_c_d_dd"
    projection: tuple[tuple[float, ...], ...] = ()

    def __post_init__(self) -> None:
        if self.normalisation not in NORMALISATIONS:
            choices = ", ".join(NORMALISATIONS)
            raise InputError(f"unknown normalisation '{self.normalisation}'; use one of {choices}")
        if self.layout not in LAYOUTS:
            raise InputError(f"unknown feature type '{self.layout}'; known: {', '.join(LAYOUTS)}")
        sizes = {len(self.speech_mean), len(self.silence_mean)}
        if self.normalisation == "two-means" and sizes != {self.cepstra.size}:
            raise InputError("this model has no speech and silence means; use normalisation 'mean'")

    @property
    def sample_rate(self) -> int:
        return self.cepstra.sample_rate

    @property
    def frame_step(self) -> float:
        return self.cepstra.frame_step

    @property
    def dimension(self) -> int:
        return self.open().feed(np.zeros(0, np.float32), last=True).shape[1]

    def open(self) -> Stage:
        stages = [self.cepstra.open()]
        if self.normalisation != "none":
            stages.append(WholeUtterance(self._normalised))
        stages.append(Deltas(self.layout))
        if self.projection:
            stages.append(_Projection(np.array(self.projection, np.float32)))
        return Chain(stages)

    def _normalised(self, cepstra: np.ndarray) -> np.ndarray:
        if self.normalisation == "mean":
            return subtract_mean(cepstra, self.cepstra.energy_per_db)
        means = np.array(self.speech_mean), np.array(self.silence_mean)
        return subtract_two_means(cepstra, self.cepstra.energy_per_db, *means)

    def to_json(self) -> dict[str, Any]:
        name = next(name for name, kind in _ANALYSES.items() if isinstance(self.cepstra, kind))
        return {"analysis": name, **asdict(self)}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> CepstralFrontEnd:
        return cls(
            _ANALYSES[record["analysis"]](**record["cepstra"]),
            record["normalisation"],
            tuple(record["speech_mean"]),
            tuple(record["silence_mean"]),
            record["layout"],
            tuple(map(tuple, record["projection"])),
        )


@dataclass(frozen=True, eq=False)
class _Projection:
    matrix: np.ndarray

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        return np.einsum("ti,oi->to", piece, self.matrix)
