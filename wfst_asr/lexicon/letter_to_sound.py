"""Guessing pronunciations with a joint n-gram model of letters and their phones."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError, log
from wfst_asr.fst.cached import cached_fst
from wfst_asr.fst.flat import EPSILON, STEP, FlatFst, labelled, symbol_table
from wfst_asr.fst.packed import packed
from wfst_asr.lexicon.alignment import align
from wfst_asr.lexicon.dictionary import Dictionary, Pronunciation
from wfst_asr.lm.backoff import BEGIN, END
from wfst_asr.lm.kneser_ney import estimate_from_numbers
from wfst_asr.util.files import PathLike, fold, read_bytes, write_atomically
from wfst_asr.util.sharing import DropsCaches

FORMAT, VERSION = "wfst-asr-letter-to-sound", 1
ORDER = 7
_MAX_LETTERS = 60
_MAX_PAIRS = 50_000_000  # of a letter and a chunk
_GUESSES, _GUESS_RANGE, _BEAM = 3, 2.0, 10.0


@dataclass(frozen=True, eq=False)
class LetterToSound(DropsCaches):
    """A transducer from a word's letters, last first, to chunks of phones such as `K|S`.

    Backwards, because in English the ending decides the stress and so the vowels before it.
    """

    fst: FlatFst
    letters: list[str]
    chunks: list[str]

    @classmethod
    def train(
        cls, words: Mapping[str, Sequence[Pronunciation]], order: int = ORDER
    ) -> LetterToSound:
        letters, phones = {EPSILON: 0}, {"": 0}
        entries = [
            (
                [letters.setdefault(letter, len(letters)) for letter in fold(word)],
                [phones.setdefault(phone, len(phones)) for phone in way.phones],
            )
            for word, ways in words.items()
            for way in ways
            if len(word) <= _MAX_LETTERS
        ]
        base = len(phones)
        if not entries or len(letters) * base**2 > _MAX_PAIRS:
            raise InputError("letter-to-sound needs a dictionary of words in an alphabet")
        rows = [np.pad(m[:, ::-1] + 2, ((0, 0), (1, 1)), constant_values=(0, 1))
                for m in align(entries, len(letters), base)]  # fmt: skip
        if not sum(map(len, rows)):
            raise InputError("letter-to-sound needs words with at most two phones a letter")
        pairs, text = np.unique(np.concatenate([m.ravel() for m in rows]), return_inverse=True)
        model = estimate_from_numbers([BEGIN, END, *map(str, pairs[2:])], text, order)

        inputs, codes = np.divmod((pairs - 2).clip(0), base**2)
        used, outputs = np.unique(codes, return_inverse=True)
        names = list(phones)
        chunks = ["|".join(names[n] for n in divmod(code, base) if n) for code in used.tolist()]
        return cls(model.to_flat(inputs, outputs), list(letters), [EPSILON, *chunks[1:]])

    @classmethod
    def for_dictionary(cls, dictionary: Dictionary) -> LetterToSound:
        """Trained on first use, and then found in the disk cache."""

        def make() -> tuple[FlatFst, list[list[str]]]:
            log.info("Learning to spell from the dictionary, which is done once")
            model = cls.train(dictionary)
            return packed(model.fst), [model.letters, model.chunks]

        fst, symbols = cached_fst(
            "letter-to-sound", [dictionary.fingerprint], make, ["lexicon", "lm"]
        )
        return cls(fst, *symbols)

    @classmethod
    def load(cls, path: PathLike) -> LetterToSound:
        from wfst_asr.fst.files import checked_flat, read_stored, stored_name

        fst = read_stored(read_bytes(path), str(path))
        letters, chunks = fst.inputs, fst.outputs
        if (
            not (letters and chunks)
            or stored_name(letters.title, FORMAT, VERSION, str(path)) is None
        ):
            raise InputError(f"{path}: not a letter-to-sound model; make one with wfst-asr g2p")
        flat = checked_flat(fst, str(path))
        return cls(
            flat.relabelled(flat.arcs["input"], flat.arcs["output"]),
            list(letters.words.values()),
            list(chunks.words.values()),
        )

    def save(self, path: PathLike) -> None:
        letters = symbol_table(self.letters, f"{FORMAT} {VERSION} letters")
        fst = labelled(self.fst.to_fst(), letters, symbol_table(self.chunks, "phones"))
        write_atomically(path, fst.write_to_string())

    @property
    def phones(self) -> set[str]:
        return {phone for chunk in self.chunks[1:] for phone in chunk.split("|")}

    def guess(self, word: str, count: int | None = None) -> list[Pronunciation]:
        """Returns the `count` likeliest pronunciations or, by default, the few close to the best.

        There are none if `word` has a letter that was never seen.
        """
        if len(word) > _MAX_LETTERS or not self._numbers.keys() >= set(word):
            return []
        scores = np.full((len(word), len(self._numbers)), -np.inf, np.float32)
        scores[np.arange(len(word)), [self._numbers[letter] for letter in reversed(word)]] = 0
        try:
            decoder = self._decoder if count is None else self._new_decoder(4 * count, 2 * _BEAM)
            decoder.restart()
            decoder.advance(scores, np.arange(len(self._numbers), dtype=np.int32))
        except ValueError as error:
            raise InputError(
                f"the letter-to-sound model is damaged ({error}); make it again"
            ) from None
        costs: dict[tuple[str, ...], float] = {}
        for cost, complete, steps in decoder.best():
            labels = np.frombuffer(steps, STEP)["output"].tolist()[::-1]
            phones = tuple(phone for n in labels if n for phone in self.chunks[n].split("|"))
            if complete and phones:
                costs.setdefault(phones, cost)
        best = min(costs.values(), default=0)
        return [
            Pronunciation(phones, math.exp(best - cost))
            for phones, cost in costs.items()
            if count or cost <= best + _GUESS_RANGE
        ][:count]

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {letter: number for number, letter in enumerate(self.letters[1:])}

    @cached_property
    def _decoder(self) -> _core.Decoder:
        return self._new_decoder(_GUESSES, _BEAM)

    def _new_decoder(self, paths: int, beam: float) -> _core.Decoder:
        """The speech decoder, with a letter for each frame and for each HMM."""
        count = len(self._numbers)
        once = np.tile(np.array([np.inf, 0, np.inf], np.float32), (count, 1))
        units = np.array([(letter, 1, 0, -1, 0) for letter in range(count)])
        hmms = _core.HmmSet(units, np.arange(count), once, [0], [[]])
        return _core.Decoder.create(
            self.fst.machine, hmms, np.zeros(0, np.uint8), beam, 200, 1.0, paths, 0.0, 0
        )
