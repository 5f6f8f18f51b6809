"""A text of any size as the numbers of its words."""

import gzip
import os
import zlib
from array import array
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from wfst_asr.errors import InputError, log
from wfst_asr.grammar.punctuation import bare_words
from wfst_asr.lm.backoff import BEGIN, END, UNKNOWN_WORD
from wfst_asr.util.files import PathLike, decode_text, fold, read_text, reading

_READ_WHOLE, _BLOCK_BYTES = 1 << 24, 1 << 24
_REPORTED_WORDS = 10_000_000


def text_files(source: PathLike) -> list[PathLike]:
    """Returns the file itself, or the texts at any depth in a folder."""
    if not os.path.isdir(source):
        return [source]
    found = [path for end in ("txt", "txt.gz") for path in Path(source).rglob(f"[!.]*.{end}")]
    if not found:
        raise InputError(f"{source}: this folder has no .txt file; name a text")
    return [*sorted(found)]


def text_blocks(path: PathLike) -> Iterator[str]:
    """Yields a file's text in whole lines. A large one is never held at once."""
    with reading(path):
        is_small = os.stat(path).st_size < _READ_WHOLE  # as a pipe seems to be
        with open(os.devnull if is_small else path, "rb") as file:
            start = file.read(4)
    is_packed = start.startswith(b"\x1f\x8b")
    if is_small or (not is_packed and (b"\0" in start or start[:1] >= b"\xfe")):  # or is UTF-16
        yield read_text(path)
        return
    with reading(path), (gzip.open if is_packed else open)(path, "rb") as file:
        line = 0
        try:
            while block := file.read(_BLOCK_BYTES) + file.readline():
                yield decode_text(block, f"{path}, after line {line:,}" if line else str(path))
                line += block.count(b"\n")
        except (EOFError, zlib.error):
            raise InputError(
                f"{path}: the gzip data is cut off or damaged; copy it again"
            ) from None


class _Tokens(dict[str, list[int]]):
    """The numbers of the words in each token, which are worked out once."""

    def __init__(self, number: Callable[[str], int]) -> None:
        self._number = number

    def __missing__(self, token: str) -> list[int]:
        words = (word for word in bare_words(token) if word.lower() not in (BEGIN, END))
        self[token] = numbers = list(map(self._number, words))
        return numbers


def numbered(blocks: Iterable[str], number: Callable[[str], int], source: str) -> np.ndarray:
    """Returns the sentences end to end, each between 0 (BEGIN) and 1 (END). A line is one."""
    tokens, text, reported = _Tokens(number), array("i"), 0
    for block in blocks:
        for line in block.split("\n"):
            words = [0]
            for token in line.split():
                words += tokens[token]
            if len(words) > 1:
                words.append(1)
                text.fromlist(words)
        if len(text) > reported + _REPORTED_WORDS:
            log.info("%s: %d million words are read", source, (reported := len(text)) // 10**6)
    if not text:
        raise InputError(f"{source}: there are no words to learn from; give one sentence a line")
    return np.frombuffer(text, np.int32)


def learnt_text(
    blocks: Iterable[str],
    source: str,
    words: list[str],
    keep_case: bool = False,
    vocabulary: Iterable[str] | int | None = None,
) -> np.ndarray:
    """Returns a text's numbers, and adds its words to `words`, which begin with BEGIN and END.

    A word outside the `vocabulary`, or outside that many of the commonest, becomes `<unk>`.
    """
    numbers, spelt = {word: n for n, word in enumerate(words)}, str if keep_case else fold
    is_closed = not (vocabulary is None or isinstance(vocabulary, int))
    for word in () if vocabulary is None or isinstance(vocabulary, int) else vocabulary:
        numbers.setdefault(spelt(word), len(numbers))

    def number(word: str) -> int:
        word = UNKNOWN_WORD if fold(word) == UNKNOWN_WORD else spelt(word)
        if is_closed:
            return numbers.get(word, numbers[UNKNOWN_WORD])
        return numbers.setdefault(word, len(numbers))

    text, special = numbered(blocks, number, source), len(words)
    words[:] = numbers
    if isinstance(vocabulary, int):
        counts = np.zeros(len(words), np.int64)
        np.add.at(counts, text, 1)
        common = special + np.argsort(-counts[special:], kind="stable")[:vocabulary]
        kept = np.append(np.arange(special), np.sort(common))
        renumbered = np.full(len(words), numbers[UNKNOWN_WORD], np.int32)
        renumbered[kept] = np.arange(len(kept))
        text, words[:] = renumbered[text], [words[n] for n in kept]
    return text
