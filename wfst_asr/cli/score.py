"""wfst-asr score"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path

import click

from wfst_asr.corpus.transcripts import read_transcripts
from wfst_asr.errors import InputError, log
from wfst_asr.lattice.lattice import read_lattices
from wfst_asr.transcripts.error_rate import aligned, confusions, counted
from wfst_asr.transcripts.word_alignment import Pair

_WIDTH = 100


@click.command("score")
@click.argument("ref")
@click.argument("hyp")
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text")
@click.option("--errors/--no-errors", default=True, help="Show each wrong sentence, aligned.")
@click.option(
    "--confusions",
    "most",
    default=10,
    type=click.IntRange(0),
    metavar="N",
    help="Show this many of the commonest errors.",
)
def score_command(ref: str, hyp: str, form: str, errors: bool, most: int) -> None:
    """Count the word errors of HYP against REF, as NIST's sclite does.

    Each has lines of `id words`, `words (id)`, or the JSON that `decode` prints. If HYP is a
    folder of lattices, each counts as its sentence with the fewest errors: the oracle error rate.
    """
    references = read_words(ref)
    if Path(hyp).is_dir():
        hypotheses = {
            name: lattice.oracle(references.get(name, ())).split()
            for name, lattice in read_lattices(Path(hyp))
        }
    else:
        hypotheses = read_words(hyp)
    check_ids(ref, references, hyp, hypotheses)
    alignments = aligned(references, hypotheses)
    rate, commonest = counted(alignments), confusions(alignments).most_common(most)
    wrong = {
        k: pairs for k, pairs in alignments.items() if errors and any(a != b for a, b in pairs)
    }
    if form == "json":
        record = {"wer": rate.wer, "ser": rate.ser, "errors": rate.errors, **asdict(rate)}
        listed = [{"ref": said, "hyp": found, "count": n} for (said, found), n in commonest]
        click.echo(
            json.dumps(record | {"confusions": listed, "alignments": wrong}, ensure_ascii=False)
        )
        return
    click.echo(rate)
    if commonest:
        click.echo("\nCommonest errors")
    for (said, found), count in commonest:
        click.echo(f"{count:6}  {said or '(inserted)'} -> {found or '(deleted)'}")
    for name, pairs in wrong.items():
        click.echo(f"\n{name}")
        for line in _columns(pairs):
            click.echo(line.rstrip())


def _columns(pairs: list[Pair]) -> Iterator[str]:
    """Rows for the reference, the hypothesis and the kind of each error, wrapped."""
    rows = titles = ["REF", "HYP", "   "]
    for said, found in pairs:
        width = max(len(said or ""), len(found or ""))
        kind = "" if said == found else "S" if said and found else "D" if said else "I"
        if len(rows[0]) + width >= _WIDTH and rows is not titles:
            yield from rows
            rows = titles
        cells = said or "*" * width, found or "*" * width, kind
        rows = [f"{row} {cell:{width}}" for row, cell in zip(rows, cells, strict=True)]
    yield from rows


def read_words(path: str) -> dict[str, list[str]]:
    return {name: words for name, (_, words) in read_transcripts(path).items()}


def check_ids(
    ref: str, references: Mapping[str, list[str]], hyp: str, hypotheses: Mapping[str, object]
) -> None:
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
