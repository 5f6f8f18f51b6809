"""python -m recipes.g2p [--lexicon FILE] --out DIR"""

from pathlib import Path

import click

import wfst_asr
from recipes.common.harness import Report, recipe
from wfst_asr.lexicon.letter_to_sound import ORDER


@recipe
@click.option("--lexicon", type=Path, help="The dictionary to learn from; en-us's by default.")
@click.option("--order", default=ORDER, type=click.IntRange(1, 12), show_default=True)
def main(corpus: Path | None, out: Path, lexicon: Path | None, order: int) -> None:
    """Do as `wfst-asr g2p` does, and keep its figures as a table."""
    report = Report(out)
    found = wfst_asr.train_letter_to_sound(
        lexicon or corpus or "en-us", out / "letter-to-sound.fst", order
    )
    shares = (f"{share:.1%}" for share in (found.first_wrong, found.all_wrong, found.phone_errors))
    header = ["held-out words", "first guess wrong", "all guesses wrong", "phone errors"]
    report.table("Letter to sound", header, [[found.words, *shares]])


if __name__ == "__main__":
    main()
