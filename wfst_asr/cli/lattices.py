"""wfst-asr lattice, sweep and rescore"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from wfst_asr.cli import shared
from wfst_asr.cli.score import check_ids, read_words
from wfst_asr.errors import InputError, log
from wfst_asr.fst.flat import EPSILON
from wfst_asr.grammar.formats.load import load_grammar
from wfst_asr.lattice.confusion import Choice
from wfst_asr.lattice.lattice import Lattice, read_lattices, sweep_weights
from wfst_asr.search.export import as_field
from wfst_asr.util.files import write_atomically
from wfst_asr.util.runs import note_inputs

_PRINTED = ("text", "ctm", "json")
_WRITTEN = ("fst", "kaldi", "slf", "dot", "svg", "png", "pdf")
_WEIGHT_FACTORS = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.4, 1.6)

mbr_option = click.option(
    "--mbr", is_flag=True, help="Take the sentence with the fewest expected word errors."
)


@click.command("lattice")
@click.argument("lattices", type=Path)
@click.option("--language-weight", type=float, metavar="W", help="In place of 1 / acoustic scale.")
@click.option("--word-penalty", default=0.0, metavar="COST", help="Added for each word.")
@click.option("--prune", type=float, metavar="BEAM", help="Then keep what is this near the best.")
@mbr_option
@click.option("--format", "form", type=click.Choice([*_PRINTED, *_WRITTEN]), default="text")
@click.option("-o", "--output", type=Path, metavar="DIR", help="For the formats from fst on.")
def lattice_command(
    lattices: Path,
    language_weight: float | None,
    word_penalty: float,
    prune: float | None,
    mbr: bool,
    form: str,
    output: Path | None,
) -> None:
    """Print the best words of lattices, or convert or draw them.

    LATTICES is a folder that `decode --lattices` wrote, or one of its files. ctm has each word's
    posterior, and json the confusion network too. kaldi writes lat.txt and words.txt.
    """
    if form in _WRITTEN and (mbr or not output):
        raise InputError(f"--format {form} writes whole lattices; give -o DIR, and no --mbr")
    if form in _PRINTED and output:
        raise InputError(f"--format {form} is printed; with -o, use {', '.join(_WRITTEN)}")

    _note_lattices(lattices)

    def changed() -> Iterator[tuple[str, Lattice]]:
        for name, lattice in read_lattices(lattices):
            if not lattice.frame_step and (form == "ctm" or language_weight is not None):
                raise _too_old(lattices, name)
            lattice = lattice.reweight(language_weight, word_penalty)
            yield name, lattice if prune is None else lattice.prune(prune)

    if output is None:
        for name, lattice in changed():
            click.echo(_printed(name, lattice, form, mbr), nl=False)
    elif form == "kaldi":
        numbers = {EPSILON: 0}
        write_atomically(output / "lat.txt", "".join(x.to_kaldi(n, numbers) for n, x in changed()))
        lines = (f"{as_field(word)} {number}\n" for word, number in numbers.items())
        write_atomically(output / "words.txt", "".join(lines))
    else:
        for name, lattice in changed():
            path = output / f"{name}.{form}"
            if form == "slf":
                write_atomically(path, lattice.to_slf(name))
            else:
                (lattice.save if form == "fst" else lattice.draw)(path)


def _note_lattices(path: Path) -> None:
    """They are read one at a time, so an early output could replace a later input."""
    note_inputs(path.rglob("*.fst") if path.is_dir() else [path])


def _printed(name: str, lattice: Lattice, form: str, mbr: bool) -> str:
    def record(choice: Choice) -> dict[str, object]:
        return choice._asdict() | {"posterior": round(choice.posterior, 4)}

    words = lattice.best(mbr)
    text = " ".join(choice.word for choice in words)
    if form == "text":
        return f"{as_field(name)} {text}".rstrip() + "\n"
    if form == "ctm":
        return "".join(
            f"{as_field(name)} 1 {start:.2f} {end - start:.2f} {word} {posterior:.2f}\n"
            for word, start, end, posterior in words
        )
    slots = [list(map(record, slot)) for slot in lattice.confusion_network()]
    whole = {
        "id": name,
        "text": text,
        "words": list(map(record, words)),
        "confusion_network": slots,
    }
    return json.dumps(whole, ensure_ascii=False) + "\n"


def _numbers(_: click.Context, option: click.Parameter, text: str | None) -> list[float]:
    try:
        return [] if text is None else [float(number) for number in text.split(",")]
    except ValueError:
        raise click.BadParameter("give numbers with commas between them, such as 1,2.5") from None


@click.command("sweep")
@click.argument("ref")
@click.argument("lattices", type=Path)
@click.option("--language-weights", metavar="W,W,...", callback=_numbers,
              help="By default, from 0.6 to 1.6 times that of the search.")  # fmt: skip
@click.option("--word-penalties", default="-1,0,1", metavar="COST,...", callback=_numbers,
              show_default=True, help="Added for each word.")  # fmt: skip
@mbr_option
def sweep_command(
    ref: str, lattices: Path, language_weights: list[float], word_penalties: list[float], mbr: bool
) -> None:
    """Print the word error rate of lattices at other weights, without decoding again.

    REF is as for `score`. The last line has the options that make `decode` use the best weights.
    """
    references, found = read_words(ref), dict(read_lattices(lattices))
    check_ids(ref, references, str(lattices), found)
    if untimed := [name for name, lattice in found.items() if not lattice.frame_step]:
        raise _too_old(lattices, untimed[0])
    own = next(iter(found.values())).language_weight
    weights = language_weights or [round(own * factor, 4) for factor in _WEIGHT_FACTORS]
    rates = sweep_weights(references, found, weights, word_penalties, mbr)
    click.echo("weight \\ penalty" + "".join(f"{penalty:9g}" for penalty in word_penalties))
    for weight in weights:
        click.echo(
            f"{weight:16g}" + "".join(f"{rates[weight, p].wer:9.2%}" for p in word_penalties)
        )
    weight, penalty = min(rates, key=lambda at: (rates[at].errors, abs(at[0] - own), abs(at[1])))
    click.echo(
        f"best: WER {rates[weight, penalty].wer:.2%}, with --acoustic-scale {1 / weight:.4g} "
        f"and {penalty:+g} on --word-cost"
    )


def _too_old(lattices: Path, name: str) -> InputError:
    return InputError(
        f"{lattices}: '{name}' is of version 1, with no times and no separate costs; decode again"
    )


@click.command("rescore")
@click.argument("lattices", type=Path)
@click.option("--old", metavar="FILE", help="The grammar or n-gram model that made them.")
@click.option("--new", metavar="FILE", help="The one to use in its place.")
@shared.rescore_options
@click.option("-o", "--output", type=Path, metavar="DIR", help="Write the lattices of --new here.")
def rescore_command(
    lattices: Path, old: str | None, new: str | None, output: Path | None, **neural: Any
) -> None:
    """Print the best sentence of each lattice in a folder, under another grammar or model."""
    if bool(old) != bool(new) or not (new or neural["rescore"]):
        raise InputError("give --old FILE with --new FILE, or --rescore NAME, or all three")
    if output and not new:
        raise InputError("--rescore gives sentences and no lattices; leave out -o")
    _note_lattices(lattices)
    grammars = [load_grammar(source) for source in (old, new) if source]
    for name, lattice in read_lattices(lattices):
        rescored = lattice.rescore(*grammars) if grammars else lattice
        if not (best := rescored.nbest(**neural)) and grammars:
            log.warning("%s: none of its sentences is in both --old and --new", name)
        click.echo(" ".join([name, *(text for text, _ in best)]))
        if output:
            rescored.save(output / f"{name}.fst")
