"""python -m recipes.g2p [--lexicon FILE] --out DIR"""

import time
import zlib
from pathlib import Path

import click

from recipes.common.harness import Report, percent, recipe
from wfst_asr import Model, error_rate
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.letter_to_sound import ORDER, LetterToSound


@recipe
@click.option("--lexicon", type=Path, help="The dictionary to learn from; en-us's by default.")
@click.option("--order", default=ORDER, type=click.IntRange(1, 12), show_default=True)
@click.option("--tenth", default=0, type=click.IntRange(0, 9), help="Which tenth to hold out.")
def main(corpus: Path | None, out: Path, lexicon: Path | None, order: int, tenth: int) -> None:
    """Measure letter-to-sound on a held-out tenth of a dictionary, then train on all of it."""
    source = lexicon or corpus
    words = dict(Dictionary.read(source) if source else Model.load().dictionary)
    test = {w: ways for w, ways in words.items() if zlib.crc32(w.encode()) % 10 == tenth}
    if test:
        start = time.process_time()
        model = LetterToSound.train({w: ways for w, ways in words.items() if w not in test}, order)
        trained = time.process_time()
        guesses = {word: [way.phones for way in model.guess(word)] for word in test}
        each = 1000 * (time.process_time() - trained) / len(test)

        truth = {word: [way.phones for way in ways] for word, ways in test.items()}
        first = {word: ways[0] if ways else () for word, ways in guesses.items()}
        nearest = {w: first[w] if first[w] in ways else ways[0] for w, ways in truth.items()}
        row = [
            len(test),
            percent([first[word] not in truth[word] for word in test]),
            percent([set(guesses[word]).isdisjoint(truth[word]) for word in test]),
            f"{error_rate(nearest, first).wer:.1%}",
            f"{trained - start:.1f} s",
            f"{each:.2f} ms",
        ]
        header = ["held-out words", "first guess wrong", "all guesses wrong", "phone errors"]
        Report(out).table("Letter to sound", [*header, "training", "a word"], [row])
    LetterToSound.train(words, order).save(out / "letter-to-sound.fst")


if __name__ == "__main__":
    main()
