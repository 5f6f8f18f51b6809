"""wfst-asr info and convert"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from wfst_asr.acoustic.model import Model, is_model
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.formats.load import load_grammar
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.speaker.profile import Profile
from wfst_asr.util.tensor_files import kind_of


@click.command("info")
@click.argument("source", required=False, metavar="[MODEL | GRAMMAR | PROFILE]")
@click.option("--model", default="en-us", hidden=True)
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text")
def info_command(source: str | None, model: str, form: str) -> None:
    """Describe a model (en-us by default), a grammar or a speaker's profile."""
    if source is None or is_model(source):
        facts = {"model": source or model, **_model_facts(Model.load(source or model))}
    elif kind_of(source) == "profile":
        profile = Profile.load(source)
        facts = {
            "profile": source,
            "model_fingerprint": profile.model,
            "methods": list(profile.methods),
            "seconds": profile.seconds,
        }
    else:
        facts = _grammar_facts(load_grammar(source))
    if form == "json":
        click.echo(json.dumps(facts, ensure_ascii=False))
        return
    for key, value in facts.items():
        shown = " ".join(value) if isinstance(value, list) else value
        click.echo(f"{key.replace('_', ' ') + ': ':18}{shown}")


def _model_facts(model: Model) -> dict[str, Any]:
    front_end = model.front_end
    return {
        "kind": model.kind,
        "language": model.language or None,
        "fingerprint": model.fingerprint,
        "sample_rate": front_end.sample_rate,
        "frame_step": front_end.frame_step,
        "features": front_end.dimension,
        "normalisation": None,
        "phones": list(model.hmms.phones.names),
        "hmms": len(model.hmms.phone),
        "tied_states": model.tied_states,
        "codebooks": 0,
        "streams": 0,
        "gaussians": 0,
        "words": len(model.dictionary),
        **front_end.facts(),
        **model.emissions.facts(),
    }


def _grammar_facts(grammar: Grammar) -> dict[str, Any]:
    stored = [machine for machine in grammar.machines.values() if isinstance(machine, FlatFst)]
    return {
        "grammar": grammar.name,
        "rules": grammar.rules,
        "slots": grammar.slots,
        "lists": grammar.lists,
        "words": len(grammar.words),
        "states": sum(len(machine.finals) for machine in stored),
        "arcs": sum(len(machine.arcs) for machine in stored),
    }


@click.command("convert")
@click.argument("model")
@click.option("-o", "--output", required=True, type=Path, help="The model file to write.")
@click.option("--lexicon", metavar="FILE", help="The dictionary to store in it.")
def convert_command(model: str, output: Path, lexicon: str | None) -> None:
    """Store a CMU Sphinx model and its dictionary as one model file."""
    loaded = Model.load(model)
    if lexicon:
        loaded = replace(loaded, dictionary=Dictionary.read(lexicon))
    loaded.save(output)
