"""wfst-asr decode"""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import click

from wfst_asr.cli import shared
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.errors import log
from wfst_asr.files import write_atomically
from wfst_asr.frontend.cepstral import NORMALISATIONS
from wfst_asr.recognizer.batch import decode_recording, run_batch
from wfst_asr.recognizer.recognizer import Recognizer
from wfst_asr.search.decoder import MAX_NBEST
from wfst_asr.search.export import FORMATS
from wfst_asr.search.result import Result


@click.command("decode")
@click.argument("audio", nargs=-1, required=True)
@click.option("--grammar", required=True, metavar="FILE", help="A grammar, or a compiled FST.")
@shared.model_option
@shared.lexicon_option
@click.option("--format", "form", type=click.Choice(list(FORMATS)), default="text")
@click.option("--output-dir", type=Path, help="Write a file for each recording here.")
@click.option("--nbest", default=1, type=click.IntRange(1, MAX_NBEST), metavar="N",
              help="How many hypotheses to find.")  # fmt: skip
@click.option("--distinct", type=click.Choice(["words", "slots"]), default="words",
              help="What must differ between the hypotheses.")  # fmt: skip
@click.option("--reject/--no-reject", default=True, help="Whether results may be rejected.")
@shared.jobs_option
@shared.raw_rate_option
@click.option("--normalisation", type=click.Choice(NORMALISATIONS), help="In place of the model's.")
@click.option("--precompose", is_flag=True, help="Build the whole network before searching.")
@click.option("--device", default="cpu", help="Where torch scores the Gaussians.")
@shared.search_options
def decode_command(
    audio: tuple[str, ...],
    form: str,
    output_dir: Path | None,
    nbest: int,
    distinct: str,
    jobs: int,
    raw_rate: int | None,
    **options: Any,
) -> None:
    """Recognise speech.

    AUDIO is audio files, folders of them, Kaldi data directories, or .npy matrices of scores.
    """
    recordings = find_recordings(audio)
    recognizer = Recognizer(**shared.given_options(options))
    write, suffix = FORMATS[form]
    failures = 0
    outcomes = run_batch(
        partial(decode_recording, recognizer, raw_rate, nbest, distinct), recordings, jobs
    )
    for outcome in shared.with_progress(outcomes, len(recordings)):
        name, result = outcome.recording.id, outcome.result
        if result is None:
            log.error("%s", outcome.error)
            failures += 1
            continue
        if not result.complete:
            log.warning(
                "%s: no whole sentence of the grammar fits; if one was said, widen --beam", name
            )
        if output_dir:
            write_atomically(output_dir / (name.replace("/", "_") + suffix), write(name, result))
        else:
            click.echo(write(name, result), nl=False)
            if form == "text" and sys.stdout.isatty():
                _show_details(result)
    if failures:
        sys.exit(2 if failures == len(recordings) else 1)


def _show_details(result: Result) -> None:
    """For a person to read. A pipe gets the plain lines that `score` takes."""
    if not result.rejected:
        for word in result.words:
            click.secho(f"  {word.start:6.2f} {word.end:6.2f}  {word.word}", dim=True)
        for slot, value in result.slots.items():
            click.echo(f"  {click.style(slot, bold=True)} = {value}")
