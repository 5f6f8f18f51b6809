"""wfst-asr spot and threshold"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click

from wfst_asr.cli import recognition, shared, unused
from wfst_asr.cli.sections import Sectioned
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import InputError, Problems, log
from wfst_asr.recognizer import Recognizer
from wfst_asr.search.options import SPOTTING_THRESHOLD
from wfst_asr.search.result import Hit
from wfst_asr.search.threshold import choose_threshold, trade_off
from wfst_asr.tasks.batch import attempt, decode_batch
from wfst_asr.tasks.phrase_lists import read_phrases
from wfst_asr.transcripts.error_rate import folded_words
from wfst_asr.util.files import bare
from wfst_asr.util.parallel import PerProcess, Workers


@click.command("spot", cls=Sectioned)
@click.argument("audio", nargs=-1, required=True)
@click.option("--phrase", "phrases", multiple=True, metavar="TEXT", help="May be repeated.")
@click.option(
    "--phrases", "phrase_files", multiple=True, type=Path, metavar="FILE",
    help="A phrase on each line, perhaps with its own threshold: smart mirror /0.6/. A "
    "PocketSphinx keyword list is read too, but its thresholds (/1e-20/) are not confidences, "
    "so --threshold takes their place.",
)  # fmt: skip
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text")
@shared.jobs_option
@shared.raw_rate_option
@recognition.model_options
def spot_command(
    audio: tuple[str, ...],
    phrases: tuple[str, ...],
    phrase_files: tuple[Path, ...],
    form: str,
    jobs: int,
    raw_rate: int | None,
    threshold: float | None,
    **options: Any,
) -> None:
    """Find where phrases are said in any speech. --threshold is the least confidence of a hit."""
    if not phrases and not phrase_files:
        raise InputError("say what to find: give --phrase TEXT or --phrases FILE")
    wanted: dict[str, float | None] = dict.fromkeys(phrases)
    for path in phrase_files:
        for phrase, own in read_phrases(path).items():
            if own is not None and wanted.get(phrase) not in (None, own):
                raise InputError(f"{path}: an earlier file gives '{phrase}' another threshold")
            wanted[phrase] = wanted.get(phrase) if own is None else own
    if None not in wanted.values():
        unused.warn("threshold", "every phrase has a threshold of its own")
    unused.check_recordings(recordings := find_recordings(audio))
    recognizer = PerProcess(partial(recognition.make_recognizer, False, **options))
    recognizer.get().spot([], 16000, phrases=wanted)  # reports bad phrases once, not for each file
    common = SPOTTING_THRESHOLD if threshold is None else threshold
    work = partial(_spot, recognizer, wanted, raw_rate, common)
    with Workers(min(jobs, len(recordings))) as workers:
        batch = shared.ReportedBatch(
            workers.map(partial(attempt, work), recordings), len(recordings)
        )
        for name, hits in batch:
            if form == "json":
                click.echo(
                    json.dumps({"id": name, "hits": list(map(asdict, hits))}, ensure_ascii=False)
                )
            for hit in hits if form == "text" else []:
                click.echo(
                    f"{name} {hit.start:.2f} {hit.end:.2f} {hit.confidence:.2f} {hit.phrase}"
                )
    batch.exit()


def _spot(
    recognizer: PerProcess[Recognizer],
    phrases: Mapping[str, float | None],
    raw_rate: int | None,
    threshold: float,
    recording: Recording,
) -> list[Hit]:
    audio = recording.source(raw_rate)
    return recognizer.get().spot(audio, raw_rate, phrases=phrases, threshold=threshold)


@click.command("threshold", cls=Sectioned)
@click.argument("data", nargs=-1)
@click.option(
    "--inside", multiple=True, metavar="AUDIO", help="Recordings that should be accepted."
)
@click.option(
    "--outside", multiple=True, metavar="AUDIO", help="Recordings that should be rejected."
)
@click.option(
    "--false-rejections",
    type=click.FloatRange(0, 1),
    metavar="SHARE",
    help="The share of right results to give up; by default, as many as wrong ones pass.",
)
@click.option("--plot", type=Path, metavar="FILE", help="Draw the DET curve here.")
@recognition.grammar_options
@shared.jobs_option
@recognition.model_options
def threshold_command(
    data: tuple[str, ...],
    inside: tuple[str, ...],
    outside: tuple[str, ...],
    false_rejections: float | None,
    plot: Path | None,
    jobs: int,
    **options: Any,
) -> None:
    """Choose the value for --threshold from labelled audio, and print it as JSON.

    DATA has transcripts, as for `train`: a result should be accepted if it equals its own.
    """
    problems = Problems()
    groups = [
        find_recordings(data, problems=problems),
        find_recordings(inside),
        find_recordings(outside),
    ]
    problems.raise_any()
    pipeline = PerProcess(partial(recognition.make_pipeline, **options))
    right: list[float] = []
    wrong: list[float] = []
    with Workers(jobs) as workers:
        for recordings, verdict in zip(groups, (None, True, False), strict=True):
            for outcome in decode_batch(pipeline, recordings, workers):
                if outcome.result is None:
                    log.warning("%s", outcome.error)
                    continue
                same = _plain(outcome.result.text) == _plain(outcome.recording.words or ())
                (right if (same if verdict is None else verdict) else wrong).append(
                    outcome.result.confidence
                )
    chosen = choose_threshold(right, wrong, false_rejections)
    click.echo(json.dumps({**asdict(chosen), "right": len(right), "wrong": len(wrong)}))
    if plot:
        from wfst_asr.search.plots import det_curve

        det_curve(trade_off(right, wrong), chosen, plot)


def _plain(text: str | Sequence[str]) -> list[str]:
    return [bare(word) for word in folded_words(text) if bare(word)]
