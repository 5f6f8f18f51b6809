"""wfst-asr train, validate and features"""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from wfst_asr.cli import shared
from wfst_asr.cli.sections import Sectioned
from wfst_asr.errors import InputError, log
from wfst_asr.training.options import TrainingOptions, options_of

_corpus_options = shared.together(
    click.argument("data", nargs=-1, required=True),
    click.option(
        "--lexicon", required=True, metavar="FILE", help="A dictionary, en-us, or letters."
    ),
    click.option("--language", metavar="CODE", help="Of the speech, such as de."),
    shared.jobs_option,
    shared.allow_commands_option,
    click.option(
        "--skip-unusable",
        is_flag=True,
        help="Leave out, and name, recordings that cannot be read, are too short, have no "
        "transcript or have unknown words.",
    ),
)


def _flag(name: str, default: Any, about: str, choices: tuple[str, ...] = (), **_: Any) -> Any:
    if default is None:  # a switch that the data sets, unless the user does
        return click.option(f"--{name}/--no-{name}", default=None, help=about)
    kind = click.Choice(choices) if choices else type(default)
    return click.option(
        "--" + name.replace("_", "-"), default=default, type=kind, is_flag=default is False,
        show_default=bool(default), help=about,
    )  # fmt: skip


def _flags(names: Iterable[str]) -> str:
    return " ".join(names).replace("_", "-")


class _Sectioned(Sectioned):
    sections: Mapping[str, str] = {
        "The neural preset": _flags(options_of("neural")),
        "Gaussians": _flags(options_of("gaussian")),
        "Running": "work-dir scheduler allow-commands encoding",
    }


@click.command("train", cls=_Sectioned)
@_corpus_options
@click.option("-o", "--output", required=True, type=Path, help="The model file to write.")
@shared.together(*(_flag(o.name, o.default, **o.metadata) for o in fields(TrainingOptions)))
@click.option(
    "--work-dir", type=Path, help="Keep features and finished stages here, for other runs."
)
@shared.scheduler_option
def train_command(**arguments: Any) -> None:
    """Train an acoustic model. Run it again to go on after a stop.

    DATA is Kaldi data directories, Sphinx .fileids files, Common Voice releases or their .tsv
    files, or folders of audio with text files.
    """
    from wfst_asr.training.train import train

    log.info("Wrote %s: %s", arguments["output"], train(**arguments).model)


@click.command("validate")
@_corpus_options
def validate_command(
    data: tuple[str, ...],
    lexicon: str,
    language: str | None,
    jobs: int,
    allow_commands: bool,
    skip_unusable: bool,
) -> None:
    """Report all that would stop `train` from using DATA."""
    from wfst_asr.training.data import check_data
    from wfst_asr.util.parallel import Workers

    with Workers(jobs) as workers:
        found = check_data(data, lexicon, workers, allow_commands, skip_unusable, language or "")
    speakers = {recording.speaker for recording in found.recordings}
    click.echo(
        f"{len(found.recordings)} utterances, {len(speakers)} speakers, "
        f"{sum(found.seconds) / 60:.1f} minutes, {len(found.entries)} different words"
    )


@click.command("features")
@click.argument("audio", nargs=-1, required=True)
@click.option(
    "-o", "--output", required=True, type=Path, help="The .ark file; its .scp goes beside it."
)
@click.option("--scores", is_flag=True, help="Write the tied states' log-likelihoods instead.")
@shared.model_option
@shared.raw_rate_option
@shared.allow_commands_option
def features_command(
    audio: tuple[str, ...],
    output: Path,
    scores: bool,
    model: str,
    raw_rate: int | None,
    allow_commands: bool,
) -> None:
    """Write a model's features of AUDIO, or its scores, as a Kaldi archive."""
    from wfst_asr.corpus.archives import write_archive
    from wfst_asr.corpus.recordings import find_recordings
    from wfst_asr.recognizer import Recognizer
    from wfst_asr.tasks.batch import attempt

    if output.suffix != ".ark":
        raise InputError(f"{output}: the archive's name must end in .ark")
    recordings, recognizer = find_recordings(audio, allow_commands), Recognizer(model=model)
    compute = recognizer.scores if scores else recognizer.features
    outcomes = (attempt(lambda r: compute(r.read(raw_rate)), r) for r in recordings)
    batch = shared.ReportedBatch(outcomes, len(recordings))
    write_archive(output, batch)
    batch.exit()
