"""wfst-asr spot and threshold"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click

from wfst_asr.cli import recognition, shared
from wfst_asr.cli.sections import Sectioned
from wfst_asr.corpus.error_rate import folded_words
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import Problems, log
from wfst_asr.files import bare
from wfst_asr.parallel import PerProcess, Workers
from wfst_asr.recognizer import Recognizer
from wfst_asr.search.options import SPOTTING_THRESHOLD
from wfst_asr.search.result import Hit
from wfst_asr.search.threshold import choose_threshold, trade_off
from wfst_asr.tasks.batch import attempt, decode_batch


@click.command("spot", cls=Sectioned)
@click.argument("audio", nargs=-1, required=True)
@click.option(
    "--phrase", "phrases", multiple=True, required=True, metavar="TEXT", help="May be repeated."
)
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text")
@shared.jobs_option
@shared.raw_rate_option
@recognition.model_options
def spot_command(
    audio: tuple[str, ...],
    phrases: tuple[str, ...],
    form: str,
    jobs: int,
    raw_rate: int | None,
    threshold: float | None,
    **options: Any,
) -> None:
    """Find where phrases are said in any speech. --threshold is the least confidence of a hit."""
    recordings = find_recordings(audio)
    recognizer = PerProcess(partial(recognition.make_recognizer, False, **options))
    recognizer.get().spot(
        [], 16000, phrases=phrases
    )  # reports bad phrases once, and not for each file
    work = partial(
        _spot, recognizer, phrases, raw_rate, SPOTTING_THRESHOLD if threshold is None else threshold
    )
    with Workers(min(jobs, len(recordings))) as workers:
        batch = shared.Batch(workers.map(partial(attempt, work), recordings), len(recordings))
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
    phrases: tuple[str, ...],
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
