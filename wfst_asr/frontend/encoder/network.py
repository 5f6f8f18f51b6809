"""Whisper's encoder with 8-bit weights, run by the core and numpy, so decoding needs no torch.

`training/neural/encoder.py` has its twin for training.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wfst_asr import _core
from wfst_asr.frontend.encoder.pretrained import Weights

FRAMES_A_ROW = 2
MATRICES = ("attend", "gather", "expand", "project")  # of a layer, in the order of their use
Affine = tuple[np.ndarray, np.ndarray]  # weights as `[outputs, inputs]`, and biases
_EPSILON = 1e-5


def layer_matrices(weights: Weights, layer: int, heads: int) -> dict[str, Affine]:
    """Returns a layer as four affine maps, with its norms' gains and its scale multiplied in."""

    def affine(name: str) -> Affine:
        matrix = weights[f"layers.{layer}.{name}.weight"]
        return matrix, weights.get(f"layers.{layer}.{name}.bias", np.zeros(len(matrix), np.float32))

    def after(norm: str, matrix: np.ndarray, bias: np.ndarray) -> Affine:
        gains, offsets = affine(norm)
        return matrix * gains, matrix @ offsets + bias

    query, key, value = (affine(f"self_attn.{part}_proj") for part in "qkv")
    scale = (len(query[0]) // heads) ** -0.5
    joined = (np.concatenate([scale * q, k, v]) for q, k, v in zip(query, key, value, strict=True))
    return {
        "attend": after("self_attn_layer_norm", *joined),
        "gather": affine("self_attn.out_proj"),
        "expand": after("final_layer_norm", *affine("fc1")),
        "project": affine("fc2"),
    }


def convolution(weights: Weights, name: str) -> Affine:
    """Returns a convolution as an affine map of three neighbouring rows, laid end to end."""
    taps = weights[f"{name}.weight"]
    return taps.transpose(0, 2, 1).reshape(len(taps), -1), weights[f"{name}.bias"]


class _Linear:
    def __init__(self, matrix: np.ndarray, bias: np.ndarray) -> None:
        scales = abs(matrix).max(axis=1) / 127 + 1e-20
        rounded = np.rint(matrix / scales[:, None]).astype(np.int8, order="C")
        self._native, self._outputs = _core.Linear8(rounded, scales, bias), len(bias)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        self._native.apply(x, y := np.empty((len(x), self._outputs), np.float32))
        return y


class _Layer(NamedTuple):
    attend: _Linear
    gather: _Linear
    expand: _Linear
    project: _Linear


class EncoderNetwork:
    """`own` has our weights: low-rank changes to the pretrained ones, and the matrix `mix`.

    That reads the outputs of the last layer, of the layer two below it, and so on.
    """

    def __init__(
        self, weights: Weights, own: Mapping[str, np.ndarray], layers: int, heads: int
    ) -> None:
        own = {name: array.astype(np.float32) for name, array in own.items()}

        def changed(name: str, matrix: np.ndarray, bias: np.ndarray) -> _Linear:
            if f"{name}.up" in own:
                matrix = matrix + own[f"{name}.up"] @ own[f"{name}.down"]
            return _Linear(matrix, bias)

        self._first, self._heads = convolution(weights, "conv1"), heads
        self._second = _Linear(*convolution(weights, "conv2"))
        self._positions = weights["embed_positions.weight"]
        self._layers = [
            _Layer(*(changed(f"layers.{n}.{name}", *parts[name]) for name in MATRICES))
            for n in range(layers)
            for parts in [layer_matrices(weights, n, heads)]
        ]
        self._mix = own["mix.weight"], own["mix.bias"]
        self._read = self._mix[0].shape[1] // self._positions.shape[1]

    def encode(self, frames: np.ndarray) -> np.ndarray:
        """Returns `[frames, features]` for `[frames, bands]`. A pair of frames shares a row."""
        x = _gelu(_neighbours(frames, 1) @ self._first[0].T + self._first[1])
        x = _gelu(self._second(_neighbours(x, FRAMES_A_ROW)))
        x += self._positions[: len(x)]
        outputs = [_normalised(x)]
        for layer in self._layers:
            x += layer.gather(self._attention(layer.attend(outputs[-1])))
            x += layer.project(_gelu(layer.expand(_normalised(x))))
            outputs.append(_normalised(x))
        rows = np.hstack(outputs[::-2][: self._read]) @ self._mix[0].T + self._mix[1]
        return rows.repeat(FRAMES_A_ROW, axis=0)[: len(frames)]

    def _attention(self, joined: np.ndarray) -> np.ndarray:
        parts = joined.reshape(len(joined), 3, self._heads, -1)
        gathered = np.empty_like(parts[:, 0])
        for head, (queries, keys, values) in enumerate(parts.transpose(2, 1, 0, 3)):
            weights = queries @ keys.T
            weights -= weights.max(axis=1, keepdims=True)
            np.exp(weights.clip(-40, out=weights), out=weights)  # denormal numbers are slow
            gathered[:, head] = weights @ values / weights.sum(axis=1, keepdims=True)
        return gathered.reshape(len(joined), -1)


def _neighbours(x: np.ndarray, step: int) -> np.ndarray:
    padded = np.pad(x, ((1, 1), (0, 0)))
    return np.hstack([padded[at : at + len(x) : step] for at in range(3)])


def _normalised(x: np.ndarray) -> np.ndarray:
    x = x - x.mean(axis=1, keepdims=True)
    x /= np.sqrt(np.einsum("rc,rc->r", x, x) / x.shape[1] + _EPSILON)[:, None]
    return x


def _gelu(x: np.ndarray) -> np.ndarray:
    """In place, by the approximation through tanh, which is within 0.001."""
    for block in np.array_split(x, 1 + x.size // 65536):  # these stay in the processor's cache
        factor = np.tanh(block * (0.7978846 + 0.0356774 * block * block))
        block *= 0.5 + 0.5 * factor
    return x
