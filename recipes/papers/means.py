"""python -m recipes.means --out DIR"""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

import wfst_asr
from recipes.an4.run import read_part
from recipes.an4.trials import Errors
from recipes.common.corpora import in_kitchen
from recipes.common.experiment import write_data
from recipes.common.harness import Report, corpora_folder, part_option, quietly, recipe
from recipes.papers.noise import other_channel
from wfst_asr.audio.audio import read_audio
from wfst_asr.corpus.recordings import Recording

_NORMALISATIONS = ("mean", "two-means", "two-means-by-frame")
_KITCHEN_DB, _BEAM, _RESAMPLINGS = 18, 11.0, 2000


def _errors(recordings: Sequence[Recording], texts: Mapping[str, str]) -> Errors:
    rates = [
        wfst_asr.error_rate({r.id: r.words or () for r in recordings if r.speaker == who}, texts)
        for who in sorted({recording.speaker for recording in recordings})
    ]
    return Errors(np.array([r.errors for r in rates]), np.array([r.words for r in rates]))


def _fewer(before: Errors, after: Errors) -> str:
    """With a 95% interval from resampling speakers."""
    picks = np.random.default_rng(0).integers(
        len(after.words), size=(_RESAMPLINGS, len(after.words))
    )
    shares = 1 - after.errors[picks].sum(axis=1) / before.errors[picks].sum(axis=1)
    low, high = 100 * np.quantile(shares, [0.025, 0.975])
    return f"{1 - after.wer / before.wer:.0%} ({low:.0f} to {high:.0f})"


@recipe
@part_option
def main(corpus: Path | None, out: Path, part: int) -> None:
    """Train small models of AN4 with each normalisation, and test them on other channels.

    Whisper has 25% fewer errors with speech and noise means than with one, if the channel differs.
    """
    folder = corpora_folder(corpus, "an4", "noise")
    everyone = read_part(folder / "an4", "train")
    speakers = sorted({recording.speaker for recording in everyone})
    tuning = speakers[2::5]
    others = [speaker for speaker in speakers if speaker not in tuning]
    write_data(out / "data", [r for r in everyone if r.speaker in others[::2]])
    held_out = [r for r in everyone if r.speaker in others[1::2]][::3]
    test = held_out + read_part(folder / "an4", "test")
    test = test if part else [r for r in everyone if r.speaker in tuning]

    rng, clean = np.random.default_rng(0), [read_audio(r.path).samples for r in test]
    channels = {
        "That of training": clean,
        "A tinny microphone with hiss": [other_channel(samples, rng) for samples in clean],
        f"A kitchen at {_KITCHEN_DB} dB": [
            *in_kitchen(folder, [r.path for r in test], _KITCHEN_DB)
        ],
    }
    found: dict[str, list[Errors]] = {name: [] for name in channels}
    for normalisation in _NORMALISATIONS:
        with quietly(logging.ERROR):
            model = wfst_asr.train(
                out / "data", folder / "an4/etc/an4.dic", out / normalisation,
                normalisation=normalisation, units="monophone", method="viterbi", iterations=5,
                gaussians=600, lda=False,
            ).model  # fmt: skip
        recognizer = wfst_asr.Recognizer(folder / "an4/etc/an4.lm", model, beam=_BEAM)
        for name, audio in channels.items():
            texts = {
                recording.id: recognizer.recognize(samples, 16000).text
                for recording, samples in zip(test, audio, strict=True)
            }
            found[name].append(_errors(test, texts))
    Report(out).table(
        f"WER of {len(test)} utterances, and how many fewer errors than with one mean",
        ["channel", *_NORMALISATIONS, *(f"fewer, {name}" for name in _NORMALISATIONS[1:])],
        [
            [name, *(f"{own.wer:.1%}" for own in row), *(_fewer(row[0], own) for own in row[1:])]
            for name, row in found.items()
        ],
    )


if __name__ == "__main__":
    main()
