"""The processes that `torchrun` starts, or the one process of a run without it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

from wfst_asr.errors import InputError
from wfst_asr.util.devices import find_device
from wfst_asr.util.extras import installed

with installed():
    import torch
    from torch import distributed


@dataclass(frozen=True)
class Processes:
    device: torch.device
    rank: int = 0
    count: int = 1

    @property
    def is_first(self) -> bool:
        return self.rank == 0

    def agreed(self, value: float) -> float:
        """The first rank's value. The others wait for it."""
        if self.count == 1:
            return value
        distributed.broadcast(shared := torch.tensor(value, device=self.device), 0)
        return shared.item()

    def meet(self) -> None:
        if self.count > 1:
            distributed.barrier()

    def on_first(self, work: Callable[[], object]) -> None:
        """The first rank does the work, whose files the others may read afterwards."""
        if not self.is_first:
            if not self.agreed(0.0):
                raise InputError("the first process has stopped; see its message")
            return
        finished = 0.0
        try:
            work()
            finished = 1.0
        finally:
            self.agreed(finished)

    def parallel(self, module: torch.nn.Module) -> torch.nn.Module:
        return torch.nn.parallel.DistributedDataParallel(module) if self.count > 1 else module


@contextmanager
def join_processes(device: str, preset: str) -> Iterator[Processes]:
    count = int(os.environ.get("WORLD_SIZE", 1))
    if count == 1:
        yield Processes(find_device(device))
        return
    if preset != "neural":
        raise InputError("torchrun only trains the neural preset; for Gaussians use --scheduler")
    own = find_device(f"cuda:{os.environ['LOCAL_RANK']}" if device == "cuda" else device)
    is_ours = not distributed.is_initialized()
    if is_ours:  # the others wait while the first prepares a corpus
        distributed.init_process_group(
            "nccl" if own.type == "cuda" else "gloo", timeout=timedelta(days=7)
        )
    try:
        yield Processes(own, distributed.get_rank(), count)
    finally:
        if is_ours:
            distributed.destroy_process_group()
