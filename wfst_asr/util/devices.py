"""Where torch computes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from wfst_asr.errors import InputError
from wfst_asr.util.extras import installed

with installed():
    import torch

# torch's threads do not survive a fork, and a child that asked for them would wait for ever.
os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))


def find_device(name: str) -> torch.device:
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"torch cannot use the device '{name}' ({reason}); try cpu") from None


@contextmanager
def seeded(threads: int) -> Iterator[None]:
    """torch is left as it was found."""
    before = torch.get_num_threads()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        torch.set_num_threads(threads)
        torch.set_flush_denormal(True)  # they take a hundred times as long
        try:
            yield
        finally:
            torch.set_num_threads(before)
            torch.set_flush_denormal(False)
