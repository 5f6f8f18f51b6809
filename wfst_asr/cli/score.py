"""wfst-asr score"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path

import click

from wfst_asr.corpus.transcripts import read_transcripts
from wfst_asr.errors import InputError, log
from wfst_asr.transcripts.error_rate import aligned, confusions, counted
from wfst_asr.transcripts.significance import compared, interval_of
from wfst_asr.transcripts.word_alignment import Pair

_WIDTH = 100


@click.command("score")
@click.argument("ref")
@click.argument("hyp")
@click.argument("hyp2", required=False)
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
@click.option("--characters", is_flag=True, help="Count characters, and not words.")
@click.option(
    "--speakers", metavar="FILE", help="Lines of `id speaker`. By default, utt2spk beside REF."
)
def score_command(
    ref: str,
    hyp: str,
    hyp2: str | None,
    form: str,
    errors: bool,
    most: int,
    characters: bool,
    speakers: str | None,
) -> None:
    """Count the word errors of HYP against REF, as NIST's sclite does, and compare it with HYP2.

    Each has lines of `id words`, `words (id)`, or the JSON that `decode` prints. If HYP is a
    folder of lattices, each counts as its sentence with the fewest errors: the oracle error rate.
    """
    references = read_words(ref)
    owners = _speakers(ref, speakers, references)
    systems = [
        aligned(references, _hypotheses(ref, references, path), characters)
        for path in filter(None, (hyp, hyp2))
    ]
    alignments, rates = systems[0], list(map(counted, systems))
    intervals = [interval_of(its, owners) for its in systems]
    comparison = compared(alignments, systems[1], owners) if hyp2 else None
    commonest = confusions(alignments).most_common(most)
    wrong = {
        k: pairs for k, pairs in alignments.items() if errors and any(a != b for a, b in pairs)
    }
    if form == "json":
        record, *others = (
            {"wer": r.wer, "ser": r.ser, "errors": r.errors, **asdict(r), "interval": interval}
            | ({"cer": r.wer} if characters else {})
            for r, interval in zip(rates, intervals, strict=True)
        )
        record |= {"second": others[0], "comparison": asdict(comparison)} if comparison else {}
        listed = [{"ref": said, "hyp": found, "count": n} for (said, found), n in commonest]
        click.echo(
            json.dumps(record | {"confusions": listed, "alignments": wrong}, ensure_ascii=False)
        )
        return
    drawn = f"{len(set(owners.values()))} speakers" if owners else f"{len(references)} sentences"
    for path, rate, (low, high) in zip((hyp, hyp2), rates, intervals, strict=False):
        text = f"{path}\n{rate}" if hyp2 else str(rate)
        if characters:
            text = text.replace("WER ", "CER ").replace(" words: ", " characters: ")
        click.echo(
            f"{text}\n95% interval {low:.2%} to {high:.2%}, over {drawn}" + "\n" * bool(hyp2)
        )
    if comparison:
        click.echo(
            f"The second less the first: {comparison.difference:+.2%}, 95% interval "
            f"{comparison.low:+.2%} to {comparison.high:+.2%}\nMatched pairs: p = "
            f"{comparison.p_value:.3g}, over {comparison.segments} segments"
        )
        return
    if commonest:
        click.echo("\nCommonest errors")
    for (said, found), count in commonest:
        click.echo(f"{count:6}  {said or '(inserted)'} -> {found or '(deleted)'}")
    for name, pairs in wrong.items():
        click.echo(f"\n{name}")
        for line in _columns(pairs):
            click.echo(line.rstrip())


def _hypotheses(ref: str, references: Mapping[str, list[str]], hyp: str) -> dict[str, list[str]]:
    if Path(hyp).is_dir():
        from wfst_asr.lattice.lattice import read_lattices

        hypotheses = {
            name: lattice.oracle(references.get(name, ())).split()
            for name, lattice in read_lattices(Path(hyp))
        }
    else:
        hypotheses = read_words(hyp)
    check_ids(ref, references, hyp, hypotheses)
    return hypotheses


def _speakers(ref: str, given: str | None, references: Mapping[str, object]) -> dict[str, str]:
    """Returns each id's speaker, or nothing if they are unknown or all the same."""
    path = Path(given or Path(ref).parent / "utt2spk")
    if not (given or path.is_file()):
        return {}
    listed = {name: " ".join(words) for name, words in read_words(str(path)).items()}
    if lacking := [name for name in references if not listed.get(name)]:
        if given:
            raise InputError(f"{given} has no speaker for '{lacking[0]}'; give a line for each id")
        return {}
    owners = {name: listed[name] for name in references}
    return owners if len(set(owners.values())) > 1 else {}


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
