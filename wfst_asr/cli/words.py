"""wfst-asr pronounce and g2p"""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from wfst_asr.acoustic.model import Model
from wfst_asr.cli import shared
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.letter_to_sound import ORDER, LetterToSound
from wfst_asr.lexicon.phones import PhoneSet
from wfst_asr.lexicon.pronouncer import Pronouncer

_NO_MODEL = "none"


@click.command("pronounce")
@click.argument("words", nargs=-1, required=True)
@click.option(
    "--nbest", type=click.IntRange(1, 100), metavar="N",
    help="Print a word's N likeliest, and not only those that a recognizer would use.",
)  # fmt: skip
@shared.pronouncing_options
def pronounce_command(
    words: tuple[str, ...], nbest: int | None, model: str, **options: Any
) -> None:
    """Print how WORDS are pronounced, as the lines of a lexicon file.

    With --model none, only --lexicon and --letter-to-sound are asked.
    """
    pronouncer = _pronouncer(model, options)
    found = pronouncer.pronounce_all(" ".join(words).split(), {}, "pronounce")
    for word, ways in found.items():
        if nbest and word in pronouncer.guessed:
            ways = pronouncer.likeliest_guesses(word, nbest) or ways
        for way in ways[:nbest]:
            chance = [f"{way.probability:.2g}"] if way.probability < 1 else []
            click.echo(" ".join([word, *chance, *way.phones]))


def _pronouncer(model: str, options: dict[str, Any]) -> Pronouncer:
    """A letter-to-sound model whose phones are not the default model's stands alone too."""
    path, lexicon = options["letter_to_sound"], options["lexicon"]
    guesser = LetterToSound.load(path) if path else None
    phones = guesser.phones if guesser else set()
    if model != _NO_MODEL:
        loaded, context = Model.load(model), click.get_current_context()
        fits = {phone.rstrip("012") for phone in phones} <= set(loaded.hmms.phones.names)
        if fits or context.get_parameter_source("model") is ParameterSource.COMMANDLINE:
            return loaded.pronouncer(**options)
    dictionary = Dictionary.read(lexicon) if lexicon else Dictionary()
    phones |= {phone for ways in dictionary.values() for way in ways for phone in way.phones}
    phone_set = PhoneSet(tuple(sorted(phones | {"SIL"})), "SIL")
    return Pronouncer(phone_set, [dictionary], options["strict"], guesser, options["language"])


@click.command("g2p")
@click.argument("lexicon", metavar="DICTIONARY")
@click.option("-o", "--output", required=True, type=Path, help="The model file to write.")
@click.option("--order", default=ORDER, type=click.IntRange(1, 12), show_default=True, metavar="N")
@click.option("--test", metavar="FILE", help="A dictionary to test on, in place of a tenth.")
def g2p_command(lexicon: str, output: Path, order: int, test: str | None) -> None:
    """Train a letter-to-sound model on DICTIONARY, and test it on words that are left out."""
    from wfst_asr.tasks.g2p import train_letter_to_sound

    errors = train_letter_to_sound(lexicon, output, order, test=test)
    if not errors.words:
        click.echo("no word was left to test on")
        return
    click.echo(
        f"{errors.words:,} test words: {errors.first_wrong:.1%} with the first guess wrong, "
        f"{errors.all_wrong:.1%} with all guesses wrong, {errors.phone_errors:.1%} phone errors"
    )
