"""Loads Home Assistant's intents in each language, and compares our readings with hassil's."""

import logging
import time
from pathlib import Path

import click
from home_assistant_intents import get_languages

import wfst_asr
from recipes.common.harness import Report, quietly, recipe
from recipes.home.commands import CONTEXT, Home
from wfst_asr.grammar.grammar import matcher_of


def disagreements(language: str, count: int) -> tuple[int, list[str]]:
    """Returns how many sampled sentences hassil reads, and those that we read otherwise."""
    home = Home(40, language)
    with quietly(logging.ERROR):
        grammar = wfst_asr.load_grammar(home.intents, context=CONTEXT)
        lists = {name: entries for name, entries in home.lists.items() if name in grammar.lists}
        matcher = matcher_of(grammar, None, lists)
    read, wrong = 0, []
    for _, (sentence, _) in zip(range(count), home.commands(1, typed=True), strict=False):
        if senses := home.senses(sentence):
            read, parse = read + 1, matcher.parse(sentence)
            if parse is None or (parse.intent, parse.meaning) not in senses:
                ours = parse and (parse.intent, parse.meaning)
                wrong.append(f"{sentence}: {ours}, but hassil has {senses[0]}")
    return read, wrong


@recipe
@click.option("--count", default=300, show_default=True, help="Sentences for each language.")
@click.option("--language", "languages", multiple=True, help="By default, all.")
def main(corpus: Path | None, out: Path, count: int, languages: tuple[str, ...]) -> None:
    """Sentences that hassil cannot read itself are left out."""
    rows = []
    for language in languages or get_languages():
        start = time.process_time()
        read, wrong = disagreements(language, count)
        click.echo("".join(f"{language}: {line}\n" for line in wrong), err=True, nl=False)
        rows.append([language, read, read - len(wrong), f"{time.process_time() - start:.1f}"])
    header = ["language", "sentences", "with an intent and values of hassil's", "CPU seconds"]
    Report(out).table("Home Assistant's languages", header, rows)


if __name__ == "__main__":
    main()
