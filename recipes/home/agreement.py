"""Loads Home Assistant's English intents, and compares what we and hassil make of text."""

import time
from itertools import islice
from pathlib import Path

import click

import wfst_asr
from recipes.common.harness import Report, recipe
from recipes.home.commands import CONTEXT, Home
from wfst_asr.grammar.grammar import matcher_of


@recipe
@click.option("--count", default=3000, show_default=True, help="Sentences to sample.")
@click.option("--devices", default=2000, show_default=True, help="Names in the home.")
def main(corpus: Path | None, out: Path, count: int, devices: int) -> None:
    """Sentences that hassil cannot read itself are left out."""
    home, recognizer = Home(devices), wfst_asr.Recognizer()
    start = time.process_time()
    recognizer.add_grammar(grammar := wfst_asr.load_grammar(home.intents, context=CONTEXT))
    for name, entries in home.lists.items():
        recognizer.set_list(name, entries)
    seconds = time.process_time() - start
    matcher, agreed = matcher_of(grammar, None, home.lists), []
    for sentence, _ in islice(home.commands(1, typed=True), count):
        if senses := home.senses(sentence):
            parse = matcher.parse(sentence)
            agreed.append(parse is not None and (parse.intent, parse.meaning) in senses)
            if not agreed[-1]:
                click.echo(f"{sentence}: {parse}, but hassil has {senses}", err=True)
    Report(out).table(
        f"{len(grammar.rules)} intents, {devices} devices",
        ["CPU seconds to load", "sentences", "with an intent and values of hassil's"],
        [[f"{seconds:.1f}", len(agreed), sum(agreed)]],
    )


if __name__ == "__main__":
    main()
