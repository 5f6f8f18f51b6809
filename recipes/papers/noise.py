"""python -m recipes.noise --out DIR [--an4-model FILE]"""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

import wfst_asr
from recipes.an4.run import read_part
from recipes.common import corpora
from recipes.common.harness import (
    Report,
    corpora_folder,
    fewer,
    in_parallel,
    part_option,
    percent,
    recipe,
)
from wfst_asr.audio.audio import read_audio

_LEVELS = (None, 24, 18, 12, 9, 6)
_SYSTEMS: dict[str, dict[str, Any]] = {
    "second pass": {"adapt": "batch"},
    "vector Taylor series": {"compensate_noise": True},
    "room profile": {},
}


def _heard(folder: Path, paths: list[Path], db: float | None) -> Iterable[np.ndarray]:
    if db is None:
        return (read_audio(path).samples for path in paths)
    return corpora.in_kitchen(folder, paths, db)


def _orders(folder: Path, part: int, job: tuple[str, float | None]) -> str:
    """The room's profile is learnt from the other half of the orders, without transcripts."""
    (name, db), items = job, corpora.coffee(folder)
    recognizer = wfst_asr.Recognizer(folder / "coffee" / "coffee.gram", **_SYSTEMS.get(name, {}))
    audio = list(_heard(folder, [item.path for item in items], db))
    if name == "room profile":
        recognizer.speaker = recognizer.adapt(audio[1 - part :: 2][:60], sample_rate=16000)
    pairs = list(zip(audio, items, strict=True))[part::2]
    return percent([recognizer.recognize(x, 16000).slots == item.truth for x, item in pairs])


def other_channel(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Simulated: a tinny microphone with a resonance, and hiss 30 dB under the speech's peak."""
    hz = np.fft.rfftfreq(len(samples), 1 / 16000)
    response = (
        (0.05 + hz / (hz + 900))
        * (1 + 3 * np.exp(-(((hz - 2200) / 400) ** 2)))
        / (1 + (hz / 4500) ** 4)
    )
    heard = np.fft.irfft(np.fft.rfft(samples) * response, len(samples))
    loudest = np.convolve(heard**2, np.ones(400) / 400)[::100].max()
    return heard + rng.normal(0, np.sqrt(loudest / 1000), len(heard))


def _channel_errors(folder: Path, part: int, normalisation: str) -> list[int]:
    recognizer = wfst_asr.Recognizer(folder / "coffee" / "coffee.gram", normalisation=normalisation)
    rng, wrong = np.random.default_rng(0), []
    for item in corpora.coffee(folder)[part::2]:
        clean = read_audio(item.path).samples
        results = (recognizer.recognize(x, 16000) for x in (clean, other_channel(clean, rng)))
        wrong.append([result.slots != item.truth for result in results])
    return np.sum(wrong, axis=0).tolist()


def _telephone(folder: Path, part: int) -> list[str]:
    recognizer = wfst_asr.Recognizer(corpora.word_grammar(corpora.DIGITS))
    takes, right = (range(10, 15), range(5))[part], []
    for item in (i for who in corpora.FSDD_SPEAKERS for i in corpora.fsdd(folder, who, takes)):
        resampled = read_audio(item.path).at_rate(16000)
        results = (
            recognizer.decode_features(recognizer.model.front_end.open().feed(resampled, True)),
            recognizer.recognize(item.path),
            recognizer.recognize(
                (resampled * 32767).round().clip(-32767, 32767).astype(np.int16), 16000
            ),
        )
        right.append([result.text == item.truth for result in results])
    return [percent(column) for column in zip(*right, strict=True)]


def _an4(folder: Path, model: Path, db: float | None) -> list[str]:
    recordings, rates = read_part(folder / "an4", "test"), []
    for compensate in (False, True):
        recognizer = wfst_asr.Recognizer(
            folder / "an4/etc/an4.lm", model, compensate_noise=compensate
        )
        audio = zip(recordings, _heard(folder, [r.path for r in recordings], db), strict=True)
        texts = {recording.id: recognizer.recognize(x, 16000).text for recording, x in audio}
        rates.append(
            f"{wfst_asr.error_rate({r.id: r.words or () for r in recordings}, texts).wer:.1%}"
        )
    return rates


@recipe
@part_option
@click.option("--an4-model", type=Path, help="Also try this model of AN4.")
def main(corpus: Path | None, out: Path, part: int, an4_model: Path | None) -> None:
    """Speech with a kitchen added, through another channel, and at 8 kHz."""
    folder, report = corpora_folder(corpus, "coffee", "noise", "fsdd"), Report(out)
    titles = ["clean" if db is None else f"{db} dB" for db in _LEVELS]
    jobs = [
        *((name, db) for name in _SYSTEMS for db in (12, 6)),
        *(("default", db) for db in _LEVELS),
    ]
    right = dict(zip(jobs, in_parallel(partial(_orders, folder, part), jobs), strict=True))
    report.table(
        "Coffee orders right",
        ["system", *titles],
        [[name, *(right.get((name, db), "") for db in _LEVELS)] for name in ("default", *_SYSTEMS)],
    )
    one, two = in_parallel(partial(_channel_errors, folder, part), ["mean", "two-means"])
    report.table(
        "Wrong orders (Whisper: 25% fewer on a mismatched channel)",
        ["channel", "one mean", "two means", "fewer errors"],
        [
            [name, a, b, fewer(a, b)]
            for name, a, b in zip(("own", "mismatched"), one, two, strict=True)
        ],
    )
    report.table(
        "8 kHz digits right",
        ["uncompensated", "compensated", "given at 16 kHz"],
        [_telephone(folder, part)],
    )
    if an4_model:
        rates = zip(*in_parallel(partial(_an4, folder, an4_model), _LEVELS), strict=True)
        rows = [
            [name, *row] for name, row in zip(("plain", "vector Taylor series"), rates, strict=True)
        ]
        report.table("WER of a model trained on clean AN4", ["system", *titles], rows)


if __name__ == "__main__":
    main()
