"""python -m recipes.papers.rich --out DIR"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

import wfst_asr
from recipes.an4.trials import Errors
from recipes.common import corpora
from recipes.common.harness import Report, corpora_folder, part_option, race, recipe
from wfst_asr.acoustic.gaussian.emissions import Gaussians
from wfst_asr.acoustic.gaussian.mixtures import Mixtures
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features, analyse
from wfst_asr.pipeline.utterance import Utterance

_GAUSSIANS, _ITERATIONS = 8, 10
_MARGINS = (6.0, 4.5, 3.0)


def untied(tied: Mixtures) -> Mixtures:
    """A continuous model. Each codebook is clustered, and each state gets for each cluster one
    Gaussian with the moments of its own mixture there.
    """
    states, streams, _ = tied.weights.shape
    means, variances = np.zeros((2, states, _GAUSSIANS, len(tied.stream)), np.float32)
    weights = np.zeros((states, streams, _GAUSSIANS), np.float32)
    for codebook, stream in np.ndindex(len(tied.means), streams):
        users, own = np.flatnonzero(tied.codebook == codebook), tied.stream == stream
        mean, variance = (a[codebook][:, own].astype(float) for a in (tied.means, tied.variances))
        shares = tied.weights[users, stream][:, None] * _clusters(mean / variance.mean(0) ** 0.5)
        weights[users, stream] = totals = shares.sum(axis=2)
        shares /= totals[..., None].clip(1e-30)
        place = np.ix_(users, np.arange(_GAUSSIANS), own)
        means[place] = shares @ mean
        variances[place] = (shares @ (variance + mean**2) - (shares @ mean) ** 2).clip(1e-3)
    return Mixtures(means, variances, weights, np.arange(states), tied.stream)


def _clusters(points: np.ndarray) -> np.ndarray:
    """[cluster, point]: whether k-means puts it there."""
    centres = points[:: len(points) // _GAUSSIANS][:_GAUSSIANS]
    for _ in range(_ITERATIONS):
        nearest = np.square(points - centres[:, None]).sum(axis=2).argmin(axis=0)
        members = nearest == np.arange(_GAUSSIANS)[:, None]
        centres = members @ points / members.sum(axis=1, keepdims=True).clip(1)
    return members


def _dictate(pipeline: Pipeline, counts: Counter[str], features: Features) -> str:
    with Utterance(pipeline, pipeline.model) as utterance:
        utterance.feed(features.frames, last=True, audible=features.audible)
        if utterance.rich:
            counts.update(scored=utterance.rich.scored, asked=utterance.rich.asked)
        return utterance.finish(0)[0].text


def rich(
    folder: Path,
    report: Report,
    part: int = 1,
    model: str = "",
    margins: Sequence[float] = _MARGINS,
) -> None:
    items = corpora.librispeech_halves(folder)[part]
    loaded = wfst_asr.Model.load(model or "en-us")
    if not model:
        loaded = replace(loaded, emissions=Gaussians(untied(loaded.mixtures)))
    counts: dict[str, Counter[str]] = {}
    systems = {}
    for margin in (0.0, *margins):
        pipeline = wfst_asr.Recognizer(model=loaded, lm="en-us", rich_margin=margin).pipeline
        name = f"{margin:g}" if margin else "off"
        systems[name] = partial(_dictate, pipeline, counts.setdefault(name, Counter()))
    features = [analyse(pipeline, item.path) for item in items]
    race(systems, features[:1])  # loads torch
    texts, seconds = race(systems, features)

    audio, rows = sum(len(one.frames) * one.step for one in features), []
    words = np.array([len(item.truth.split()) for item in items])
    errors = {
        name: np.array(
            [
                wfst_asr.error_rate({"": item.truth}, {"": text}).errors
                for item, text in zip(items, found, strict=True)
            ]
        )
        for name, found in texts.items()
    }
    for name, wrong in errors.items():
        saved = 1 - counts[name]["scored"] / counts[name]["asked"] if counts[name] else 0
        added = Errors(wrong - errors["off"], errors["off"]) if counts[name] else ""
        wer, cpu = Errors(wrong, words).wer, seconds[name] / audio
        rows.append([name, f"{saved:.0%}", f"{wer:.1%}", added, f"{cpu:.3f}"])
    header = ["margin", "scores saved", "WER", "errors added (95%)", "CPU s per audio s"]
    report.table("Rich Get Richer (Whisper: 80% saved for 1%, 95% for 15%)", header, rows)


@recipe
@part_option
@click.option("--model", default="", help="One that knows en-us's words. By default, en-us untied.")
@click.option("--margin", "margins", type=float, multiple=True, default=_MARGINS)
def main(corpus: Path | None, out: Path, **settings: Any) -> None:
    """Whisper's Rich Get Richer, in dictation with a large continuous model."""
    rich(corpora_folder(corpus, "librispeech"), Report(out), **settings)


if __name__ == "__main__":
    main()
