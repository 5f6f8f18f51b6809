"""wfst-asr score and rescore"""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

from wfst_asr.corpus.error_rate import error_rate
from wfst_asr.corpus.transcripts import read_transcripts
from wfst_asr.errors import InputError, log
from wfst_asr.grammar.formats import load_grammar
from wfst_asr.search.lattice import Lattice


@click.command("score")
@click.argument("ref")
@click.argument("hyp")
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text")
def score_command(ref: str, hyp: str, form: str) -> None:
    """Count the word errors of HYP against REF.

    Each has lines of `id words`, `words (id)`, or the JSON that `decode` prints. If HYP is a
    folder of lattices, each counts as its sentence with the fewest errors: the oracle error rate.
    """
    references = _words(ref)
    if Path(hyp).is_dir():
        hypotheses = {
            name: lattice.oracle(references.get(name, ())).split()
            for name, lattice in _lattices(Path(hyp))
        }
    else:
        hypotheses = _words(hyp)
    if not any(references.values()):
        raise InputError(
            f"{ref}: there are no words; write a line of 'id words' for each recording"
        )
    if hypotheses and references.keys().isdisjoint(hypotheses):
        raise InputError(
            f"{hyp}: none of its ids is in {ref} ('{next(iter(hypotheses))}' against "
            f"'{next(iter(references))}'); begin each line with the recording's id"
        )
    if missing := sorted(references.keys() - hypotheses.keys()):
        log.warning(
            "%s lacks %d ids, such as '%s'; they count as empty", hyp, len(missing), missing[0]
        )
    if extra := sorted(hypotheses.keys() - references.keys()):
        log.warning("%s lacks %d ids, such as '%s'; they are left out", ref, len(extra), extra[0])
    rate = error_rate(references, hypotheses)
    record = {"wer": rate.wer, "ser": rate.ser, "errors": rate.errors, **asdict(rate)}
    click.echo(json.dumps(record) if form == "json" else rate)


@click.command("rescore")
@click.argument("lattices", type=Path)
@click.option("--old", required=True, metavar="FILE", help="The grammar or model that made them.")
@click.option("--new", required=True, metavar="FILE", help="The one to use in its place.")
@click.option("-o", "--output", type=Path, metavar="DIR", help="Write the new lattices here.")
def rescore_command(lattices: Path, old: str, new: str, output: Path | None) -> None:
    """Print the best sentence of each lattice in a folder under another grammar."""
    grammars = load_grammar(old), load_grammar(new)
    for name, lattice in _lattices(lattices):
        rescored = lattice.rescore(*grammars)
        if not (best := rescored.nbest()):
            log.warning("%s: none of its sentences is in both --old and --new", name)
        click.echo(" ".join([name, *(text for text, _ in best)]))
        if output:
            rescored.save(output / f"{name}.fst")


def _words(path: str) -> dict[str, list[str]]:
    return {name: words for name, (_, words) in read_transcripts(path).items()}


def _lattices(folder: Path) -> Iterator[tuple[str, Lattice]]:
    paths = sorted(folder.rglob("*.fst"))
    if not paths:
        raise InputError(f"{folder}: no lattices here; write them with decode --lattices")
    for path in paths:
        yield path.relative_to(folder).with_suffix("").as_posix(), Lattice.load(path)
