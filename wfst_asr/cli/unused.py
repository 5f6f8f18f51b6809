"""Warnings about options that a command accepts, but does not use as they are combined.

Options are named here as the commands' functions name them, with spaces between the names.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from wfst_asr.errors import log
from wfst_asr.grammar.markers import UNKNOWN

if TYPE_CHECKING:
    from wfst_asr.acoustic.model import Model
    from wfst_asr.corpus.recording import Recording
    from wfst_asr.grammar.grammar import Grammar

ARGUMENTS = "wfst_asr.arguments"  # the key of the command's arguments in the context's `meta`
_WARNED = "wfst_asr.warned"

GRAMMAR = "grammars lm lm_weights boost rescore written rules lists context dictation precompose"
_LEXICON = "model lexicon strict letter_to_sound word_cost silence_cost noise_cost"
_SEARCH = (
    "beam nbest_beam lattice_beam max_active look_ahead rich_margin short_variance duration_weight "
    "threshold rejection_beam confidence_penalty garbage_rank wildcard_cost cache_mb "
    "insertion_penalty durations token_beam spelling_cost"
)
_NOT_INTENTS = (".gram", ".jsgf", ".grxml", ".xml", ".abnf", ".fst", ".ini", ".txt", ".arpa")
_PAIRS = ("lists", "context", "insertion_penalty", "durations")

Unused = Iterator[tuple[str, str]]  # names of options, and why they have no effect


def warn(names: str, reason: str) -> None:
    """Warns, once for each, of those of these options that the user has typed."""
    if (ctx := click.get_current_context(silent=True)) is None or ARGUMENTS not in ctx.meta:
        return
    warned = ctx.meta.setdefault(_WARNED, set())
    for option in ctx.command.params:
        name = option.name or ""
        is_typed = ctx.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if is_typed and name in names.split() and name not in warned:
            warned.add(name)
            log.warning("%s has no effect, since %s", _flag(ctx, option), reason)


def check_options(ctx: click.Context) -> None:
    """Warns of all that the command line alone shows."""
    _check_repeats(ctx)
    command = ctx.command.name or ""
    for names, reason in (*_of_command(command, ctx.params), *_of_any(command, ctx.params)):
        warn(names, reason)


def check_model(model: Model) -> None:
    """Warns of the options that are for other kinds of model."""
    if model.kind in ("neural", "ctc"):
        warn("run_lengths short_variance", "the model has no Gaussians")
    if model.kind != "ctc":
        warn("token_beam spelling_cost", "the model is not a CTC model")
    if not hasattr(model.emissions, "architecture"):
        warn("network", "the model has no network of your own")
        if model.kind in ("neural", "ctc") and "network" not in model.front_end.facts():
            warn("device", "torch does not score this model")


def check_recordings(recordings: Sequence[Recording]) -> None:
    """Warns of the options that are for other kinds of recording."""
    if all(r.offset is not None for r in recordings):
        warn("raw_rate fast_speech compensate_noise", "the input is matrices, and not audio")
    if not any(r.command or _may_be_raw(r.path) for r in recordings):
        warn("raw_rate", "no file is .raw or .pcm, and the others state their own rate")


def check_grammars(grammars: Mapping[str, Grammar]) -> None:
    """Warns of the options that are for other kinds of grammar."""
    if not any(grammar.has_dictation for grammar in grammars.values()):
        warn("dictation", "no grammar has free speech in it")
        if not any(UNKNOWN in grammar.lists for grammar in grammars.values()):
            warn("boost", "it acts on n-gram models and free speech, and there is neither")
    if not all(UNKNOWN in grammar.lists for grammar in grammars.values()):
        warn("rescore", "it acts only where all that is listened for is n-gram models")
    if not any(UNKNOWN in grammar.lists for grammar in grammars.values()):
        warn("written", "it acts on dictation, and not on a grammar's sentences")


def check_machines(names: Sequence[str]) -> None:
    """Warns of the options of `graph` that only other machines than these depend on."""
    made = {name.upper() for name in names}
    if made == {"G"}:
        warn(_LEXICON, "G does not depend on the model or the lexicon")
    if "HCLG" not in made:
        warn("acoustic_scale", "only HCLG has the HMMs' transitions")
    if not made & {"LG", "CLG", "HCLG"}:
        warn("minimise", "only LG, CLG and HCLG are minimised")


def _of_command(command: str, values: Mapping[str, Any]) -> Unused:
    match command:
        case "decode":
            if values["ctc"] is None:
                yield "ctc_blank ctc_frame_step", "there is no --ctc"
            else:
                yield "model skip_silence", "--ctc takes scores from your own model"
            if values["form"] not in ("text", "json"):
                yield "nbest distinct", f"--format {values['form']} shows one hypothesis"
        case "listen":
            if values["form"] != "json":
                yield "events nbest", "only --format json shows more than the best words"
            if values["source"]:
                yield "microphone", "the audio comes from a file or a pipe"
        case "align":
            yield "beam max_active garbage_rank cache_mb wildcard_cost", "align sets its own"
            yield "threshold", "align rejects nothing"
        case "spot":
            yield "wildcard_cost", "spot sets its own"
        case "threshold":
            yield "threshold reject", "this command measures all results to choose a threshold"
        case "serve":
            if not values["wyoming"]:
                yield "wyoming_port phrases wake_threshold", "Wyoming is off"
            if not values["phrases"]:
                yield "wake_threshold", "there is no --phrase"
        case "graph":
            yield _SEARCH, "it belongs to the search, and not to the machines"
            if values["source"]:
                yield "named", f"{values['source']} is the grammar"
        case "info" if values["source"]:
            yield "model", f"{values['source']} is described"
        case "adapt" if not values["grammars"] and not values["lm"]:
            yield f"{GRAMMAR} reject", "there is no --grammar or --lm"


def _of_any(command: str, values: Mapping[str, Any]) -> Unused:
    if command != "serve":  # whose clients ask for hypotheses, and send grammars
        if values.get("nbest", 1) == 1:
            yield "distinct nbest_beam", "only one hypothesis is sought"
        if values.get("grammars") == () and not values.get("home_assistant"):
            yield "context dictation", "there is no --grammar"
            if values["lm"] and command != "adapt":
                yield "threshold", "the results of an n-gram model are not held to a threshold"
    if values.get("lm") == () and command not in ("ngram", "perplexity"):
        yield "lm_weights", "there is no --lm"
    if any("L" in str(given).partition("=")[0].upper() for given in values.get("machines") or ()):
        yield "word_cost silence_cost noise_cost", "your own L has its own weights"
    if not values.get("rescore"):
        yield "rescore_weight", "there is no --rescore"
    if not (values.get("lattices") or values.get("rescore")):
        yield "lattice_beam", "no lattices are written"
    if values.get("reject") is False and command != "adapt":
        yield "threshold", "--no-reject keeps every result"
    if values.get("scheduler") and command == "decode":
        yield "jobs", "the cluster's workers do the work"
    if command == "listen" and not values["wake"]:
        yield "wake_threshold follow_up", "there is no --wake"
    if command in ("show", "verify") and not _may_be_raw(values["audio"]):
        yield "raw_rate", "the file states its own rate"
    if command in ("listen", "serve", "spot", "align"):
        yield "skip_silence", f"{command} has no pass that looks for long silences"
    grammars = [values["grammar"]] if "grammar" in values else values.get("grammars", ())
    are_others = all(Path(grammar).suffix.lower() in _NOT_INTENTS for grammar in grammars)
    if are_others and not values.get("home_assistant"):
        yield "context", "no grammar is a file of Home Assistant's intents"


def _may_be_raw(path: str | Path) -> bool:
    from wfst_asr.audio.raw import COMPANDED_SUFFIXES

    return Path(path).suffix.lower() in ("", ".raw", ".pcm", *COMPANDED_SUFFIXES)


def _check_repeats(ctx: click.Context) -> None:
    """Click keeps the last value of an option that takes one, as a mapping does for a name."""
    given, _, order = ctx.command.make_parser(ctx).parse_args(list(ctx.meta.get(ARGUMENTS, ())))
    for option, count in Counter(order).items():
        if count < 2 or not isinstance(option, click.Option):
            continue
        flag = _flag(ctx, option)
        if option.name in _PAIRS:
            names = Counter(pair.partition("=")[0] for pair in given[option.name])
            for name in (name for name, times in names.items() if times > 1):
                log.warning("%s %s is given more than once; only the last is used", flag, name)
        elif not option.multiple and (option.secondary_opts or not option.is_flag):
            log.warning("%s is given more than once; only the last is used", flag)


def _flag(ctx: click.Context, option: click.Parameter) -> str:
    """Returns the option as the user spelt it."""
    flags = (*option.opts, *option.secondary_opts)
    typed = (argument.partition("=")[0] for argument in ctx.meta.get(ARGUMENTS, ()))
    return next((flag for flag in typed if flag in flags), flags[0])
