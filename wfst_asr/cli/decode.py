"""wfst-asr decode and show"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from wfst_asr.cli import recognition, shared, unused
from wfst_asr.cli.output import Output
from wfst_asr.cli.sections import Sectioned
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.errors import InputError, log
from wfst_asr.search.export import FORMATS
from wfst_asr.search.result import Result
from wfst_asr.search.search import MAX_NBEST, Request
from wfst_asr.tasks.batch import decode_batch
from wfst_asr.util.encodings import named_encoding
from wfst_asr.util.parallel import PerProcess, Workers
from wfst_asr.util.runs import note_outputs


@click.command("decode", cls=Sectioned)
@click.argument("audio", nargs=-1, required=True)
@recognition.grammar_options
@click.option("--format", "form", type=click.Choice(list(FORMATS)), default="text")
@click.option("--output-dir", type=Path, help="Write a file for each recording here.")
@click.option("--nbest", default=1, type=click.IntRange(1, MAX_NBEST), metavar="N",
              help="How many hypotheses to find.")  # fmt: skip
@click.option("--distinct", type=click.Choice(["words", "slots", "meaning"]), default="words",
              help="What must differ between the hypotheses.")  # fmt: skip
@click.option("--lattices", type=Path, metavar="DIR", help="Write word lattices here, as ID.fst.")
@click.option(
    "--ctc", metavar="TOKENS", help="AUDIO is the output of a CTC model with this vocabulary."
)
@click.option(
    "--ctc-blank", "--blank", "ctc_blank", metavar="TOKEN|N|first|last",
    help="The blank or its column, if it is not found.",
)  # fmt: skip
@click.option("--ctc-frame-step", default=0.02, metavar="S", show_default=True, help="Of its rows.")
@shared.jobs_option
@shared.scheduler_option
@shared.allow_commands_option
@shared.raw_rate_option
@recognition.pass_options
@recognition.model_options
def decode_command(
    audio: tuple[str, ...],
    form: str,
    output_dir: Path | None,
    nbest: int,
    distinct: str,
    lattices: Path | None,
    jobs: int,
    scheduler: str | None,
    allow_commands: bool,
    raw_rate: int | None,
    **options: Any,
) -> None:
    """Recognise speech.

    AUDIO is audio files, folders of them, Kaldi data directories, Sphinx .fileids files, or
    matrices of features or scores (.ark, .scp, .npy). A - is a file on standard input.
    """
    request = Request(nbest, distinct, lattices is not None)
    recordings = find_recordings(audio, allow_commands)
    if options["adapt"] == "online" and (jobs > 1 or scheduler):
        raise InputError("--adapt online learns from one result for the next; use it with one job")
    if scheduler and audio == ("-",):
        raise InputError("a cluster cannot read standard input; name a file")
    if scheduler:  # its workers have other working directories
        recordings = [replace(r, path=r.path.absolute()) for r in recordings]
        options = recognition.with_absolute_paths(options) | {"encoding": named_encoding()}
    pipeline = PerProcess(partial(recognition.make_pipeline, **options))
    output = Output(form, output_dir, recordings)
    if lattices:
        note_outputs(lattices / f"{recording.id}.fst" for recording in output.recordings)
    unused.check_recordings(recordings)
    with Workers(min(jobs, len(recordings)), scheduler) as workers:
        outcomes = decode_batch(pipeline, output.recordings, workers, raw_rate, request)
        batch = shared.ReportedBatch(outcomes, len(recordings))
        for recording, result in batch.with_recordings():
            name = recording.id
            if not result.complete:
                log.warning(
                    "%s: no whole sentence of the grammar fits; if one was said, widen --beam", name
                )
            elif result.rejected and form != "json":
                log.warning(
                    "%s: rejected '%s' (confidence %.2f, %s); --no-reject keeps it",
                    name,
                    result.text,
                    result.confidence,
                    " ".join(filter(None, (result.reason, result.unsure_slot))),
                )
            if lattices and result.lattice:
                result.lattice.save(lattices / f"{name}.fst")
            output.write(recording, result)
            if form == "text" and not output_dir and sys.stdout.isatty():
                _show_details(result)
    batch.exit()


@click.command("show", cls=Sectioned)
@click.argument("audio")
@click.option("-o", "--output", required=True, type=Path, help="A .png, .svg or .pdf file.")
@recognition.grammar_options
@shared.raw_rate_option
@recognition.model_options
def show_command(audio: str, output: Path, raw_rate: int | None, **options: Any) -> None:
    """Draw a recording's spectrogram, words, phones, confidences and active tokens."""
    result = recognition.make_recognizer(**options).show(audio, output, raw_rate)
    click.echo(FORMATS["text"][0](Path(audio).stem, result), nl=False)


def _show_details(result: Result) -> None:
    """For a person to read. A pipe gets the plain lines that `score` takes."""
    if not result.rejected:
        for word in result.words:
            click.secho(f"  {word.start:6.2f} {word.end:6.2f}  {word.word}", dim=True)
        if result.intent:
            click.secho(f"  {result.intent}", bold=True)
        values = result.meaning if isinstance(result.meaning, dict) else {"meaning": result.meaning}
        for slot, value in values.items():
            click.echo(f"  {click.style(slot, bold=True)} = {value}")
