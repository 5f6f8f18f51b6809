"""wfst-asr compile, parse, check and graph"""

import json
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from wfst_asr.cli import shared, unused
from wfst_asr.errors import InputError, UnknownWords, log
from wfst_asr.fst.flat import describe
from wfst_asr.grammar.formats.load import load_grammar
from wfst_asr.grammar.grammar import matcher_of
from wfst_asr.util.files import write_atomically

_depth_option = click.option(
    "--depth",
    type=click.IntRange(0, 10_000),
    metavar="N",
    help="How deep self-embedding rules may nest.",
)


@click.command("compile")
@click.argument("grammar")
@click.option("-o", "--output", required=True, type=Path, help="The FST file to write.")
@_depth_option
@shared.context_option
@shared.pronouncing_options
def compile_command(
    grammar: str,
    output: Path,
    depth: int | None,
    context: dict[str, str],
    model: str,
    **options: Any,
) -> None:
    """Compile a grammar or an n-gram model to an OpenFst file, and check its words."""
    from wfst_asr.acoustic.model import Model

    loaded = Model.load(model)
    language = loaded.grammar_language(options["language"])
    compiled = load_grammar(grammar, context=context, language=language)
    fst = compiled.to_fst(depth)
    try:
        loaded.pronouncer(**options).pronounce_grammar(compiled)
    except UnknownWords as error:
        if options["strict"]:
            raise
        log.warning("%s", error)  # G does not depend on the model, which may be another
    write_atomically(output, fst.write_to_string())
    log.info("%s: %s, %d words", output, describe(fst), len(compiled.words))


@click.command("parse")
@click.argument("grammar")
@click.argument("words", nargs=-1)
@shared.home_assistant_option
@shared.rule_option
@shared.list_option
@shared.context_option
@shared.language_option
def parse_command(
    grammar: str,
    words: tuple[str, ...],
    home_assistant: str | None,
    rules: tuple[str, ...],
    lists: tuple[str, ...],
    context: dict[str, str],
    language: str | None,
) -> None:
    """Check typed WORDS against a grammar, and print what they mean as JSON.

    With --home-assistant, GRAMMAR has your own sentences, and may be left out.
    """
    source: str | None = grammar
    if home_assistant and not (words and (os.path.exists(grammar) or grammar.endswith(".yaml"))):
        source, words, grammar = None, (grammar, *words), "Home Assistant"
    if not words:
        raise click.UsageError("Missing argument 'WORDS...'.")
    sentence, files = " ".join(words), {name: Path(path) for name, path in shared.pairs(lists)}
    sentence = os.fsencode(sentence).decode(errors="replace")  # UTF-8, whatever the locale
    compiled = load_grammar(
        source, context=context, language=language, home_assistant=home_assistant
    )
    matcher = matcher_of(compiled, rules or None, files)
    if (parse := matcher.parse(sentence)) is None:
        log.info('%s does not accept "%s": %s', grammar, sentence, matcher.why_not(sentence))
        sys.exit(1)
    record = {key: value for key, value in asdict(parse).items() if value or key != "response"}
    click.echo(json.dumps(record, ensure_ascii=False))


@click.command("check")
@click.argument("grammar")
@shared.rule_option
@shared.list_option
@shared.context_option
@click.option("--samples", default=10, type=click.IntRange(0), show_default=True, metavar="N",
              help="Sentences to print.")  # fmt: skip
@click.option("--sentences", default=1000, type=click.IntRange(1), show_default=True, metavar="N",
              help="Sentences to examine, at most.")  # fmt: skip
@shared.pronouncing_options
def check_command(
    grammar: str,
    rules: tuple[str, ...],
    lists: tuple[str, ...],
    context: dict[str, str],
    samples: int,
    sentences: int,
    model: str,
    **options: Any,
) -> None:
    """Report what may go wrong with a grammar, and print sample sentences.

    The exit status is 1 if a sentence has two meanings, a rule is unreachable or a tag fails.
    """
    from wfst_asr.acoustic.model import Model
    from wfst_asr.tasks.grammar_check import check_grammar

    files = {name: Path(path) for name, path in shared.pairs(lists)}
    language = (loaded := Model.load(model)).grammar_language(options["language"])
    compiled = load_grammar(grammar, context=context, language=language)
    matcher, pronouncer = matcher_of(compiled, rules or None, files), loaded.pronouncer(**options)
    report = check_grammar(compiled, matcher, pronouncer, sentences, samples)
    click.echo(report)
    sys.exit(int(report.has_faults))


@click.command("graph")
@click.argument("source", required=False, metavar="GRAMMAR")
@click.option("--grammar", "--lm", "named", hidden=True)
@click.option("-o", "--output", type=Path, help="An FST file to write, or a picture as for --draw.")
@click.option("--draw", "picture", type=Path, help="A .dot, .svg, .png or .pdf file to draw in.")
@click.option("--machine", metavar="NAME", help="G, L, L_disambig, C, H, LG, CLG or HCLG.  "
              "[default: HCLG to write, G to draw]")  # fmt: skip
@click.option("--minimise/--no-minimise", default=True, help="Determinise and minimise each step.")
@_depth_option
@shared.pronouncing_options
@shared.search_options
def graph_command(
    source: str | None,
    named: str | None,
    output: Path | None,
    picture: Path | None,
    machine: str | None,
    minimise: bool,
    depth: int | None,
    **options: Any,
) -> None:
    """Write a static HCLG for Kaldi's decoders, or write or draw any machine on the way."""
    from wfst_asr.acoustic.model import Model
    from wfst_asr.fst import drawing
    from wfst_asr.recognizer import Recognizer

    if not (source := source or named):
        raise InputError("name a grammar or an n-gram model")
    if output and output.suffix.lower() in drawing.SUFFIXES:
        unused.warn("picture", "-o names a picture too")
        output, picture = None, output
    options["model"] = model = Model.load(options["model"])
    grammar = load_grammar(source, language=model.grammar_language(options["language"]))
    grammar = grammar if depth is None else load_grammar(grammar.to_fst(depth))
    written, drawn = machine or "HCLG", machine or "G"
    names = [written] * bool(output or not picture) + [drawn] * bool(picture)
    unused.check_machines(names)
    if names == ["G"]:
        machines = {"G": grammar.to_fst()}
    else:
        machines = Recognizer(grammar, **shared.given_options(options)).machines(
            *names, minimise=minimise
        )
    if picture:
        drawing.draw(machines[drawn], picture)
    if output:
        write_atomically(output, machines[written].write_to_string())
        log.info("%s: %s", output, describe(machines[written]))
    elif not picture:
        log.warning("nothing is written; give -o FILE or --draw FILE")
