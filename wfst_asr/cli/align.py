"""wfst-asr align"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from wfst_asr.audio.audio import AUDIO_SUFFIXES
from wfst_asr.cli import recognition, shared, unused
from wfst_asr.cli.output import Output
from wfst_asr.cli.sections import Sectioned
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import InputError, Problems, log
from wfst_asr.search.export import FORMATS
from wfst_asr.tasks.batch import attempt
from wfst_asr.tasks.corpus_alignment import CorpusReport, align_recording
from wfst_asr.util.parallel import PerProcess, Workers


@click.command("align", cls=Sectioned)
@click.argument("sources", nargs=-1, required=True, type=Path, metavar="AUDIO TRANSCRIPT | DATA...")
@click.option(
    "--format", "form", type=click.Choice(list(FORMATS)),
    help="[default: json, or for DATA with --output-dir, textgrid]",
)  # fmt: skip
@click.option("--output-dir", type=Path, help="Write a file for each recording here.")
@shared.jobs_option
@shared.allow_commands_option
@shared.raw_rate_option
@recognition.model_options
def align_command(
    sources: tuple[Path, ...],
    form: str | None,
    output_dir: Path | None,
    jobs: int,
    allow_commands: bool,
    raw_rate: int | None,
    **options: Any,
) -> None:
    """Find the times of the words, phones and states of transcripts.

    TRANSCRIPT is text, SRT, WebVTT, a TextGrid or a .lab file. DATA is Kaldi data directories,
    Sphinx .fileids files, or audio files and folders with a transcript beside each recording.
    """
    if len(sources) == 2 and not any(map(Path.is_dir, sources)) and not _is_data(sources[1]):
        recording = Recording("stdin" if str(sources[0]) == "-" else sources[0].stem, sources[0])
        output = Output(form or "json", output_dir, [replace(recording, transcript=sources[1])])
        unused.warn("jobs", "there is one recording")
        unused.check_recordings([recording])
        recognizer = recognition.make_recognizer(False, **options)
        result = recognizer.align(sources[0], sources[1], raw_rate)
        for mismatch in result.mismatches or []:
            what = f"{mismatch.kind}: {mismatch.text}".removesuffix(": ")
            log.warning("%s at %.2f s: %s", sources[0], mismatch.start, what)
        output.write(recording, result)
        return

    problems = Problems()
    found = find_recordings(sources, allow_commands, problems, timed=True)
    usable = [
        recording
        for recording in found
        if (recording.transcript or recording.words is not None)
        and (allow_commands or not recording.command)
    ]
    if not usable:
        problems.raise_any()
        raise InputError("there are no recordings to align; check the path")
    output = Output(form or ("textgrid" if output_dir else "json"), output_dir, usable)
    unused.check_recordings(usable)
    pipeline = PerProcess(partial(recognition.make_pipeline, needs_grammar=False, **options))
    pipeline.get().front_end.prepare()
    for line in problems.lines:
        log.error("%s", line)
    report = CorpusReport(len(found))
    work = partial(attempt, partial(align_recording, pipeline, raw_rate))
    with Workers(min(jobs, len(usable))) as workers:
        batch = shared.ReportedBatch(workers.map(work, output.recordings), len(usable))
        for recording, alignment in batch.with_recordings():
            output.write(recording, alignment.result)
            report.add(recording.id, alignment)
    kept = set(map(id, usable))
    report.failed = [recording.id for recording in found if id(recording) not in kept]
    report.failed += batch.failed
    log.info("%s", "\n".join(report.lines()))
    raise SystemExit(1 if report.failed or problems.lines else 0)


def _is_data(path: Path) -> bool:
    return path.suffix.lower() in (*AUDIO_SUFFIXES, ".raw", ".pcm", ".fileids")
