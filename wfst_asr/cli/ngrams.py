"""wfst-asr ngram and perplexity"""

import json
import os
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

import click

from wfst_asr.cli import shared
from wfst_asr.lm import tools

_SHOWN_WORDS = 20


@click.command("ngram")
@click.argument("text", nargs=-1)
@click.option("--lm", multiple=True, hidden=True)
@click.option("-o", "--output", required=True, type=Path, help="The ARPA file to write.")
@click.option("--order", default=3, type=click.IntRange(1, 20), show_default=True, metavar="N")
@click.option(
    "--vocabulary", metavar="FILE|N", help="The words to learn, or how many. Others become <unk>."
)
@click.option("--keep-case", is_flag=True, help="Do not put the words in lower case.")
@click.option(
    "--prune", type=click.FloatRange(0), metavar="THRESHOLD|N",
    help="Drop n-grams by relative entropy: below a threshold such as 1e-8, or down to N.",
)  # fmt: skip
@shared.lm_weights_option
def ngram_command(
    text: tuple[str, ...], lm: tuple[str, ...], vocabulary: str | None, **options: Any
) -> None:
    """Estimate, interpolate or prune n-gram models, and write one ARPA file.

    Each TEXT is a file with one sentence a line, a folder of such .txt files, an ARPA file or
    en-us.
    """
    is_count = vocabulary and vocabulary.isdecimal() and not os.path.exists(vocabulary)
    words = int(vocabulary or 0) if is_count else vocabulary
    tools.estimate_language_model([*text, *lm], vocabulary=words, **options)


@click.command("perplexity")
@click.argument("lm", nargs=-1, required=True)
@click.argument("text")
@shared.lm_weights_option
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text")
def perplexity_command(lm: tuple[str, ...], text: str, lm_weights: str | None, form: str) -> None:
    """Measure how well an n-gram model, or several interpolated, predicts the lines of TEXT."""
    found = tools.perplexity(lm, text, lm_weights=lm_weights)
    if form == "json":
        click.echo(json.dumps(asdict(found), ensure_ascii=False))
        return
    unknown = sum(found.unknown.values())
    click.echo(f"perplexity {found.perplexity:.2f}, without the unknown words")
    if unknown and found.with_unknown:
        click.echo(f"perplexity {found.with_unknown:.2f}, with each of them as <unk>")
    click.echo(
        f"{found.sentences:,} sentences, {found.words:,} words, {unknown:,} unknown "
        f"({unknown / found.words:.2%})"
    )
    for word, count in islice(found.unknown.items(), _SHOWN_WORDS):
        click.echo(f"{count:6}  {word}")
