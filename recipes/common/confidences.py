"""Right and wrong results on real tasks, to fit the confidences of an English model."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import wfst_asr
from recipes.common import corpora
from wfst_asr.audio.audio import Audio, read_audio
from wfst_asr.corpus.recording import Recording
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import analyse, decode
from wfst_asr.tasks.spotting import Spotter
from wfst_asr.training.calibration import (
    Clip,
    clips_of,
    fitted_weights,
    in_noise,
    near_miss_trials,
    right_words,
)
from wfst_asr.training.risk_fitting import Trial, fitted_risks, with_risks
from wfst_asr.transcripts.error_rate import folded_words

Example = tuple[str, str, list[float], bool]  # the kind of confidence, the source, features, truth


def examples(folder: Path, model: wfst_asr.Model) -> Iterator[Example]:
    """From the tuning halves only."""
    coffee = wfst_asr.Recognizer(folder / "coffee" / "coffee.gram", model)
    words = wfst_asr.Recognizer(corpora.COMMAND_WORDS, model)
    orders, prose = corpora.coffee(folder)[::2], corpora.librispeech_halves(folder)[0]
    noisy = corpora.in_kitchen(folder, [order.path for order in orders], 12)
    cases: list[tuple[str, wfst_asr.Recognizer, Any, Any]] = [
        *(("coffee", coffee, order.path, order.truth) for order in orders),
        *(
            ("kitchen", coffee, (x, 16000), order.truth)
            for x, order in zip(noisy, orders, strict=True)
        ),
        *(("commands", words, item.path, item.truth) for item in corpora.commands(folder)[::2]),
        *(("prose", coffee, item.path, None) for item in prose),
        *(("noises", coffee, path, None) for path in corpora.others(folder, "noises")[::2]),
        *(
            (kind, words, path, None)
            for kind in ("other words", "silences", "noises")
            for path in corpora.others(folder, kind)[::2]
        ),
    ]
    for source, recognizer, audio, truth in cases:
        result, best = decode(recognizer.pipeline, analyse(recognizer.pipeline, audio))
        if best and (features := best.utterance_features()):
            right = truth in (result.text, result.slots)
            if right or not isinstance(truth, dict):  # one wrong slot does not say which words are
                yield "utterance", source, features, right
                yield from (
                    ("word", source, best.evidence.of_phones(s), right) for s in best.spans[::3]
                )

    dictation = wfst_asr.Recognizer(model=model, lm="en-us").pipeline
    rng = np.random.default_rng(0)  # clean prose alone would make it too sure of harder speech
    in_noises = [(item, in_noise(read_audio(item.path), rng)) for item in prose]
    for item, audio in [*((item, item.path) for item in prose), *in_noises]:
        if best := decode(dictation, analyse(dictation, audio))[1]:
            rights = right_words(best.reading.spoken, folded_words(item.truth))
            for span, right in zip(best.spans, rights, strict=True):
                yield "dictated word", "dictation", best.evidence.of_phones(span), right

    said = corpora.wakewords(folder)[::2]
    spotter = Spotter(words.pipeline, sorted({item.truth for item in said}))
    for item in (*said, *prose):
        hits = sorted(spotter.candidates(item.path), key=lambda pair: -pair[1][2])
        own = [features for hit, features in hits if hit.phrase == item.truth]
        yield from (("phrase", "wakewords", features, True) for features in own[:1])
        yield from (("phrase", "prose", features, False) for _, features in hits if item in prose)


def near_misses(folder: Path, model: wfst_asr.Model, each: int = 10) -> dict[str, list[Trial]]:
    """Returns results with made-up grammars, for each kind of speech in the tuning halves."""
    pipeline, rng = Pipeline.of(with_risks(model)), np.random.default_rng(0)

    def read(path: Path, text: str) -> Clip:
        return Clip(read_audio(path), tuple(text.lower().split()))

    def noisy(clips: Iterable[Clip]) -> list[Clip]:
        return [Clip(in_noise(clip.audio, rng), clip.words) for clip in clips]

    prose = [
        Recording(item.path.stem, item.path, "", tuple(item.truth.lower().split()))
        for item in corpora.librispeech_halves(folder)[0]
    ]
    cut = [clips_of(pipeline, prose, np.inf, rng) for _ in range(3)]
    commands = [read(item.path, item.truth) for item in corpora.commands(folder)[::2]]
    sounds = [p for kind in ("silences", "noises") for p in corpora.others(folder, kind)[::2]]
    names = [read(item.path, " ".join(item.truth)) for item in corpora.spelt_names(folder, 0)]
    strings = [
        Clip(Audio(*audio), tuple(corpora.DIGITS[int(digit)] for digit in digits))
        for audio, digits in corpora.digit_strings(folder, 0, rng.integers(1, 11, 400))
    ]
    # The orders have no transcripts, so their words are model-labelled, where the slots are right.
    coffee, orders = wfst_asr.Recognizer(folder / "coffee" / "coffee.gram", model), []
    for order in corpora.coffee(folder)[::2]:
        if (result := coffee.recognize(order.path)).slots == order.truth:
            orders.append((order.path, tuple(result.text.split())))
    paths, texts = zip(*orders, strict=True)
    kitchens = [corpora.in_kitchen(folder, list(paths), db) for db in (40, 4, 1, -2)]
    groups = {
        "prose": [clip for whole, parts in cut for clip in (*whole, *parts)],
        "commands": [*commands, *noisy(commands), *(read(path, "") for path in sounds)],
        "letters": [clip._replace(words=tuple(f"{w}." for w in clip.words)) for clip in names],
        "digits": strings,
        "orders": [
            Clip(Audio(samples.astype(np.float32), 16000), words)
            for kitchen in kitchens
            for samples, words in zip(kitchen, texts, strict=True)
        ],
    }
    return {
        name: list(near_miss_trials(pipeline, clips, rng, each)) for name, clips in groups.items()
    }


def risks_of(folder: Path, model: wfst_asr.Model) -> tuple[float, ...]:
    """Returns the weights of the model's risks."""
    weights = fitted_risks([t for own in near_misses(folder, model).values() for t in own])
    if weights is None:
        raise wfst_asr.InputError("too few results are right to fit confidences; train for longer")
    return weights


def weights_of(found: Iterable[Example]) -> dict[str, tuple[float, ...]]:
    return fitted_weights([(kind, features, truth) for kind, _, features, truth in found])
