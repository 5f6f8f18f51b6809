"""Where torch computes."""

import torch

from wfst_asr.errors import InputError


def find_device(name: str) -> torch.device:
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"torch cannot use the device '{name}' ({reason}); try cpu") from None
