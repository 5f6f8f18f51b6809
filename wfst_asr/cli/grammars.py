"""wfst-asr compile and wfst-asr parse"""

import json
import sys
from dataclasses import asdict
from pathlib import Path

import click

from wfst_asr.cli import shared
from wfst_asr.errors import log
from wfst_asr.files import write_atomically
from wfst_asr.fst.flat import describe
from wfst_asr.grammar.formats import load_grammar


@click.command("compile")
@click.argument("grammar")
@click.option("-o", "--output", required=True, type=Path, help="The FST file to write.")
@click.option("--depth", type=click.IntRange(0, 10_000), metavar="N",
              help="How deep self-embedding rules may nest.")  # fmt: skip
@click.option("--parts", type=Path, metavar="DIR", help="Also write C, L, L_disambig and G here.")
@shared.model_option
@shared.lexicon_option
def compile_command(
    grammar: str,
    output: Path,
    depth: int | None,
    parts: Path | None,
    model: str,
    lexicon: str | None,
) -> None:
    """Compile a grammar to an OpenFst file, and check that its words can be pronounced."""
    from wfst_asr.acoustic.model import Model

    compiled = load_grammar(grammar)
    fst = compiled.to_fst(depth)
    loaded = Model.load(model)
    loaded.pronouncer(lexicon).pronounce_all(compiled.words, compiled.places, compiled.source)
    if parts:
        from wfst_asr.recognizer.recognizer import Recognizer

        for name, part in Recognizer(fst, loaded, lexicon=lexicon).machines().items():
            write_atomically(parts / f"{name}.fst", part.write_to_string())
            log.info("%s: %s", parts / f"{name}.fst", describe(part))
    write_atomically(output, fst.write_to_string())
    log.info("%s: %s, %d words", output, describe(fst), len(compiled.words))


@click.command("parse")
@click.argument("grammar")
@click.argument("words", nargs=-1, required=True)
def parse_command(grammar: str, words: tuple[str, ...]) -> None:
    """Check typed WORDS against a grammar, and print their slots as JSON."""
    compiled, sentence = load_grammar(grammar), " ".join(words)
    parse = compiled.parse(sentence)
    if parse is None:
        log.info('%s does not accept "%s"', grammar, sentence)
        sys.exit(1)
    click.echo(json.dumps(asdict(parse), ensure_ascii=False))
