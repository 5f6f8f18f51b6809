"""Neural networks over tied states: two examples, and the scorer for any."""

from collections.abc import Callable, Mapping

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.errors import InputError
from wfst_asr.util.devices import find_device
from wfst_asr.util.extras import installed

with installed():
    import torch
    from torch import nn

_LEAST_POSTERIOR = 1e-20


def cslu(frames: int, features: int, outputs: int) -> nn.Module:
    """The CSLU toolkit's perceptron."""
    return nn.Sequential(
        nn.Flatten(), nn.Linear(frames * features, 200), nn.Sigmoid(), nn.Linear(200, outputs)
    )


def tdnn(frames: int, features: int, outputs: int) -> nn.Module:
    """A small time-delay network: two strided convolutions, and two dense layers."""

    def layer(linear: nn.Module, size: int) -> nn.Module:
        return nn.Sequential(linear, nn.BatchNorm1d(size), nn.ReLU(), nn.Dropout(0.1))

    steps = ((frames - 5) // 2 + 1 - 3) // 2 + 1
    return nn.Sequential(
        _TimeLast(),
        layer(nn.Conv1d(features, 64, 5, stride=2), 64),
        layer(nn.Conv1d(64, 96, 3, stride=2), 96),
        nn.Flatten(),
        layer(nn.Linear(96 * steps, 384), 384),
        layer(nn.Linear(384, 384), 384),
        nn.Linear(384, outputs),
    )


class _TimeLast(nn.Module):
    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        return windows.mT


class Classifier(nn.Module):
    """Standardises rows of features, and hands them to a module as [row, frame, feature]."""

    def __init__(
        self, factory: Callable[..., nn.Module], window: int, dimension: int, outputs: int
    ) -> None:
        super().__init__()
        self.mean, self.scale = (nn.Parameter(torch.ones(dimension), False) for _ in range(2))
        self.body = factory(window, dimension // window, outputs)
        self._window, self.outputs = window, outputs
        if not isinstance(self.body, nn.Module):
            raise InputError("the network's factory must return a torch.nn.Module")

    def load(self, weights: Mapping[str, np.ndarray], architecture: str) -> None:
        try:
            self.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
        except RuntimeError:
            raise InputError(
                f"the model's weights do not fit this network; it needs {architecture}"
            ) from None

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        logits = self.body(((rows - self.mean) * self.scale).unflatten(1, (self._window, -1)))
        if logits.shape != (len(rows), self.outputs):
            raise InputError(
                f"the network gave the shape {tuple(logits.shape)}; it must map [row, frame, "
                f"feature] to [row, {self.outputs}]"
            )
        return logits


class PosteriorScorer:
    """Posteriors over priors. A context-independent state sums those of its refinements.

    The state after the last is the garbage output.
    """

    def __init__(
        self,
        module: Classifier,
        states: np.ndarray,
        log_priors: np.ndarray,
        hmms: Hmms,
        device: str,
    ) -> None:
        """`states` are those of the module's outputs, but for the garbage one."""
        self._device, outputs = find_device(device), module.outputs
        self._module = module.eval().to(self._device)

        size, roots = hmms.tied.max() + 2, hmms.roots()
        priors = np.bincount(states, np.exp(log_priors), size)
        priors += np.bincount(roots[states], priors[states], size) * (priors == 0)
        heard = priors > 0
        priors[-1] = priors[states].mean()
        # A state that training never met scores as its root.
        self._source = np.append(np.where(heard[:-1], np.arange(size - 1), roots), size - 1)
        self._log_priors = torch.tensor(
            np.log(np.where(priors > 0, priors, 1)), dtype=torch.float32
        )
        refined = np.flatnonzero(~np.isin(roots[states], states))
        self._from = torch.tensor(np.append(np.arange(outputs), refined))
        self._into = torch.tensor(
            np.r_[states, [size - 1] * (outputs - len(states)), roots[states[refined]]]
        ).long()

    @torch.inference_mode()
    def score(self, frames: np.ndarray, states: np.ndarray) -> torch.Tensor:
        if not len(frames):
            return torch.zeros(0, len(states))
        rows = torch.as_tensor(frames, dtype=torch.float32, device=self._device)
        posteriors = self._module(rows).softmax(1).cpu()
        totals = torch.full((len(frames), len(self._log_priors)), _LEAST_POSTERIOR)
        totals.index_add_(1, self._into, posteriors[:, self._from])
        return (totals.log_() - self._log_priors)[:, torch.tensor(self._source[states])]
