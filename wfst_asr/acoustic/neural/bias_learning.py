"""Moving a network's biases towards one speaker, by a few steps of gradient descent."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from wfst_asr.acoustic.emissions import Arrays, Labelled
from wfst_asr.acoustic.neural.layout import STRIDE
from wfst_asr.acoustic.neural.streaming_torch import ConvModule
from wfst_asr.util.devices import seeded
from wfst_asr.util.extras import installed

with installed():
    import torch
    from torch.nn.functional import cross_entropy
    from torch.nn.utils.rnn import pad_sequence

# Steps, their rate, and the rows of each. Without transcripts, the first would learn the errors.
_SURE, _DOUBTFUL = (8, 0.07, 250), (3, 0.04, 600)
_PIECE_ROWS = 200


def learn_biases(
    weights: Arrays,
    ahead: Sequence[int],
    names: Collection[str],
    states: np.ndarray,
    parts: Sequence[Labelled],
) -> Arrays:
    """The weights after those with these `names` have moved. `states` are the outputs'."""
    steps, rate, rows = _SURE if all((part.weights == 1).all() for part in parts) else _DOUBTFUL
    pieces = [piece for part in parts for piece in _pieces(part, states)]
    size = max(1, rows * len(pieces) // sum(len(labels) for _, labels, _ in pieces))
    with seeded(torch.get_num_threads()), torch.enable_grad():
        module = ConvModule.of(weights, ahead).requires_grad_(False)
        biases = [module.get_parameter(name).requires_grad_() for name in names]
        optimiser = torch.optim.Adam(biases, rate, (0.7, 0.99))
        for _ in range(steps):
            chosen = zip(*(pieces[n] for n in torch.randperm(len(pieces))[:size]), strict=True)
            frames, labels, shares = (pad_sequence(list(own), batch_first=True) for own in chosen)
            losses = cross_entropy(module(frames).transpose(1, 2), labels, reduction="none")
            optimiser.zero_grad()
            (losses * shares).mean().backward()
            optimiser.step()
    return module.arrays()


def _pieces(part: Labelled, states: np.ndarray) -> Iterator[tuple[torch.Tensor, ...]]:
    """Frames, with the output and the weight of each row."""
    rows = -(-len(part.frames) // STRIDE)
    labels, shares = np.zeros(rows, np.int64), np.zeros(rows, np.float32)
    labels[part.rows], shares[part.rows] = states.searchsorted(part.states), part.weights
    for at in range(0, rows, _PIECE_ROWS):
        own = slice(at, at + _PIECE_ROWS)
        if shares[own].any():
            frames = part.frames[STRIDE * own.start : STRIDE * own.stop]
            yield torch.tensor(frames), torch.tensor(labels[own]), torch.tensor(shares[own])
