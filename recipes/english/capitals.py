"""python -m recipes.english.capitals --corpus DIR --out DIR"""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import wfst_asr
from recipes.common.harness import recipe
from recipes.english import sources
from wfst_asr.util.files import write_atomically

_INSIDE = re.compile(r"(?<=[a-z,] )[A-Za-z]+(?![\w'-])")  # after a word, so no sentence starts
_LEAST_SHARE, _LEAST_TEXTS, _BYTES_A_BOOK = 0.85, 3, 60_000
_HEADER = (
    "# Words that have a capital inside a sentence. They were counted by recipes.english.capitals\n"
    "# in Project Gutenberg's books and Common Voice's sentences, which are in the public domain.\n"
)


def _texts(folder: Path) -> Iterator[tuple[str, int]]:
    """Yields books and sentences, each with its votes. The sentences are today's, so count more."""
    for book in sorted(folder.rglob("Gutenberg/txt/*.txt")):
        yield book.read_text(errors="replace")[:_BYTES_A_BOOK], 1
    tested = {recording.path.name for recording in sources.speech(folder)[1]}
    for table in sorted(folder.rglob("*.tsv")):
        lines = table.read_text("utf-8").splitlines()
        rows = list(csv.DictReader(lines, delimiter="\t", quoting=csv.QUOTE_NONE))
        unseen = {row.get("sentence") for row in rows if row.get("path") in tested}
        yield from ((text, 2) for text in {row.get("sentence") for row in rows} - unseen if text)


@recipe
def main(corpus: Path | None, out: Path) -> None:
    """Find the words of the en-us trigram that are mostly written with a capital."""
    known, forms = set(wfst_asr.load_grammar("en-us").words), defaultdict[str, Counter](Counter)
    for text, votes in _texts(corpus or Path()):
        for word in set(_INSIDE.findall(text)):
            if word.lower() in known and (len(word) > 1 or word == "I"):
                forms[word.lower()][word] += votes
    names = [
        counts.most_common(1)[0][0]
        for word, counts in sorted(forms.items())
        if counts.total() >= _LEAST_TEXTS and counts[word] <= (1 - _LEAST_SHARE) * counts.total()
    ]
    write_atomically(out / "en-capitals.txt", _HEADER + "".join(f"{name}\n" for name in names))


if __name__ == "__main__":
    main()
