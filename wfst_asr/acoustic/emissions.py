"""What the pipeline asks of any kind of emission model: Gaussians, neural, or outside scores."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self, TypeVar, runtime_checkable

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.scorer import UtteranceScorer, as_matrix
from wfst_asr.errors import InputError
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.util.sharing import DropsCaches

T = TypeVar("T")
Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class ScoringOptions:
    """Options for scoring. Each kind of model ignores those that it does not use.

    `spread` gives the factor for variances, from a recording's hundredths of a second.
    """

    device: str = "cpu"
    network: str | Callable[..., Any] | None = None
    run_lengths: bool = False
    spread: Callable[[int], float] | None = None


@dataclass(frozen=True, eq=False)
class Labelled:
    """All frames of an utterance, and the tied states of some of the rows that they give.

    Attributes:
        rows: the numbers of those rows. The other arrays have an entry for each.
        spoken: whether it is no pause.
    """

    frames: np.ndarray
    rows: np.ndarray
    states: np.ndarray
    weights: np.ndarray
    spoken: np.ndarray
    bandwidth: int | None = None


class Adapter(Protocol):
    """Adapts one emission model. Its statistics add up, as `speaker/statistics.py` says."""

    def collect(self, parts: Sequence[Labelled], current: Any) -> Arrays:
        """`current` is the model as it has been adapted so far, if at all."""

    def fits(self, statistics: Arrays) -> bool:
        """Whether they can have come from `collect`, and are undamaged."""

    def adapted(self, statistics: Arrays, methods: Collection[str]) -> EmissionModel:
        """May raise a ValueError for sums that no speech could have given."""

    def log_likelihoods(self, part: Labelled, emissions: Any) -> np.ndarray:
        """Returns the log-likelihood of each labelled row, under the model or an adapted one.

        Verification compares them.
        """


class EmissionModel(DropsCaches, ABC):
    """Scores tied states. It never changes, and threads share it.

    A kind must have `kind`, `tied_states` and `open`. The protocols below are optional.
    `acoustic/model_file.py` lists the kinds that are stored.
    """

    stored_as: ClassVar[str]

    @property
    @abstractmethod
    def kind(self) -> str:
        """The name that `Model.kind` gives."""

    @property
    @abstractmethod
    def tied_states(self) -> int: ...

    @property
    def stride(self) -> int:
        """The frames for each row of scores. The last row may have fewer."""
        return 1

    @property
    def allows_gaps(self) -> bool:
        """Whether silence may be left out of what a scorer is fed. Then it holds nothing back."""
        return False

    @property
    def has_garbage(self) -> bool:
        """Whether it also scores the state after the last, as garbage."""
        return False

    @property
    def expects_adaptation(self) -> bool:
        """Whether it was trained for a first pass that learns the speaker."""
        return False

    @property
    def has_features(self) -> bool:
        """Whether a matrix that it is given can be anything but its scores."""
        return True

    def given(self, scores: Any) -> np.ndarray:
        """Returns a user's scores for it, as the search reads them."""
        return as_matrix(scores, self.tied_states)

    @abstractmethod
    def open(
        self, front_end: ModelFrontEnd, hmms: Hmms, options: ScoringOptions
    ) -> UtteranceScorer:
        """Starts an utterance. What all utterances share is best made by `once`."""

    def fits(self, dimension: int) -> bool:
        """Whether it takes frames of so many features."""
        return True

    def facts(self) -> dict[str, Any]:
        """Returns what `wfst-asr info` shows of this kind."""
        return {}

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        """Returns its header, of JSON values, and its tensors."""
        raise InputError(f"a model of {self.kind} scores is not saved; keep what it was made from")

    @classmethod
    def restored(cls, header: dict[str, Any], arrays: Arrays) -> Self:
        """Raises a ValueError, TypeError or KeyError if they are damaged."""
        raise NotImplementedError

    @cached_property
    def fingerprint(self) -> str:
        """The digest by which a speaker's profile knows it."""
        arrays = self.stored()[1]
        return digest([arrays[name] for name in sorted(arrays)])

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """Keeps what `make` gives, but not in a pickled copy."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    @cached_property
    def _made(self) -> dict[Hashable, Any]:
        return {}


# What only some kinds can do. A kind has the method, and inherits nothing for it.


@runtime_checkable
class Adaptable(Protocol):
    def adapter(self, hmms: Hmms) -> Adapter:
        """Returns what adapts it to a speaker."""


@runtime_checkable
class Compensable(Protocol):
    def for_band(
        self, front_end: ModelFrontEnd, hz: int
    ) -> tuple[ModelFrontEnd, EmissionModel] | None:
        """Returns a front end and a model for audio with nothing above `hz`, if it can."""

    def noise_compensator(
        self, front_end: ModelFrontEnd, hmms: Hmms
    ) -> Callable[[np.ndarray, np.ndarray], EmissionModel]:
        """Returns a function from a recording's analysed frames and features to a noisy model."""


@runtime_checkable
class HasMoments(Protocol):
    def state_moments(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the means and the variances of the features, as `[states, dimensions]`."""


def adaptable(emissions: EmissionModel) -> Adaptable:
    if not isinstance(emissions, Adaptable):
        raise InputError("adaptation changes Gaussians; use a model that scores by its own")
    return emissions


def compensable(emissions: EmissionModel) -> Compensable:
    if not isinstance(emissions, Compensable):
        raise InputError("noise compensation changes Gaussians, and goes with no other scores")
    return emissions


def with_moments(emissions: EmissionModel) -> HasMoments:
    if not isinstance(emissions, HasMoments):
        raise InputError("this model has no Gaussians to detect speech by; use detector 'energy'")
    return emissions


def digest(arrays: Sequence[np.ndarray]) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:32]
