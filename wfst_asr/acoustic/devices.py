"""Where torch computes."""

import os

import torch

from wfst_asr.errors import InputError

# torch's threads do not survive a fork, and a child that asked for them would wait for ever.
os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))


def find_device(name: str) -> torch.device:
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"torch cannot use the device '{name}' ({reason}); try cpu") from None
