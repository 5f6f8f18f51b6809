"""A streaming convolutional network with 8-bit weights, as a kind of emission model.

The core runs it, so decoding needs no torch. `streaming_torch.py` has its twin for training.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from wfst_asr import _core
from wfst_asr.acoustic.emissions import Arrays, EmissionModel, Labelled, ScoringOptions
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.neural.layout import PRIOR_WEIGHT, STRIDE, WINDOW, outputs_of
from wfst_asr.errors import InputError
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.util.tensor_files import prefixed, unprefixed

_PRIOR_ROWS = 100.0  # rows of speech after which a speaker's offsets count by half
_LARGEST = 1e4  # no trained weight comes near it, and none below it overflows


@dataclass(frozen=True, eq=False)
class StreamingNeural(EmissionModel):
    """Attributes:
    weights: named as in the torch module. Each matrix has a `scale` for each of its rows.
    ahead: the rows that each block looks ahead.
    priors: of the outputs, which are the tied states that `outputs_of` lists.
    size: the number of tied states. The others are sums of outputs.
    ancestor: the fingerprint of a model that it is fine-tuned from, and shares profiles with. A
        profile is offsets to the hidden units, which keep their roles under a little training.
    """

    stored_as = "streaming"
    weights: Arrays
    ahead: tuple[int, ...]
    priors: np.ndarray
    size: int
    ancestor: str = ""

    def __post_init__(self) -> None:
        if not (
            all((abs(w) < _LARGEST).all() for w in self.weights.values() if w.dtype != np.int8)
            and 0 < self.size <= 1 << 20
            and self.priors.shape == self.weights["last.bias"].shape
            and ((self.priors > 0) & (self.priors <= 1)).all()
            and self.weights["last.weight"].shape[1:] == self.weights["first.bias"].shape
        ):
            raise ValueError("the parts of the neural network contradict each other")
        _ = self._body, self._last  # the core refuses layers that do not fit

    @classmethod
    def quantised(
        cls, weights: Arrays, ahead: Sequence[int], priors: np.ndarray, size: int
    ) -> Self:
        """Returns the model with the torch module's weights, its matrices rounded to 8 bits."""
        rounded = dict(weights)
        for name, matrix in weights.items():
            if matrix.ndim == 2:
                scale = rounded[name.replace("weight", "scale")] = abs(matrix).max(axis=1) / 127
                rounded[name] = (matrix / (scale[:, None] + 1e-20)).round().astype(np.int8)
        return cls(rounded, tuple(ahead), priors, size)

    def unquantised(self) -> dict[str, np.ndarray]:
        """Returns the weights as floats, which the torch module can load."""
        return {
            name: w * self.weights[name.replace("weight", "scale")][:, None] if w.ndim == 2 else w
            for name, w in self.weights.items()
            if not name.endswith("scale")
        }

    @property
    def kind(self) -> str:
        return "neural"

    @property
    def tied_states(self) -> int:
        return self.size

    @property
    def stride(self) -> int:
        return STRIDE

    @cached_property
    def fingerprint(self) -> str:
        return self.ancestor or super().fingerprint

    def fits(self, dimension: int) -> bool:
        return self.weights["first.weight"].shape[1] == WINDOW * dimension

    def open(
        self, front_end: ModelFrontEnd, hmms: Hmms, options: ScoringOptions
    ) -> StreamingScorer:
        posteriors = self.once(hmms, lambda: Posteriors(self._last, hmms, self.priors, self.size))
        return StreamingScorer(self._body, len(self.weights["first.bias"]), posteriors)

    def adapter(self, hmms: Hmms) -> BiasAdapter:
        return BiasAdapter(self, outputs_of(hmms))

    def facts(self) -> dict[str, Any]:
        return {"weights": sum(w.size for w in self.weights.values()), "blocks": len(self.ahead)}

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        header = {"ahead": self.ahead, "size": self.size, "ancestor": self.ancestor}
        return header, {"priors": self.priors, **prefixed("weights.", self.weights)}

    @classmethod
    def restored(cls, header: dict[str, Any], arrays: Arrays) -> Self:
        weights = unprefixed("weights.", arrays)
        size, ancestor = int(header["size"]), str(header.get("ancestor", ""))
        return cls(weights, tuple(header["ahead"]), arrays["priors"], size, ancestor)

    @cached_property
    def _body(self) -> _core.ConvNet:
        blocks = []
        for number, ahead in enumerate(self.ahead):
            name = f"blocks.{number}."
            taps = self.weights[name + "convolve.weight"][:, 0, 0].T
            taps = np.append(taps, self.weights[name + "convolve.bias"])
            blocks.append(
                (taps, ahead, self._layer(name + "expand"), self._layer(name + "project"))
            )
        dimension = self.weights["first.weight"].shape[1] // WINDOW
        return _core.ConvNet(dimension, STRIDE, self._layer("first"), blocks)

    @cached_property
    def _last(self) -> _core.Linear8:
        return self._layer("last")

    def _layer(self, name: str) -> _core.Linear8:
        weight, scale, bias = (self.weights[f"{name}.{p}"] for p in ("weight", "scale", "bias"))
        return _core.Linear8(weight, scale, bias)


