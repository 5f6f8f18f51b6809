"""From samples to frames: what the pipeline asks of a front end."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.frontend.stages import Stage, Windowed

NORMALISATIONS = ("two-means", "two-means-by-frame", "mean", "none")
_STRETCH_SECONDS = 16


class FrontEnd(Protocol):
    """What a front end of your own must have. It turns samples into frames of features."""

    @property
    def sample_rate(self) -> int:
        """The rate at which it takes samples, which are floats between -1 and 1."""

    @property
    def frame_step(self) -> float:
        """Seconds from one frame to the next."""

    def open(self) -> Stage:
        """Starts an utterance."""


class LiveNormaliser:
    """Turns a stream's analysed frames into features. This one has nothing left to do."""

    flushes = False  # set in a pause, when there is no more speech to wait for

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        """`last` ends an utterance, and the next piece begins another."""
        return piece

    def pause(self, frames: int) -> None:
        """So many frames have passed between utterances."""


class ModelFrontEnd(FrontEnd):
    """The front end of a model: an analysis that only looks back, and then a normalisation.

    The defaults suit a frozen dataclass of JSON values whose `open` is all analysis, and so gives
    files and streams the same frames. `acoustic/model_file.py` lists the kinds that are stored.
    """

    stored_as: ClassVar[str]
    wants_margins: ClassVar[bool] = False  # of silence, around a clip that is too short for pauses
    # If so, what `open_live` gives is provisional, and a finished utterance is decoded again.
    looks_ahead: ClassVar[bool] = False

    @property
    def dimension(self) -> int:
        """The features in a frame; 0 if that is not known."""
        return 0

    @property
    def top_hz(self) -> float | None:
        """The highest frequency that it expects, if audio without it needs compensation."""
        return None

    @property
    def energy_analysis(self) -> Windowed | None:
        """The analysis, if it gives cepstra. Their energy then tells speech from silence."""
        return None

    def prepare(self) -> None:
        """Loads whatever the first utterance would otherwise wait for."""

    def on_device(self, device: str) -> Self:
        """Returns the front end that computes there, if it has a network that can move."""
        return self

    def open_analysis(self) -> Stage:
        return self.open()

    def open_with_energy(self) -> Stage | None:
        """The analysis with one more column, each frame's decibels, if that comes cheaply."""
        return None

    def features(self, analysed: np.ndarray) -> np.ndarray:
        """Returns the features of one whole utterance, as [frames, dimensions]."""
        return analysed

    def stretches(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The features of samples of any length, some seconds at a time."""
        stage, size = self.open(), _STRETCH_SECONDS * self.sample_rate
        for block in blocks:
            yield from (stage.feed(block[at : at + size]) for at in range(0, len(block), size))
        yield stage.feed(np.zeros(0, np.float32), last=True)

    def open_live(self) -> LiveNormaliser:
        return LiveNormaliser()

    def with_normalisation(self, name: str) -> Self:
        raise InputError("this model's front end has one way to normalise; leave the option out")

    def facts(self) -> dict[str, Any]:
        """What `wfst-asr info` adds."""
        return {}

    def to_json(self) -> dict[str, Any]:
        return asdict(self)  # type: ignore[call-overload]

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        """Raises a ValueError, TypeError or KeyError if the record is damaged."""
        return cls(**record)

    def arrays(self) -> Mapping[str, np.ndarray]:
        """Returns the tensors that are stored beside its JSON record."""
        return {}

    @classmethod
    def restored(cls, record: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        """Returns the front end that gave this record and these tensors."""
        return cls.from_json(record)


@dataclass(frozen=True, eq=False)
class OwnFrontEnd(ModelFrontEnd):
    """A user's, in the place of a model's."""

    own: FrontEnd

    @property
    def sample_rate(self) -> int:
        return self.own.sample_rate

    @property
    def frame_step(self) -> float:
        return self.own.frame_step

    def open(self) -> Stage:
        return self.own.open()
