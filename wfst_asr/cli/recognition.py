"""The options that set up a recognizer, for the commands that need one."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wfst_asr.acoustic.model import Model
from wfst_asr.cli import shared, unused
from wfst_asr.errors import InputError, find_name
from wfst_asr.frontend.front_end import NORMALISATIONS
from wfst_asr.grammar.formats.load import load_grammar
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.pipeline.passes import ADAPTATIONS, FAST_SPEECH
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.recognizer import Recognizer
from wfst_asr.util.default_data import BUILT_IN
from wfst_asr.util.encodings import text_encoding
from wfst_asr.util.hub import is_hub_name

if TYPE_CHECKING:
    from wfst_asr.speaker.store import SpeakerStore

group_option = click.option(
    "--group", metavar="NAME", help="In place of the store's current group."
)
model_options = shared.together(
    shared.pronouncing_options,
    click.option(
        "--normalisation", type=click.Choice(NORMALISATIONS), help="In place of the model's."
    ),
    click.option(
        "--skip-silence/--no-skip-silence", default=True, help="Leave long silences unsearched."
    ),
    click.option("--network", metavar="MODULE:FACTORY", help="Your own, if the model has one."),
    click.option(
        "--run-lengths", is_flag=True, help="Score tied mixtures from their encoded weights."
    ),
    click.option("--device", default="cpu", help="Where torch runs Gaussians or a hub model."),
    click.option(
        "--speaker", metavar="PROFILE", help="A file from adapt or, with --store, a name."
    ),
    click.option(
        "--store", metavar="DIR", help="A folder of speakers, whose current one is expected."
    ),
    group_option,
    shared.search_options,
)
pass_options = shared.together(
    click.option(
        "--adapt", type=click.Choice(ADAPTATIONS),
        help="Learn the voice: from all of a speaker's recordings, or from one result to the next.",
    ),
    click.option(
        "--fast-speech", type=click.Choice(list(FAST_SPEECH)),
        help="Slow fast speech down, and recognise it again.",
    ),
    click.option("--compensate-noise", is_flag=True, help="For a model trained on clean speech."),
)  # fmt: skip
endpoint_options = shared.together(
    click.option(
        "--detector", type=click.Choice(["energy", "gmm"]), default="energy", help="Of speech."
    ),
    click.option(
        "--endpoints", type=(float, float, float), metavar="S S S",
        help="Seconds of silence that end a sentence that cannot go on, one that can, and an "
        "incomplete one.",
    ),
)  # fmt: skip
grammar_options = shared.together(
    click.option(
        "--grammar",
        "grammars",
        multiple=True,
        metavar="FILE",
        help="A grammar, a folder of intents, or a compiled FST. May be repeated.",
    ),
    click.option(
        "--lm",
        multiple=True,
        metavar="FILE|en-us",
        help="An n-gram model, for dictation. Several are interpolated.",
    ),
    shared.lm_weights_option,
    click.option(
        "--boost", metavar="FILE", help="Words and phrases for dictation to hear readily."
    ),
    shared.rescore_options,
    click.option("--written", is_flag=True, help="Give dictation figures, capitals and stops."),
    click.option(
        "--machine",
        "machines",
        multiple=True,
        metavar="STAGE=FILE",
        help="Your own H, C or L, or a whole LG, CLG or HCLG. Several for a stage are composed.",
    ),
    shared.rule_option,
    shared.list_option,
    shared.context_option,
    shared.home_assistant_option,
    click.option(
        "--dictation",
        metavar="FILE",
        help="The n-gram model for free speech in a grammar.  [default: en-us]",
    ),
    click.option("--reject/--no-reject", default=True, help="Whether results may be rejected."),
    click.option("--precompose", is_flag=True, help="Build the whole network before searching."),
)


def open_store(folder: str, speaker: str | None, group: str | None) -> SpeakerStore:
    """Options choose the speaker and the group for this run alone."""
    from wfst_asr.speaker.store import SpeakerStore

    store = SpeakerStore(folder)
    same_group = group in (None, store.group)
    store.select(
        store.speaker if speaker is None and same_group else speaker or "", group, remember=False
    )
    return store


def make_recognizer(
    needs_grammar: bool = True,
    *,
    new_speaker: bool = False,
    store: str | None = None,
    group: str | None = None,
    ctc: str | None = None,
    ctc_blank: str | None = None,
    ctc_frame_step: float = 0.02,
    grammars: tuple[str, ...] = (),
    lm: tuple[str, ...] = (),
    lm_weights: str | None = None,
    rules: tuple[str, ...] = (),
    lists: tuple[str, ...] = (),
    context: Mapping[str, str] | None = None,
    machines: tuple[str, ...] = (),
    home_assistant: str | None = None,
    **options: Any,
) -> Recognizer:
    stages: dict[str, Any] = {}
    for stage, path in shared.pairs(machines):
        stages[stage] = path if stage == "G" else [*stages.get(stage, ()), path]
    options["machines"] = stages or None
    if (
        needs_grammar
        and not grammars
        and not (lm or home_assistant)
        and not {"G", "LG", "CLG", "HCLG"} & set(map(str.upper, stages))
    ):
        raise InputError("say what can be said: give --grammar FILE, or --lm en-us for dictation")
    if ctc is not None:
        is_column = ctc_blank and re.fullmatch(r"-?[0-9]{1,9}", ctc_blank)
        blank = int(is_column[0]) if is_column else ctc_blank
        options["model"] = Model.ctc(ctc, blank, ctc_frame_step, encoding=options.get("encoding"))
    if store is not None:
        name = options["speaker"]
        speakers = options["speaker"] = open_store(store, name, group)
        if name and speakers.get(name) is None and not (new_speaker or options.get("adapt")):
            raise speakers.unknown(name)
    elif group is not None:
        raise InputError("groups are kept in a store; give --store DIR")
    recognizer = Recognizer(**shared.given_options(options))
    with text_encoding(options.get("encoding")):
        ngrams = ngrams_of(lm, lm_weights)
        add_grammars(recognizer, grammars, ngrams, lists, rules, context, home_assistant)
    unused.check_model(recognizer.model)
    if grammars:
        unused.check_grammars(recognizer.grammars)
    return recognizer


def ngrams_of(lm: tuple[str, ...], weights: str | None) -> Grammar | None:
    if not lm:
        return None
    from wfst_asr.lm.language_model import load_language_model

    return load_language_model(lm, weights)


def add_grammars(
    recognizer: Recognizer,
    grammars: tuple[str, ...],
    lm: Grammar | None,
    lists: tuple[str, ...],
    rules: tuple[str, ...],
    context: Mapping[str, str] | None = None,
    home_assistant: str | None = None,
) -> None:
    """Loads the grammars and lists that the options name, and switches their rules.

    A server does this again when their files change.
    """
    sources: list[str | Grammar] = list(grammars)
    language = recognizer.pipeline.engine.language
    if home_assistant:
        from wfst_asr.grammar.formats.home_assistant import is_custom

        custom = list(filter(is_custom, grammars))
        sources = [source for source in grammars if source not in custom]
        sources.append(load_grammar(custom, context=context, home_assistant=home_assistant))
    if lm:
        sources.append(lm)
        recognizer.pipeline.warn_of_unused_words(lm)
    for grammar in sources:
        recognizer.add_grammar(load_grammar(grammar, context=context, language=language))
    for name, path in shared.pairs(lists):
        recognizer.set_list(name, Path(path))
    if rules:
        known = [(name, rule) for name, g in recognizer.grammars.items() for rule in g.rules]
        names = dict.fromkeys(rule for _, rule in known)
        wanted = {find_name(rule, names, "no grammar has the top-level rule") for rule in rules}
        for name, rule in known:
            (recognizer.enable if rule in wanted else recognizer.disable)(name, rule)


def make_pipeline(**options: Any) -> Pipeline:
    return make_recognizer(**options).pipeline


def with_absolute_paths(options: dict[str, Any]) -> dict[str, Any]:
    def absolute(text: str) -> str:
        is_name = text in BUILT_IN or text.startswith("builtin:") or is_hub_name(text)
        return text if is_name else str(Path(text).absolute())

    paths = (
        "model",
        "ctc",
        "boost",
        "rescore",
        "dictation",
        "lexicon",
        "letter_to_sound",
        "store" if options["store"] else "speaker",
    )
    single = {name: absolute(options[name]) for name in paths if options[name]}
    named = {
        key: tuple(f"{name}={absolute(path)}" for name, path in shared.pairs(options[key]))
        for key in ("lists", "machines")
    }
    listed = {key: tuple(map(absolute, options[key])) for key in ("grammars", "lm")}
    if options["lm_weights"] and Path(options["lm_weights"]).exists():
        single["lm_weights"] = absolute(options["lm_weights"])
    return options | single | named | listed
