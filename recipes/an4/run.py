"""python -m recipes.an4 [--corpus DIR] --out DIR"""

from pathlib import Path
from typing import Any

import click

from recipes.common.corpora import default_folder
from recipes.common.download import locate
from recipes.common.experiment import Experiment, Task, experiment_options
from recipes.common.harness import recipe
from wfst_asr import InputError
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import Problems

URL = "http://www.speech.cs.cmu.edu/databases/an4/an4_sphere.tar.gz"
SYSTEMS: dict[str, dict[str, Any]] = {
    "monophone": {"units": "monophone", "iterations": 12},  # its iterations are the slowest
    "triphone": {"lda": False},
    "lda": {},
    "sat": {"sat": True},
}


def read_part(folder: Path, part: str) -> list[Recording]:
    problems = Problems()
    recordings = find_recordings([folder / "etc" / f"an4_{part}.fileids"], problems=problems)
    problems.raise_any()
    return recordings


@recipe
@experiment_options
@click.option("--url", default=URL, help="Where to download the corpus from, if it is absent.")
def main(corpus: Path | None, out: Path, start: str, stop: str, url: str, **cluster: Any) -> None:
    """Train and test on AN4: spelt names, numbers and dates, from Carnegie Mellon University."""
    folder = locate(corpus, default_folder() / "an4", "etc/an4_train.fileids", url, out)
    lm = next((p for p in (folder / "etc/an4.lm", folder / "etc/an4.ug.lm") if p.exists()), None)
    if lm is None:
        raise InputError(f"{folder / 'etc'}: there is no an4.lm; check --corpus")
    training = read_part(folder, "train")
    set_aside = sorted({recording.speaker for recording in training})[2::5]
    tuning = Task([r for r in training if r.speaker in set_aside], lm)
    tests = {"test": Task(read_part(folder, "test"), lm)}
    Experiment(out, training, tuning, tests, folder / "etc/an4.dic", SYSTEMS, **cluster).run(
        start, stop
    )
