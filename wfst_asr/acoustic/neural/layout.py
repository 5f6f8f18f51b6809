"""The sizes of a streaming convolutional network, which its trainer and its kernel share."""

import numpy as np

from wfst_asr.acoustic.hmms import Hmms

STRIDE = 3  # frames for each row of scores
WINDOW = 5  # frames that a row is made from: its own, and one on each side
PRIOR_WEIGHT = 0.85  # a score is a log posterior less this much of its log prior


def outputs_of(hmms: Hmms) -> np.ndarray:
    """The tied state of each output: those that a phone can have in some context."""
    return hmms.tied_states_of(np.flatnonzero(np.bincount(hmms.table[hmms.table >= 0])))


def rows_ahead(blocks: int) -> list[int]:
    """How far each block looks ahead. With the windows, nine rows make 295 ms."""
    return np.diff(np.linspace(0, min(9, 2 * blocks), blocks + 1).round()).astype(int).tolist()
