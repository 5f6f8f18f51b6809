"""A network in training: its optimisers, its running average, and the file that keeps them."""

import copy
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from wfst_asr.errors import InputError
from wfst_asr.training.neural.module import TrainedModule
from wfst_asr.training.neural.muon import Muon
from wfst_asr.training.neural.processes import Processes
from wfst_asr.util.extras import installed
from wfst_asr.util.tensor_files import TensorFormat

with installed():
    import torch

_FORMAT = TensorFormat("training checkpoint", 1)
_WARM_UP, _DECAY = 0.02, 0.75  # shares of the run over which the rate rises, and falls to nothing
_WEIGHT_DECAY, _AVERAGED = 0.05, 25


@dataclass
class TrainingProgress:
    """`done` is the share of the run. Next comes this `batch` of this `visit` to a shard."""

    done: float = 0.0
    steps: int = 0
    visit: int = 0
    batch: int = 0
    history: list[dict[str, Any]] = field(default_factory=list)


class Learner:
    """`average` has the recent weights' mean, which is better than any of them, and is kept."""

    def __init__(
        self, module: TrainedModule, rate: float, processes: Processes, path: Path
    ) -> None:
        self._module, self._rate, self._path = module.to(processes.device), rate, path
        self.average, self.progress = (
            copy.deepcopy(module).requires_grad_(False),
            TrainingProgress(),
        )
        matrices = module.hidden_matrices()
        others = [p for p in module.parameters() if not any(p is matrix for matrix in matrices)]
        self._optimisers = (
            Muon(matrices, rate, _WEIGHT_DECAY, module.dtype),
            torch.optim.AdamW(others, rate, (0.9, 0.98), weight_decay=0, fused=True),
        )
        if path.exists():
            self._load()
        self.network = processes.parallel(module)

    def step(self, loss: torch.Tensor) -> None:
        loss.backward()
        if not torch.nn.utils.clip_grad_norm_(self._module.parameters(), 2.0).isfinite():
            raise InputError("the loss is no longer a number; give a lower learning_rate")
        done = self.progress.done
        for optimiser in self._optimisers:
            share = min(0.05 + done / _WARM_UP, 1, (1 - done) / _DECAY)
            optimiser.param_groups[0]["lr"] = self._rate * share
            optimiser.step()
            optimiser.zero_grad()
        for mean, now in zip(self.average.parameters(), self._module.parameters(), strict=True):
            mean.lerp_(now.detach(), _AVERAGED / (_AVERAGED + self.progress.steps))
        self.progress.steps += 1

    def save(self) -> None:
        tensors = {
            f"{part}/{name}": tensor
            for part, module in (("now", self._module), ("average", self.average))
            for name, tensor in module.state_dict().items()
        }
        for part, optimiser in enumerate(self._optimisers):
            for number, state in optimiser.state_dict()["state"].items():
                tensors |= {f"{part}/{number}/{name}": tensor for name, tensor in state.items()}
        arrays = {name: tensor.cpu().numpy() for name, tensor in tensors.items()}
        _FORMAT.write(self._path, asdict(self.progress), arrays)

    def _load(self) -> None:
        try:
            header, arrays = _FORMAT.read(self._path)
        except ValueError as error:
            raise InputError(f"{self._path} is damaged ({error}); remove it") from None
        tree: dict[str, Any] = {}
        for path, array in arrays.items():
            *folders, name = path.split("/")
            branch = tree
            for folder in folders:
                branch = branch.setdefault(folder, {})
            branch[name] = torch.tensor(array)
        self._module.load_state_dict(tree["now"])
        self.average.load_state_dict(tree["average"])
        for part, optimiser in enumerate(self._optimisers):
            state = {int(number): its for number, its in tree.get(str(part), {}).items()}
            optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
        self.progress = TrainingProgress(**header)
