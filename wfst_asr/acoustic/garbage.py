"""The garbage phone, which fits any speech fairly well and none best (Whisper, CSLU).

It has no Gaussians. Its score is made from those of the context-independent states (see
`search.rejection`), and is given the tied state after the model's last.
"""

from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.lexicon.phones import GARBAGE

_LEAST_SECONDS = 0.03


def with_garbage(hmms: Hmms, tied_state: int, step: float) -> Hmms:
    """Adds the phone. To its neighbours it is like silence. A row lasts `step` seconds."""
    size = max(1, round(_LEAST_SECONDS / step))
    silence = hmms.phones.numbers[hmms.phones.silence]
    own = np.full((4, 1, *hmms.table.shape[2:]), len(hmms.phone), np.int32)
    transitions = np.tile(np.array([0.1, 0.1, np.inf], np.float32), (size, 1))
    return type(hmms)(
        replace(hmms.phones, names=(*hmms.phones.names, GARBAGE)),
        np.append(hmms.left_class, hmms.left_class[silence]),
        np.append(hmms.right_class, hmms.right_class[silence]),
        np.concatenate([hmms.table, own], axis=1),
        np.append(hmms.phone, np.int32(len(hmms.phones.names))),
        np.append(hmms.offsets, hmms.offsets[-1] + size),
        np.append(hmms.tied, np.full(size, tied_state, np.int32)),
        np.concatenate([hmms.transitions, transitions]),
        np.append(hmms.plain, np.int32(len(hmms.phone))),
    )
