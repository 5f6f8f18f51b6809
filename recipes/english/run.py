"""python -m recipes.english --corpus DIR --out DIR"""

from pathlib import Path
from typing import Any

import click

import wfst_asr
from recipes.common import corpora
from recipes.common.experiment import write_data
from recipes.common.harness import Report, corpora_folder, recipe
from recipes.common.stages import Stages, stage_options
from recipes.english import labelling, scoring, sources, splicing, strings
from recipes.english.tuning import tuned


@recipe
@stage_options
@click.option("--tests", type=Path, help="The corpora to measure on, as for the other recipes.")
@click.option("--init", default="en-us", show_default=True, help="en-neural goes on from that.")
@click.option("--epochs", default=30, show_default=True)
@click.option("--minutes", default=0.0, help="Fit the steps into this time.")
@click.option("--learning-rate", default=0.0)
@click.option("--width", default=wfst_asr.TrainingOptions.width, show_default=True)
@click.option("--blocks", default=wfst_asr.TrainingOptions.blocks, show_default=True)
@click.option("--add-blocks", default=0, help="To the model of --init.")
@click.option("--encoder", default="", help="A Whisper model to train a head on, as for en-large.")
@click.option("--rank", default=0, help="Of the changes to the encoder.")
@click.option("--label", is_flag=True, help="Also train on Common Voice that en-large labels.")
@click.option("--synthesise", is_flag=True, help="Also train on synthesised digits and letters.")
@click.option(
    "--splice", is_flag=True, help="Also train on digits and letters cut from the corpus."
)
@click.option("--teacher", default="", help="A stronger model to learn from, such as en-large.")
@click.option("--blend", is_flag=True, help="Average with --init, and so take its profiles too.")
@click.option("--device", default="cpu", show_default=True)
@click.option("--jobs", default=1, show_default=True)
def main(
    corpus: Path | None,
    out: Path,
    start: str,
    stop: str,
    tests: Path | None,
    label: bool,
    synthesise: bool,
    splice: bool,
    blend: bool,
    **options: Any,
) -> None:
    """Train a model on the corpora below --corpus. The same command goes on after a stop."""
    if corpus is None:
        raise wfst_asr.InputError("give --corpus, a folder with the corpora of docs/en-neural.md")
    is_new = options["add_blocks"] or options["encoder"] or options["rank"]
    if blend and (
        is_new or wfst_asr.Model.load(options["init"]).emissions.stored_as != "streaming"
    ):
        raise wfst_asr.InputError("--blend needs --init en-neural or its like, with no new layers")
    tests = corpora_folder(tests, *scoring.CORPORA)
    stages, data, model = Stages(out, start, stop), out / "data", out / "tuned.model"
    trained = out / "trained.model"
    training, test = sources.speech(corpus)
    if splice:
        training += splicing.spliced(training, out / "spliced", options["jobs"])
    if label:
        clips = sources.unlisted(corpus)
        heard = labelling.label([clip.path for clip in clips], out / "labels", options["jobs"])
        training += sources.model_labelled(clips, heard, test)
    if synthesise:
        training += strings.synthesised(out / "strings")
    parts = {
        "train": training,
        "common-voice": test,
        "noise": sources.noises(corpus, corpora.others(tests, "noises")),
        "rooms": sources.rooms(corpus),
    }

    def prepare() -> None:
        for name, recordings in parts.items():
            write_data(data / name, recordings)

    def train() -> list[dict[str, Any]]:
        return wfst_asr.train(
            data / "train", "en-us", trained, work_dir=out / "work", plot=out / "curves.png",
            noise=data / "noise" if parts["noise"] else "",
            rooms=data / "rooms" if parts["rooms"] else "", **options,
        ).history  # fmt: skip

    def tune() -> None:
        start = wfst_asr.Model.load(options["init"]) if blend else None
        tuned(wfst_asr.Model.load(trained), tests, start).save(model)

    stages.run("prepare", parts, prepare, [data / name for name in parts])
    stages.run("train", sorted(options.items()), train, [trained])
    stages.run("tune", blend, tune, [model])
    figures = stages.run("test", None, lambda: scoring.figures(model, tests, test, half=1))
    Report(out).table("The held-out halves", ["task", "figure"], figures.items())
