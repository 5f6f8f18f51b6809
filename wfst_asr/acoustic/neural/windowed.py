"""A trained neural network as plain data. `neural` runs it."""

import importlib
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wfst_asr.acoustic.hmms import indexes
from wfst_asr.errors import InputError

# Takes the frames of a window, the features of a frame, and the outputs; gives a torch module.
Factory = Callable[[int, int, int], Any]
BUILT_IN = ("cslu", "tdnn")


@dataclass(frozen=True, eq=False)
class Network:
    """Attributes:
    architecture: one of BUILT_IN, or the name of the user's factory. That is never imported
        on a file's word.
    window: how many frames each row of features holds.
    states: the tied state of each output. CSLU's has one more output, for garbage.
    log_priors: of those states, as they were sampled in training.
    weights: the module's `state_dict`.
    """

    architecture: str
    window: int
    states: np.ndarray
    log_priors: np.ndarray
    weights: Mapping[str, np.ndarray]

    @property
    def has_garbage(self) -> bool:
        return self.architecture == "cslu"

    def fits(self, tied_states: int, dimension: int) -> bool:
        return (
            indexes(self.states, tied_states, len(self.log_priors))
            and bool(np.isfinite(self.log_priors).all())
            and self.window > 0
            and dimension % self.window == 0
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
        from wfst_asr.acoustic.neural import windowed_torch as neural

        return getattr(neural, factory)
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