class Posteriors:
    """From the last hidden layer to scores: log posteriors, less some of their log priors.

    A context-independent state has no output. Its posterior is the sum of those that refine it.
    """

    def __init__(self, layer: _core.Linear8, hmms: Hmms, priors: np.ndarray, size: int) -> None:
        states = outputs_of(hmms)
        roots = hmms.roots()[states]
        if len(states) != len(priors) or (np.diff(roots[roots != states]) < 0).any():
            raise InputError("the model's network does not fit its HMMs; copy or train it again")
        starts = np.flatnonzero(np.diff(roots, prepend=-1))
        self._column = np.zeros(size, np.int64)  # among the outputs, followed by their sums
        self._column[roots[starts]] = len(states) + np.arange(len(starts))
        self._column[states] = np.arange(len(states))
        offsets = PRIOR_WEIGHT * np.log(np.append(priors, np.add.reduceat(priors, starts)))
        self._native = _core.Posteriors(layer, np.append(starts, len(states)), offsets)

    def score(self, rows: np.ndarray, states: np.ndarray) -> np.ndarray:
        scores = np.empty((len(rows), len(states)), np.float32)
        self._native.score(rows, self._column[states], scores)
        return scores


class StreamingScorer:
    """Its rows are the last hidden layer's."""

    def __init__(self, body: _core.ConvNet, width: int, posteriors: Posteriors) -> None:
        self._stream, self._width, self._posteriors = _core.ConvStream(body), width, posteriors

    def feed(self, frames: np.ndarray, last: bool = False) -> np.ndarray:
        return np.frombuffer(self._stream.feed(frames, last), np.float32).reshape(-1, self._width)

    def score(self, rows: np.ndarray, states: np.ndarray) -> np.ndarray:
        return self._posteriors.score(rows, states)


class BiasAdapter:
    """A speaker is an offset to each bias of the hidden layers. Learning one takes torch.

    The statistics are the `rows` learnt from, and the `offsets` times that.
    """

    def __init__(self, plain: StreamingNeural, states: np.ndarray) -> None:
        self._plain, self._states = plain, states
        self._names = sorted(
            n for n in plain.weights if n.endswith(("expand.bias", "project.bias"))
        )

    def collect(self, parts: Sequence[Labelled], current: StreamingNeural) -> Arrays:
        from wfst_asr.acoustic.neural.bias_learning import learn_biases

        learnt = learn_biases(
            current.unquantised(), current.ahead, self._names, self._states, parts
        )
        rows = np.float32(sum(part.weights[part.spoken].sum() for part in parts))
        offsets = self._biases(learnt) - self._biases(self._plain.weights)
        return {"rows": np.array([rows]), "offsets": rows * offsets}

    def fits(self, statistics: Arrays) -> bool:
        shapes = {name: array.shape for name, array in statistics.items()}
        wanted = {"rows": (1,), "offsets": self._biases(self._plain.weights).shape}
        return shapes == wanted and bool(0 <= statistics["rows"][0] < np.inf)

    def adapted(self, statistics: Arrays, methods: Collection[str]) -> StreamingNeural:
        weights, offsets = (
            self._plain.weights,
            statistics["offsets"] / (statistics["rows"] + _PRIOR_ROWS),
        )
        ends = np.cumsum([len(weights[name]) for name in self._names])
        biases = np.split((self._biases(weights) + offsets).astype(np.float32), ends[:-1])
        return replace(
            self._plain, weights={**weights, **dict(zip(self._names, biases, strict=True))}
        )

    def log_likelihoods(self, part: Labelled, emissions: Any) -> np.ndarray:
        raise InputError("a neural model learns to ignore who speaks; verify with en-us")

    def _biases(self, weights: Arrays) -> np.ndarray:
        return np.concatenate([weights[name] for name in self._names])
