"""N-gram files: the ARPA text format, and the binary trie of CMU Sphinx."""

import io
import math
import re
from array import array
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from wfst_asr.errors import Place
from wfst_asr.grammar.formats.foreign import refuse_foreign
from wfst_asr.grammar.formats.signatures import DATA_LINE, TRIE_MAGIC
from wfst_asr.lm.backoff import BEGIN, END, NGrams, Table
from wfst_asr.util.binary import Cursor
from wfst_asr.util.files import blank_separated

_COUNT = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)")
_SECTION = re.compile(r"\\(\d+)-grams:")
_LOG_10, _IMPOSSIBLE = math.log(10), -99
_WHOLES = np.array([f"{sign}{n}." for sign in ("", "-") for n in range(100)], object)
_THREES = np.array([f"{n:03}" for n in range(1000)], object)


def read_arpa(text: str, source: str) -> NGrams:
    start = DATA_LINE.search(text)
    if start is None:
        raise Place(source).error("there is no line '\\data\\'; give an ARPA file")
    refuse_foreign(text[:100].encode(), source)
    counts: list[int] = []
    numbers: dict[str, int] = {}
    columns: list[tuple[array, array, array]] = []
    first_line = text.count("\n", 0, start.end()) + 1
    for number, line in enumerate(io.StringIO(text[start.end() :]), first_line):
        order = len(columns)
        fields = line.split() if line.isascii() else _fields(line, order)
        try:
            if not fields:
                continue
            if fields[0] == "\\end\\":
                return _checked(list(numbers), columns, counts, Place(source, number))
            if section := fields[0][0] == "\\" and _SECTION.match(fields[0]):
                if int(section[1]) != order + 1:
                    raise ValueError
                columns.append((array("i"), array("f"), array("f")))
            elif order == 0 and (count := _COUNT.fullmatch(line.strip())):
                counts.append(int(count[2]))
            elif order and len(fields) - order in (1, 2):
                words, costs, backoffs = columns[-1]
                costs.append(float(fields[0]))
                backoffs.append(float(fields[-1]) if len(fields) - order == 2 else 0.0)
                words.extend([numbers.setdefault(w, len(numbers)) for w in fields[1 : order + 1]])
            else:
                raise ValueError
        except ValueError as error:
            if type(error) is not ValueError:
                raise
            wanted = (
                f"a log probability, {order} words and a back-off weight" if order else "a count"
            )
            raise Place(source, number).error(
                f"expected {wanted}, or \\{order + 1}-grams:"
            ) from None
    raise Place(source).error(
        "the line '\\end\\' is missing, so the file is cut off; copy it again"
    )


def _fields(line: str, order: int) -> list[str]:
    """A no-break space is part of a word, unless the line needs it between its fields."""
    fields = [field for field in blank_separated(line) if not field.isspace()]
    numbers = [fields[0], *fields[order + 1 :]] if len(fields) > order > 0 else [""]
    return fields if all(number.split() == [number] for number in numbers) else line.split()


def _checked(
    vocabulary: list[str], columns: list[tuple[array, array, array]], counts: list[int], end: Place
) -> NGrams:
    found = [len(costs) for _, costs, _ in columns]
    if not vocabulary or found + [0] * (len(counts) - len(found)) != counts:
        raise end.error(f"the header counts {counts} n-grams, but there are {found}; correct it")
    tables = []
    for order, (words, *logs) in enumerate(columns, 1):
        if not all((np.array(column) < np.inf).all() for column in logs):
            raise end.error(f"a {order}-gram has a weight that is no number; make the model again")
        costs, backoffs = (
            np.where(np.array(c) <= _IMPOSSIBLE, np.inf, np.array(c) * -_LOG_10) for c in logs
        )
        tables.append(Table(np.array(words).reshape(-1, order), costs, backoffs))
    special = {word: word.lower() for word in (BEGIN.upper(), END.upper())}
    return NGrams.from_tables([special.get(word, word) for word in vocabulary], tables)


