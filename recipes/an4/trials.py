"""Comparing ways to train on AN4, whose test set is too small to tell them apart.

So the training speakers are cross-validated, and intervals come from resampling speakers.
Recipes that are given the same --out share the stages that they have in common.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import click
import numpy as np

import wfst_asr
from recipes.an4.run import read_part
from recipes.common.corpora import default_folder, in_kitchen
from recipes.common.experiment import write_data
from recipes.common.harness import CORES, Report, in_parallel, quietly
from wfst_asr.corpus.recordings import Recording
from wfst_asr.util.parallel import PerProcess

folds_option = click.option(
    "--folds", default=3, type=click.IntRange(1, 10), show_default=True,
    help="Of the cross-validation; 1 trains on all speakers and uses the test set.",
)  # fmt: skip
_RESAMPLINGS = 2000


@dataclass(frozen=True, eq=False)
class Errors:
    """For each speaker."""

    errors: np.ndarray
    words: np.ndarray

    @property
    def wer(self) -> float:
        return float(self.errors.sum() / self.words.sum())

    @property
    def interval(self) -> np.ndarray:
        """Of 95%."""
        picks = np.random.default_rng(0).integers(
            len(self.words), size=(_RESAMPLINGS, len(self.words))
        )
        return np.quantile(
            self.errors[picks].sum(axis=1) / self.words[picks].sum(axis=1), [0.025, 0.975]
        )

    def __str__(self) -> str:
        return "{:.1%} ({:.1f} to {:.1f})".format(self.wer, *100 * self.interval)

    def against(self, other: "Errors") -> str:
        """The change in points, with an interval that is paired by speaker."""
        change = Errors(self.errors - other.errors, self.words)
        return (
            ""
            if other is self
            else "{:+.1f} ({:+.1f} to {:+.1f})".format(100 * change.wer, *100 * change.interval)
        )


class Trials:
    def __init__(self, corpus: Path | None, out: Path, folds: int, name: str) -> None:
        self.folder = corpus or default_folder() / "an4"
        self.folder = self.folder / "an4" if (self.folder / "an4").is_dir() else self.folder
        self.lexicon, self.lm = self.folder / "etc/an4.dic", self.folder / "etc/an4.lm"
        self.training, self._out = read_part(self.folder, "train"), out
        self.report = Report(out / name)
        speakers = sorted({recording.speaker for recording in self.training})
        self.tests = [read_part(self.folder, "test")]
        if folds > 1:
            self.tests = [
                [r for r in self.training if r.speaker in speakers[n::folds]] for n in range(folds)
            ]
        self._data = [out / "data" / f"{n + 1}-of-{folds}" for n in range(folds)]
        for folder, test in zip(self._data, self.tests, strict=True):
            write_data(folder, [r for r in self.training if r not in test])

    def train(self, **options: Any) -> list[wfst_asr.Model]:
        """A model for each fold."""
        with quietly(logging.ERROR):
            return [
                wfst_asr.train(
                    data,
                    self.lexicon,
                    self.report.out / "model",
                    work_dir=self._out / "work",
                    jobs=CORES,
                    **{"calibration": 0, **options},
                ).model
                for data in self._data
            ]

    def test(
        self, models: Sequence[wfst_asr.Model], db: float | None = None, **options: Any
    ) -> Errors:
        """With `db`, the kitchen is added to the speech."""
        counts = []
        for model, test in zip(models, self.tests, strict=True):
            model.save(path := self.report.out / "model")
            recognizer = PerProcess(partial(wfst_asr.Recognizer, self.lm, path, **options))
            speakers = [list(run) for _, run in groupby(test, lambda recording: recording.speaker)]
            counts += in_parallel(partial(_speaker, recognizer, self.folder.parent, db), speakers)
        return Errors(*np.array(counts).T)


def _speaker(
    recognizer: PerProcess[wfst_asr.Recognizer],
    corpora: Path,
    db: float | None,
    recordings: Sequence[Recording],
) -> tuple[int, int]:
    paths = [recording.path for recording in recordings]
    audio = paths if db is None else in_kitchen(corpora, paths, db)
    results = recognizer.get().recognize_speaker(audio, 16000)
    texts: Mapping[str, str] = {
        r.id: result.text for r, result in zip(recordings, results, strict=True)
    }
    rate = wfst_asr.error_rate({r.id: r.words or () for r in recordings}, texts)
    return rate.errors, rate.words


def gaussians(models: Sequence[wfst_asr.Model]) -> int:
    return round(np.mean([model.mixtures.present().sum() for model in models]))
