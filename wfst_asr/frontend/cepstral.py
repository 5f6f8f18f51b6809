"""The front end of Gaussian models: cepstra, normalisation, deltas, a projection."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.frontend.deltas import LAYOUTS, Deltas, reach
from wfst_asr.frontend.front_end import NORMALISATIONS, ModelFrontEnd
from wfst_asr.frontend.kaldi import KaldiCepstra
from wfst_asr.frontend.live import LiveMeans
from wfst_asr.frontend.lpc import LpcCepstra
from wfst_asr.frontend.mel import MelCepstra
from wfst_asr.frontend.normalise import (
    BY_FRAME,
    Means,
    WholeUtterance,
    subtract_mean,
    subtract_two_means,
)
from wfst_asr.frontend.stages import Chain, FrameWise, Stage, Windowed

T = TypeVar("T")
_STRETCH_SECONDS, _QUIET_SECONDS = 8.0, 0.2


@dataclass(frozen=True)
class GivenCepstra(Windowed):
    """Features that another program computes."""

    @property
    def energy_per_db(self) -> float:
        return float("inf")  # no coefficient is known to be the energy

    def open(self) -> Stage:
        raise InputError(
            "this model takes matrices and no audio; give it an .ark, .scp or .npy file"
        )


ANALYSES: dict[str, type[Windowed]] = {
    "kaldi": KaldiCepstra, "mel": MelCepstra, "lpc": LpcCepstra, "given": GivenCepstra,
}  # fmt: skip


@dataclass(frozen=True)
class CepstralFrontEnd(ModelFrontEnd):
    stored_as = "cepstral"
    cepstra: Windowed
    normalisation: str = "two-means"
    means: Means = field(default_factory=Means)
    layout: str = "1s_c_d_dd"
    projection: tuple[tuple[float, ...], ...] = ()

    def __post_init__(self) -> None:
        if self.normalisation not in NORMALISATIONS:
            choices = ", ".join(NORMALISATIONS)
            raise InputError(f"unknown normalisation '{self.normalisation}'; use one of {choices}")
        if self.layout not in LAYOUTS:
            raise InputError(f"unknown feature type '{self.layout}'; known: {', '.join(LAYOUTS)}")
        sizes = {len(self.means.speech), len(self.means.silence)}
        if self.normalisation in ("two-means", BY_FRAME) and sizes != {self.cepstra.size}:
            raise InputError("this model has no speech and silence means; use normalisation 'mean'")
        if (
            not sizes | {len(self.means.channel)} <= {0, self.cepstra.size}
            or self.means.channel_frames < 0
        ):
            raise ValueError("the means do not fit the cepstra")

    @property
    def sample_rate(self) -> int:
        return self.cepstra.sample_rate

    @property
    def frame_step(self) -> float:
        return self.cepstra.step / self.cepstra.sample_rate

    @property
    def reach(self) -> int:
        return reach(self.layout)

    @property
    def dimension(self) -> int:
        return self.from_normalised(np.zeros((0, self.cepstra.size), np.float32)).shape[1]

    @property
    def top_hz(self) -> float:
        return self.cepstra.top_hz

    @property
    def energy_analysis(self) -> Windowed:
        return self.cepstra

    def open_analysis(self) -> Stage:
        return self.cepstra.open()

    def features(self, analysed: np.ndarray) -> np.ndarray:
        return self.from_normalised(self.normalised(analysed))

    def stretches(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Yields the features of 8 to 24 seconds, cut where it is quietest, each with its own
        means.
        """
        least, quiet = (round(s / self.frame_step) for s in (_STRETCH_SECONDS, _QUIET_SECONDS))
        stage, held = self.cepstra.open(), np.zeros((0, self.cepstra.size), np.float32)
        for block in blocks:
            held = np.concatenate([held, stage.feed(block)])
            while len(held) > 3 * least:
                energy = np.convolve(held[: 2 * least, 0], np.ones(quiet), "valid")
                cut = least + quiet // 2 + int(energy[least:].argmin())
                yield self.features(held[:cut])
                held = held[cut:]
        yield self.features(np.concatenate([held, stage.feed(np.zeros(0, np.float32), last=True)]))

    def open_live(self) -> LiveMeans:
        return LiveMeans(self.cepstra, self.normalisation, self.means, self.after_normalising)

    def with_normalisation(self, name: str) -> Self:
        return replace(self, normalisation=name)

    def facts(self) -> dict[str, Any]:
        return {"normalisation": self.normalisation}

    def open(self) -> Stage:
        normalising = [] if self.normalisation == "none" else [WholeUtterance(self.normalised)]
        return Chain([self.cepstra.open(), *normalising, self.after_normalising()])

    def normalised(self, cepstra: np.ndarray) -> np.ndarray:
        """One whole utterance's."""
        if self.normalisation == "none" or not len(cepstra):
            return cepstra
        if self.normalisation == "mean":
            return subtract_mean(cepstra, self.cepstra.energy_per_db)
        by_frame = self.normalisation == BY_FRAME
        return subtract_two_means(cepstra, self.cepstra.energy_per_db, self.means, by_frame)

    def after_normalising(self) -> Stage:
        if not self.projection:
            return Deltas(self.layout)
        matrix = np.array(self.projection, np.float32)
        return Chain([Deltas(self.layout), FrameWise(lambda x: np.einsum("ti,oi->to", x, matrix))])

    def from_normalised(self, cepstra: np.ndarray) -> np.ndarray:
        return self.after_normalising().feed(cepstra, last=True)

    def to_json(self) -> dict[str, Any]:
        name = next(name for name, kind in ANALYSES.items() if type(self.cepstra) is kind)
        return {"analysis": name, **asdict(self)}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        projection = tuple(map(_numbers, record["projection"]))
        return cls(
            _typed(ANALYSES[record["analysis"]], record["cepstra"]),
            str(record["normalisation"]),
            _typed(Means, record["means"]),
            str(record["layout"]),
            projection,
        )


def _numbers(values: Iterable[Any]) -> tuple[float, ...]:
    numbers = tuple(values)
    if not all(type(number) in (int, float) and abs(number) < 1e7 for number in numbers):
        raise ValueError("the front end has an impossible number")
    return numbers


def _typed(kind: type[T], record: dict[str, Any]) -> T:
    """Each value must be of its default's type."""
    values = {}
    for name, value in dict(record).items():
        wanted = type(getattr(kind, name, None))
        values[name] = _numbers(value) if wanted is tuple else value
        if wanted in (int, float):
            _numbers([value])
        if wanted not in (tuple, float, type(value)):
            raise ValueError(f"the front end's {name} is impossible")
    return kind(**values)