def format_arpa(model: NGrams) -> Iterator[str]:
    """Yields the text of an ARPA file, many lines at a time."""
    yield "\\data\\\n"
    yield from (f"ngram {n}={b - a}\n" for n, (a, b) in enumerate(pairwise(model.ends), 1))
    words = np.array(model.vocabulary, object)
    spaced = words + " "
    for order in range(1, model.order + 1):
        yield f"\n\\{order}-grams:\n"
        for span in model.blocks(order, order):
            rows, backoffs = model.words_of(span), model.backoffs[span]
            fields = np.full((len(rows), order + 9), "", object)
            fields[:, :3], fields[:, 3], fields[:, -1] = _logs(model.costs[span]), "\t", "\n"
            fields[:, 4 : order + 3], fields[:, order + 3] = (
                spaced[rows[:, :-1]],
                words[rows[:, -1]],
            )
            backing = np.flatnonzero(backoffs)
            fields[backing, -5], fields[backing, -4:-1] = "\t", _logs(backoffs[backing])
            yield "".join(fields.ravel().tolist())
    yield "\n\\end\\\n"


def _logs(costs: np.ndarray) -> np.ndarray:
    """Returns each log10 with six decimals, in three pieces of text. That is faster than format."""
    logs = (costs.astype(float) / -_LOG_10).clip(_IMPOSSIBLE, -_IMPOSSIBLE)
    whole, decimals = np.divmod(np.rint(abs(logs) * 1e6).astype(int), 10**6)
    high, low = np.divmod(decimals, 1000)
    return np.stack([_WHOLES[whole + 100 * (logs < 0)], _THREES[high], _THREES[low]], axis=1)


def read_trie(data: bytes, source: str) -> NGrams:
    """The trie is reversed: below a word come the words before it. Entries are bit-packed."""
    file = Cursor(data, source)
    file.take(len(TRIE_MAGIC))
    order = int(file.array("u1", 1)[0])
    counts = file.ints(order)
    if not counts or min(counts) < 0:
        raise file.damaged("its counts are impossible")
    unit = -math.log(1.0001)
    if order > 1:  # the values of the 16-bit codes: probabilities and back-offs for each order
        file.int32()
        with np.errstate(invalid="ignore"):
            values = file.array("f4", (2 * order - 3) << 16).reshape(-1, 1 << 16) * unit
    first = file.array(np.dtype([("log", "f4"), ("backoff", "f4"), ("next", "u4")]), counts[0] + 1)
    rows = np.arange(counts[0], dtype=np.int32)[:, None]
    tables = [Table(rows, first["log"][:-1] * unit, first["backoff"][:-1] * unit)]
    starts = first["next"].astype(np.int64)

    for n in range(1, order):
        last = n == order - 1
        widths = [counts[0].bit_length(), *([16] if last else [16, 16, counts[n + 1].bit_length()])]
        packed = file.array("u1", ((counts[n] + 1) * sum(widths) + 7) // 8 + 8)
        # The header can count more entries than there are; the pointers say how many.
        if starts[0] or starts[-1] > counts[n] or (np.diff(starts) < 0).any():
            raise file.damaged("its pointers are impossible")
        word, *fields = _bit_fields(packed, widths, int(starts[-1]) + 1)
        if (word[:-1] >= counts[0]).any():
            raise file.damaged("it uses a word that it does not list")
        rows = np.hstack([word[:-1, None], np.repeat(rows, np.diff(starts), axis=0)])
        costs = values[2 * n - 2][fields[0 if last else 1][:-1]]
        backoffs = np.zeros_like(costs) if last else values[2 * n - 1][fields[0][:-1]]
        tables.append(Table(rows, costs, backoffs))
        starts = fields[-1]
    vocabulary = file.take(file.int32()).decode(errors="replace").split("\0")[:-1]
    weights = [column for table in tables for column in table[1:]]
    if len(vocabulary) != counts[0] or not all((column > -np.inf).all() for column in weights):
        raise file.damaged("its words or weights are impossible")
    return NGrams.from_tables(vocabulary, tables)


def _bit_fields(packed: np.ndarray, widths: list[int], count: int) -> list[np.ndarray]:
    windows = np.ndarray((len(packed) - 7,), "<i8", packed, strides=(1,))
    at = np.arange(count, dtype=np.int64) * sum(widths)
    fields = []
    for width in widths:
        fields.append((windows[at >> 3] >> (at & 7) & (1 << width) - 1).astype(np.int32))
        at += width
    return fields
