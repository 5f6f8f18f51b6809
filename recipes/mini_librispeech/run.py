"""python -m recipes.mini_librispeech [--corpus DIR] --out DIR"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

import wfst_asr
from recipes.an4.trials import Errors
from recipes.common import corpora, plots
from recipes.common.dictating import dictated
from recipes.common.download import locate
from recipes.common.harness import CORES, Report, corpora_folder, recipe

URL = "https://www.openslr.org/resources/31/train-clean-5.tar.gz"
# The first is the plain command. Each goes on from the stages that it shares with those before.
SYSTEMS: dict[str, dict[str, Any]] = {
    "lda": {},
    "triphone": {"lda": False},
    "mmi": {"mmi": 3},
    "sat": {"sat": True, "calibration": 1},  # its adaptation weighs words by their confidence
}


def errors_by_speaker(items: Sequence[corpora.Item], model: Path | str) -> Errors:
    results, counts = iter(dictated(items, model=model)[1]), []
    for own in corpora.by_speaker(items):
        said = {str(item.path): item.truth for item in own}
        rate = wfst_asr.error_rate(said, {name: next(results).text for name in said})
        counts.append((rate.errors, rate.words))
    return Errors(*np.array(counts).T)


@recipe
@click.option("--tests", type=Path, help="The folder that has our sample, librispeech/.")
@click.option("--system", "systems", multiple=True, type=click.Choice(list(SYSTEMS)))
@click.option("--url", default=URL, help="Where to download the corpus from, if it is absent.")
@click.option("--jobs", default=CORES, show_default=True)
def main(
    corpus: Path | None, out: Path, tests: Path | None, systems: Sequence[str], url: str, jobs: int
) -> None:
    """Train on train-clean-5, and take dictation with en-us's trigram after each stage."""
    if tests and not (tests / "librispeech").is_dir():
        raise wfst_asr.InputError(f"{tests} has no librispeech/; check --tests")
    tuning, held_out = corpora.librispeech_halves(tests or corpora_folder(None, "librispeech"))
    folder = locate(corpus, corpora.default_folder() / "LibriSpeech", "train-clean-5", url, out)
    data, later = folder / "train-clean-5", slice(len(corpora.by_speaker(tuning)), None)
    found, rows, histories = [], [], {}
    for name in systems or SYSTEMS:
        path, options = out / "models" / name, {"calibration": 0, **SYSTEMS[name]}
        histories[name] = wfst_asr.train(
            data, "en-us", path, work_dir=out / "work", jobs=jobs, **options
        ).history
        found.append(errors := errors_by_speaker(tuning + held_out, path))
        size, half = histories[name][-1], Errors(errors.errors[later], errors.words[later])
        figures = [f"{errors.wer:.1%}", errors.against(found[0]), f"{half.wer:.1%}"]
        rows.append([name, size["tied_states"], size["gaussians"], *figures])
    header = ["system", "tied states", "Gaussians", "WER", "change", "held-out half"]
    Report(out).table("Dictation", header, rows)
    plots.likelihoods(histories, out / "likelihood.png")
