"""Where the words of a path lie, if its units do not say.

A user's machine may write a word long before or after its phones. So the phones that were heard
are aligned with the words' pronunciations.
"""

import numpy as np
from rapidfuzz.distance import Levenshtein

from wfst_asr.errors import InputError
from wfst_asr.network.context import Part
from wfst_asr.network.network import Network


def find_words(
    network: Network, phones: np.ndarray, words: list[str], complete: bool
) -> tuple[np.ndarray, np.ndarray, list[slice]]:
    """Joins a path's units, which have these `phones`, into segments, and finds its words.

    Returns each segment's first and last unit as `[segments, 2]`, its `Part`, and the segments of
    each word. An incomplete path loses the words that it has written but not yet heard.
    """
    phone_set = network.units.hmms.phones
    pauses = [phone_set.numbers[name] for name in phone_set.pauses]
    begins = np.diff(phones, prepend=-1) != 0 if network.units.by_frame else phones >= 0
    heard = np.flatnonzero(begins & ~np.isin(phones, pauses))
    expected = [_phones_of(network, word, pauses) for word in words]
    if not complete:
        expected = expected[: _heard_so_far(expected, phones[heard].tolist())]
    if expected and not len(heard):
        if not len(phones):
            raise InputError("the graph writes words on a path that reads no frame; mend it")
        heard = np.flatnonzero(begins)  # the words are pauses, such as [noise]
    firsts = _first_phones(expected, phones[heard].tolist())
    lasts = np.maximum(np.append(firsts, len(heard))[1:] - 1, firsts)

    is_in_word = np.zeros(len(phones), bool)
    for first, last in zip(heard[firsts], heard[lasts], strict=True):
        is_in_word[first : last + 1] = True
    begins &= ~is_in_word  # a pause inside a word, such as CTC's blank, joins the phone before
    begins[heard] = True
    starts = np.flatnonzero(begins)
    parts = np.where(np.isin(starts, heard), Part.INSIDE, Part.PAUSE)
    firsts, lasts = starts.searchsorted(heard[firsts]), starts.searchsorted(heard[lasts])
    parts[lasts] = Part.LAST
    segments = np.stack([starts, np.append(starts, len(phones))[1:] - 1], axis=1)
    return segments, parts, list(map(slice, firsts.tolist(), (lasts + 1).tolist()))


def _phones_of(network: Network, word: str, pauses: list[int]) -> list[int]:
    """An unknown word stands for about as many phones as it has letters, which match none."""
    ways = network.pronouncer.without_guesses().pronounce(word).ways if network.pronouncer else []
    numbers = network.units.hmms.phones.numbers
    found = [numbers[name] for way in ways[:1] for name in way.phones]
    return [n for n in found if n not in pauses] or [len(numbers)] * (1 + len(word) * 3 // 4)


def _heard_so_far(expected: list[list[int]], heard: list[int]) -> int:
    """Returns the number of words that fits the phones best."""
    joined, ends = [n for word in expected for n in word], np.cumsum([0, *map(len, expected)])
    near = min(int(ends.searchsorted(len(heard))), len(expected))
    counts = range(max(near - 2, 0), near + 1)
    return min(counts, key=lambda count: Levenshtein.distance(joined[: ends[count]], heard))


def _first_phones(expected: list[list[int]], heard: list[int]) -> np.ndarray:
    """Returns where each word starts among those heard. Each gets a phone, if there are enough."""
    joined = [n for word in expected for n in word]
    places = np.zeros(len(joined), int)
    for edit in Levenshtein.opcodes(joined, heard):
        offsets = np.arange(edit.src_end - edit.src_start)
        places[edit.src_start : edit.src_end] = np.minimum(edit.dest_start + offsets, edit.dest_end)
    firsts, count = places[np.cumsum([0, *map(len, expected)])[:-1]], np.arange(len(expected))
    firsts[:1] = 0
    firsts = count + np.maximum.accumulate(firsts - count)
    return np.minimum(firsts, len(heard) - 1 - count[::-1]).clip(0)
