"""A torch module over a window of features, as a kind of emission model."""

import importlib
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wfst_asr.acoustic.emissions import Arrays, EmissionModel, ScoringOptions
from wfst_asr.acoustic.gaussian.mixtures import Mixtures
from wfst_asr.acoustic.hmms import Hmms, indexes
from wfst_asr.acoustic.scorer import Score, StatelessScorer
from wfst_asr.errors import InputError
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.util.tensor_files import prefixed, unprefixed

# Takes the frames of a window, the features of a frame, and the outputs; gives a torch module.
Factory = Callable[[int, int, int], Any]
BUILT_IN = ("cslu", "tdnn")
_ARRAYS = ("states", "log_priors", "means", "variances")


@dataclass(frozen=True, eq=False)
class WindowedNeural(EmissionModel):
    """Attributes:
    architecture: one of BUILT_IN, or the name of the user's factory. That is never imported
        on a file's word.
    window: how many frames each row of features holds.
    states: the tied state of each output. CSLU's has one more output, for garbage.
    log_priors: of those states, as they were sampled in training.
    means, variances: of each tied state's features, for detecting speech.
    weights: the module's `state_dict`.
    """

    stored_as = "windowed"
    architecture: str
    window: int
    states: np.ndarray
    log_priors: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    weights: Arrays

    def __post_init__(self) -> None:
        if not (
            indexes(self.states, self.tied_states, len(self.log_priors))
            and self.means.ndim == 2
            and self.means.shape == self.variances.shape
            and all(np.isfinite(getattr(self, name)).all() for name in _ARRAYS)
            and self.variances.min() > 0
            and self.window > 0
            and self.means.shape[1] % self.window == 0
        ):
            raise ValueError("the parts of the neural network contradict each other")

    @property
    def kind(self) -> str:
        return "neural"

    @property
    def tied_states(self) -> int:
        return len(self.means)

    @property
    def allows_gaps(self) -> bool:
        return True

    @property
    def has_garbage(self) -> bool:
        return self.architecture == "cslu"

    @property
    def mixtures(self) -> Mixtures:
        """The moments as one Gaussian a state, for `Model.mixtures`."""
        size, dimension = self.means.shape
        return Mixtures(
            self.means[:, None], self.variances[:, None], np.ones((size, 1, 1), np.float32),
            np.arange(size, dtype=np.int32), np.zeros(dimension, np.int32),
        )  # fmt: skip

    def fits(self, dimension: int) -> bool:
        return dimension == self.means.shape[1]

    def open(
        self, front_end: ModelFrontEnd, hmms: Hmms, options: ScoringOptions
    ) -> StatelessScorer:
        key = hmms, options.device, options.network
        return StatelessScorer(self.once(key, lambda: self._shared(hmms, options)))

    def _shared(self, hmms: Hmms, options: ScoringOptions) -> Score:
        from wfst_asr.acoustic.neural.windowed_torch import Classifier, PosteriorScorer

        if options.network is None and self.architecture not in BUILT_IN:
            raise InputError(
                f"this model was trained with the network {self.architecture}; if you trust "
                "that code, give it as --network, or network="
            )
        factory = find_factory(options.network or self.architecture)
        outputs = len(self.states) + self.has_garbage
        module = Classifier(factory, self.window, self.means.shape[1], outputs)
        module.load(self.weights, self.architecture)
        return PosteriorScorer(module, self.states, self.log_priors, hmms, options.device).score

    def state_moments(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.means[states], self.variances[states]

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        arrays = {name: getattr(self, name) for name in _ARRAYS} | prefixed(
            "weights.", self.weights
        )
        return {"architecture": self.architecture, "window": self.window}, arrays

    @classmethod
    def restored(cls, header: dict[str, Any], arrays: Arrays) -> Self:
        return cls(
            str(header["architecture"]),
            int(header["window"]),
            weights=unprefixed("weights.", arrays),
            **{name: arrays[name] for name in _ARRAYS},
        )


def name_of(factory: str | Factory) -> str:
    return (
        factory
        if isinstance(factory, str)
        else f"{factory.__module__}:{getattr(factory, '__qualname__', 'factory')}"
    )


def find_factory(factory: str | Factory) -> Factory:
    """A text is built in, or `module:name`, which is looked for in the working directory too."""
    if not isinstance(factory, str):
        return factory
    if factory in BUILT_IN:
        from wfst_asr.acoustic.neural import windowed_torch

        return getattr(windowed_torch, factory)
    module, _, name = factory.partition(":")
    sys.path.append("")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"there is no network '{factory}' ({error}); give cslu, tdnn or MODULE:FACTORY"
        ) from None
    finally:
        sys.path.pop()
