"""wfst-asr score"""

import json
from dataclasses import asdict

import click

from wfst_asr.corpus.error_rate import error_rate
from wfst_asr.corpus.transcripts import read_transcripts
from wfst_asr.errors import InputError, log


@click.command("score")
@click.argument("ref")
@click.argument("hyp")
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text")
def score_command(ref: str, hyp: str, form: str) -> None:
    """Count the word errors of HYP against REF.

    Each has lines of `id words`, `words (id)`, or the JSON that `decode` prints.
    """
    references, hypotheses = read_transcripts(ref), read_transcripts(hyp)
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
