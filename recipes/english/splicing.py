"""Strings of digits and letters that are spliced from real speech, so that they have many voices.

The letter T is the start of "team", and L is the end of "well".
"""

import io
import logging
import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from recipes.common.experiment import write_data
from recipes.common.harness import quietly
from recipes.english.strings import DIGITS, LETTERS, random_string
from wfst_asr import InputError, Recognizer, Word
from wfst_asr.audio.audio import Audio, read_audio
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import Problems
from wfst_asr.util.files import write_atomically
from wfst_asr.util.parallel import PerProcess, Workers

RATE = 16000
_STRINGS_A_RECORDING, _RECORDINGS_A_TASK = 0.33, 64
# In seconds. A shorter piece is not said clearly enough to stand alone.
_LEAST_PIECE, _LEAST_PHONE = 0.12, 0.035
_GLIDE = 0.2
_LEAST_CHOICE = 5  # a word with fewer pieces is left out, as W always is
_LONGEST_PAUSES = (0.03, 0.15, 0.5)
_GATED, _NARROW_BAND = 0.25, 0.35  # the shares of long pieces, and of strings

Pieces = dict[str, list[np.ndarray]]


def spliced(recordings: Sequence[Recording], folder: Path, jobs: int) -> list[Recording]:
    """Returns strings that are cut from these recordings. The `folder` keeps them."""
    if not (folder / "text").exists():
        pieces, strings = _all_pieces(recordings, jobs), []
        for number in range(int(len(recordings) * _STRINGS_A_RECORDING)):
            name, rng = f"spliced-{number}", random.Random(number)
            words = tuple(w for w in random_string(rng) if len(pieces[w]) >= _LEAST_CHOICE)
            if words:
                soundfile.write(
                    data := io.BytesIO(), joined(words, pieces, rng), RATE, format="FLAC"
                )
                write_atomically(path := folder / f"{name}.flac", data.getvalue())
                strings.append(Recording(name, path, name, words))
        if not strings:
            raise InputError("too few words sound like digits or letters; leave out --splice")
        write_data(folder, strings)
    return find_recordings([folder], problems=Problems())


def spans(
    word: Word, wanted: Mapping[tuple[str, ...], Sequence[str]]
) -> Iterator[tuple[str, float, float]]:
    """Yields each wanted word that an aligned word sounds like in part, with its start and end.

    It is the word's start, where a consonant is clearest, or an end that begins with a vowel.
    """
    phones = word.phones
    starts = [phones[:count] for count in range(1, len(phones) + 1)]
    ends = [phones[at:] for at in range(1, len(phones)) if phones[at].phone[0] in "AEIO"]
    for part in (*starts, *ends):
        start, end = part[0].start, part[-1].end
        if len(part) == 1 and part in ends:  # the vowel's start tells of the consonant before it
            start += _GLIDE * (end - start)
        if end - start >= _LEAST_PIECE + _LEAST_PHONE * len(part):
            for name in wanted.get(tuple(phone.phone for phone in part), ()):
                yield name, start, end


def joined(words: Sequence[str], pieces: Pieces, rng: random.Random) -> np.ndarray:
    """Returns the samples of a string, with short or long pauses, over a faint hiss."""
    longest_pause, parts = rng.choice(_LONGEST_PAUSES), []
    for word in words:
        piece = rng.choice(pieces[word])
        if word in DIGITS and rng.random() < _GATED:  # a noise gate opens late and shuts early
            piece = piece[
                round(rng.uniform(0, 0.15) * len(piece)) : -rng.randint(1, len(piece) // 8)
            ]
        rise, fall = (rng.uniform(0.003, most) * RATE for most in (0.025, 0.05))
        at = np.arange(len(piece))
        envelope = np.minimum(at / rise, at[::-1] / fall).clip(max=1)
        parts.append(piece * envelope / piece.std() * 10 ** rng.uniform(-0.15, 0.15))
        parts.append(np.zeros(round(rng.uniform(0, longest_pause) * RATE)))
    samples = np.pad(np.concatenate(parts), RATE // 5)
    hiss = np.random.default_rng(rng.getrandbits(32)).normal(0, 1, len(samples))
    samples = (samples + hiss * 10 ** -rng.uniform(1.2, 3)).astype(np.float32)
    if rng.random() < _NARROW_BAND:
        samples = Audio(Audio(samples, RATE).at_rate(8000), 8000).at_rate(RATE)
    return samples * (0.7 / abs(samples).max())


def _all_pieces(recordings: Sequence[Recording], jobs: int) -> Pieces:
    recognizer, pieces = PerProcess(_recognizer), defaultdict(list)
    starts = range(0, len(recordings), _RECORDINGS_A_TASK)
    tasks = [recordings[at : at + _RECORDINGS_A_TASK] for at in starts]
    with Workers(jobs) as workers:
        for found in workers.map(partial(_cut, recognizer), tasks):
            for name, piece in found:
                pieces[name].append(piece)
    return pieces


def _cut(
    recognizers: PerProcess[Recognizer], recordings: Sequence[Recording]
) -> list[tuple[str, np.ndarray]]:
    recognizer, wanted, found = recognizers.get(), defaultdict(list), []
    for name in (*DIGITS, *set(LETTERS)):
        for pronunciation in recognizer.model.dictionary[name]:
            wanted[pronunciation.phones].append(name)
    for recording in recordings:
        try:
            with quietly(logging.ERROR):
                samples = read_audio(recording.path).at_rate(RATE)
                words = recognizer.align(samples, " ".join(recording.words or ()), RATE).words
        except InputError:  # the trainer names such a recording
            continue
        for name, start, end in (span for word in words for span in spans(word, wanted)):
            piece = samples[round(start * RATE) : round(end * RATE)].copy()
            if _sounds_like(recognizer, piece, name):
                found.append((name, piece))
    return found


def _recognizer() -> Recognizer:
    recognizer = Recognizer(model="en-neural", reject=False)
    for name, words in (("digits", DIGITS), ("letters", sorted(set(LETTERS)))):
        recognizer.add_grammar(list(words), name)
    return recognizer


def _sounds_like(recognizer: Recognizer, piece: np.ndarray, word: str) -> bool:
    """A cut is often a little off, so the piece must be one of the two likeliest words."""
    with quietly(logging.ERROR):
        grammar = "digits" if word in DIGITS else "letters"
        heard = recognizer.recognize(piece, RATE, nbest=2, grammar=grammar).nbest
    return any(hypothesis.text.strip(".") == word.strip(".") for hypothesis in heard)
