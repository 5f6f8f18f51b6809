"""The CSLU toolkit's categories: phones in one, two or three parts, in eight broad contexts."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.util.files import read_lines

_ARPABET = {
    "front": "IY IH EY Y IX",
    "mid": "EH AE AH AX AA AY AW",
    "back": "AO OW OY UH UW W L EL",
    "retroflex": "R ER AXR",
    "nasal": "M N NG EM EN",
    "fricative": "F V TH DH S Z SH ZH HH CH JH",
    "stop": "P B T D K G DX",
}
_LEAST_FRAMES = 20.0  # a rarer category stays context-independent


def broad_contexts(phones: Sequence[str], path: str) -> dict[str, str]:
    """Returns each phone's class, from a file of `class: phones` lines or else for ARPAbet.

    Silence is the eighth.
    """
    classes: Mapping[str, str] = _ARPABET
    if path:
        lines = ((place, *line.rpartition(": ")) for place, line in read_lines(path))
        classes = {name or str(place): members for place, name, _, members in lines}
    of = {phone: name for name, members in classes.items() for phone in members.split()}
    found = {phone: of.get(phone) or of.get(phone.upper().rstrip("012")) for phone in phones}
    if missing := [phone for phone, name in found.items() if name is None]:
        raise InputError(
            f"{path or 'cslu'}: no broad context has {' '.join(missing)}; give --questions a file "
            "with each phone on a line such as 'nasal: M N NG'"
        )
    return {phone: f"${name}" for phone, name in found.items()}


def parts(phone: str, context: str) -> int:
    """A vowel has a middle that its neighbours leave alone, and a stop is too short to divide."""
    return 3 if phone[0].upper() in "AEIOU" else 1 if context == "$stop" else 2


def categories(
    first_state: np.ndarray, keys: np.ndarray, statistics: np.ndarray, shape: tuple[int, ...]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Returns the tied states and their statistics, in the form that `grow_trees` does.

    A phone's last part hears the right context, and its first the left.
    """
    totals = np.zeros((shape[0], *shape[2:], statistics.shape[1]))
    roots, _, left, right = np.unravel_index(keys, shape)
    np.add.at(totals, (roots, left, right), statistics)
    found, tied = list(totals.sum(axis=(1, 2))), np.zeros(shape, int)
    tied.T[:] = np.arange(shape[0])
    for first, end in pairwise(first_state[1:]):  # not silence
        for root, side in {first: 0, end - 1: 1}.items():
            for context, own in enumerate(totals[root].sum(axis=1 - side)):
                if own[-1] >= _LEAST_FRAMES:
                    np.moveaxis(tied[root], 1 + side, 0)[context] = len(found)
                    found.append(own)
    return [np.moveaxis(part, 0, -1) for part in np.split(tied, first_state[1:-1])], np.array(found)
