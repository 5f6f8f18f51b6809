"""python -m recipes.fast_talkers --out DIR [--estimator NAME]... [--stretcher NAME]..."""

import itertools
import shutil
import subprocess
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from recipes.common import corpora
from recipes.common.dictating import dictated
from recipes.common.harness import Report, corpora_folder, fewer, part_option, recipe
from wfst_asr import InputError
from wfst_asr.speaker.rate import ESTIMATORS, STRETCHERS, Stretching

_TEMPOS = (1.3, 1.4, 1.5)
_PAPER = {
    ("lanczos", False): "13.2%", ("frame-step", False): "13.6% (other speakers)",
    ("none", True): "12.6%", ("lanczos", True): "23.5%",
}  # fmt: skip


def sped_up(item: corpora.Item, tempo: float, folder: Path) -> corpora.Item:
    """Simulated fast speech, with its pitch kept."""
    folder.mkdir(parents=True, exist_ok=True)
    command = ["sox", "-R", "-V1", item.path, folder / item.path.name, "tempo", "-s", str(tempo)]
    subprocess.run(list(map(str, command)), check=True)
    return corpora.Item(folder / item.path.name, item.truth)


@recipe
@part_option
@click.option(
    "--estimator",
    "estimators",
    multiple=True,
    type=click.Choice(list(ESTIMATORS)),
    default=["average-peak"],
)
@click.option(
    "--stretcher",
    "stretchers",
    multiple=True,
    type=click.Choice(STRETCHERS),
    default=["lanczos", "frame-step"],
)
@click.option("--mllr/--no-mllr", default=True, help="Also adapt to each speaker.")
def main(
    corpus: Path | None,
    out: Path,
    part: int,
    estimators: list[str],
    stretchers: list[str],
    mllr: bool,
) -> None:
    """Dictation on LibriSpeech, sped up 1.3 to 1.5 times by sox, with and without stretching."""
    if not shutil.which("sox"):
        raise InputError("this recipe speeds speech up with sox; install it")
    normal = corpora.librispeech_halves(corpora_folder(corpus, "librispeech"))[part]
    fast = list(map(partial(sped_up, folder=out / "fast"), normal, itertools.cycle(_TEMPOS)))
    ways: list[Any] = [
        None,
        *itertools.starmap(Stretching, itertools.product(estimators, stretchers)),
    ]
    report = Report(out)
    for title, items, systems in (
        ("Simulated fast speech", fast, itertools.product((False, True)[: 1 + mllr], ways)),
        ("Normal speed", normal, ((False, way) for way in ways[:2])),
    ):
        rows, baseline = [], 0.0
        for adapted, way in systems:
            wer, results = dictated(items, fast_speech=way, adapt="batch" if adapted else None)
            baseline, name = baseline or wer, way.stretcher if way else "none"
            rate = f"{np.mean([r.stretch or 1 for r in results]):.2f}" if way else ""
            paper = _PAPER.get((name, adapted), "") if items is fast else ""
            rows.append(
                [
                    name,
                    way.estimator if way else "",
                    "yes" * adapted,
                    rate,
                    f"{wer:.1%}",
                    fewer(baseline, wer),
                    paper,
                ]
            )
        report.table(
            title,
            ["stretching", "rate by", "adapted", "mean stretch", "WER", "fewer errors", "paper"],
            rows,
        )


if __name__ == "__main__":
    main()
