"""The options that set up a recognizer, for the commands that need one."""

from pathlib import Path
from typing import Any

import click

from wfst_asr.cli import shared
from wfst_asr.default_data import DEFAULT
from wfst_asr.errors import InputError, find_name
from wfst_asr.frontend.cepstral import NORMALISATIONS
from wfst_asr.grammar.language_model import load_language_model
from wfst_asr.recognizer.recognizer import Recognizer

model_options = shared.together(
    shared.pronouncing_options,
    click.option(
        "--normalisation", type=click.Choice(NORMALISATIONS), help="In place of the model's."
    ),
    click.option(
        "--skip-silence/--no-skip-silence", default=True, help="Leave long silences unsearched."
    ),
    click.option("--device", default="cpu", help="Where torch scores the Gaussians."),
    shared.search_options,
)
grammar_options = shared.together(
    click.option(
        "--grammar",
        "grammars",
        multiple=True,
        metavar="FILE",
        help="A grammar or a compiled FST. May be repeated.",
    ),
    click.option("--lm", metavar="FILE|en-us", help="An n-gram model, for dictation."),
    shared.rule_option,
    shared.list_option,
    click.option("--reject/--no-reject", default=True, help="Whether results may be rejected."),
    click.option("--precompose", is_flag=True, help="Build the whole network before searching."),
)


def make_recognizer(
    grammars: tuple[str, ...] = (),
    lm: str | None = None,
    rules: tuple[str, ...] = (),
    lists: tuple[str, ...] = (),
    **options: Any,
) -> Recognizer:
    if not grammars and lm is None:
        raise InputError("say what can be said: give --grammar FILE, or --lm en-us for dictation")
    recognizer = Recognizer(**shared.given_options(options))
    for grammar in (*grammars, *([load_language_model(lm)] if lm else [])):
        recognizer.add_grammar(grammar)
    for name, path in shared.pairs(lists):
        recognizer.set_list(name, Path(path))
    if rules:
        known = [(name, rule) for name, g in recognizer.grammars.items() for rule in g.rules]
        names = dict.fromkeys(rule for _, rule in known)
        wanted = {find_name(rule, names, "no grammar has the top-level rule") for rule in rules}
        for name, rule in known:
            (recognizer.enable if rule in wanted else recognizer.disable)(name, rule)
    return recognizer


def with_absolute_paths(options: dict[str, Any]) -> dict[str, Any]:
    def absolute(text: str) -> str:
        return text if text == DEFAULT else str(Path(text).absolute())

    single = {
        k: absolute(options[k]) for k in ("model", "lm", "lexicon", "letter_to_sound") if options[k]
    }
    lists = tuple(f"{name}={absolute(path)}" for name, path in shared.pairs(options["lists"]))
    return (
        options | single | {"grammars": tuple(map(absolute, options["grammars"])), "lists": lists}
    )
