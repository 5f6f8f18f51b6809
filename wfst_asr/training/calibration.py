"""The last step of training: fitting a model's confidences to its own results.

Tasks like a user's are made up from transcribed speech: grammars that have the sentence or
narrowly miss it, dictation, and phrases to spot.
Half of the clips get noise, so that some go wrong.
"""

import logging
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from wfst_asr.acoustic import english
from wfst_asr.acoustic.calibration import RISK, RISK_THRESHOLD, WEIGHTS
from wfst_asr.acoustic.model import Model
from wfst_asr.audio.audio import Audio
from wfst_asr.corpus.recordings import Recording
from wfst_asr.errors import log, quietly
from wfst_asr.grammar.formats.load import load_grammar
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.lm.language_model import from_bytes
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import analyse, decode
from wfst_asr.tasks.spotting import Spotter
from wfst_asr.training.data import TrainingData
from wfst_asr.training.near_misses import TaskMaker
from wfst_asr.training.options import TrainingOptions
from wfst_asr.training.risk_fitting import Trial, fitted_risks, trials_of, with_risks
from wfst_asr.util.default_data import DEFAULT

_SHARE = 0.1  # of a small corpus, so that this stays a small part of training
_CLIPS_A_LIST, _LISTED = 16, 0.7
_SPOTTED, _LEAST_LETTERS = 30, 7
_MOST_WORDS, _RUN_LENGTHS = 16, (1, 1, 1, 2, 3, 4, 6, 9)
_LEAST_EXAMPLES = 5  # of right results and of wrong ones

Example = tuple[str, list[float], bool]  # the kind of confidence, its features, and the truth


class Clip(NamedTuple):
    audio: Audio
    words: tuple[str, ...]

    @property
    def text(self) -> str:
        return " ".join(self.words)


def calibrated(
    model: Model, data: TrainingData, recordings: Sequence[Recording], options: TrainingOptions
) -> Model:
    """`recordings` are those of the data to use, which the model had better not have heard."""
    seconds = min(60 * options.calibration, _SHARE * sum(data.seconds))
    if not seconds or recordings[0].offset is not None:
        return model
    with quietly(logging.ERROR):
        pipeline = Pipeline.of(with_risks(model), reject=False, network=options.network or None)
        rng = np.random.default_rng(0)
        whole, parts = clips_of(pipeline, recordings, seconds, rng)
        if not whole:
            return model
        examples = [
            *_from_lists(pipeline, whole[::2], rng),
            *_from_lists(pipeline, sorted(parts, key=lambda clip: len(clip.words)), rng),
            *_from_dictation(pipeline, whole, _language_model(data, whole)),
            *_from_spotting(pipeline, whole, parts),
        ]
        trials = list(near_miss_trials(pipeline, [*whole, *parts], rng))
    weights = dict(model.calibration.weights) | fitted_weights(examples)
    if risks := fitted_risks(trials):
        weights[RISK] = risks
        model = replace(model, options={**model.options, "threshold": RISK_THRESHOLD})
    log.info("Fitted confidences on %d results", len(examples) + len(trials))
    return replace(model, calibration=replace(model.calibration, weights=weights))


def near_miss_trials(
    pipeline: Pipeline, clips: Sequence[Clip], rng: np.random.Generator, each: int = 5
) -> Iterator[Trial]:
    """Recognises `each` clip so many times, with grammars that are made of the clips' words."""
    maker = TaskMaker([word for clip in clips for word in clip.words], pipeline.pronouncer, rng)
    for clip in clips:
        if len(clip.words) <= _MOST_WORDS:
            yield from trials_of(pipeline, clip.audio, clip.words, maker, each)


def fitted_weights(examples: Sequence[Example]) -> dict[str, tuple[float, ...]]:
    """Returns the weights of each kind of regression that has enough right and wrong examples."""
    weights = {}
    for kind in WEIGHTS:
        truths = np.array([truth for its, _, truth in examples if its == kind])
        if _LEAST_EXAMPLES <= truths.sum() <= len(truths) - _LEAST_EXAMPLES:
            features = np.array([row for its, row, _ in examples if its == kind])
            weights[kind] = tuple(_logistic_regression(features, truths).round(3).tolist())
    return weights


def _logistic_regression(features: np.ndarray, truths: np.ndarray) -> np.ndarray:
    """By Newton's method, with a weak prior on all but the constant."""
    weights, ridge = np.zeros(features.shape[1]), np.diag([1e-3, *[1.0] * (features.shape[1] - 1)])
    for _ in range(30):
        chance = 0.5 + 0.5 * np.tanh(features @ weights / 2)
        curvature = (features.T * chance * (1 - chance)) @ features + ridge
        weights += np.linalg.solve(curvature, features.T @ (truths - chance) - ridge @ weights)
    return weights


def clips_of(
    pipeline: Pipeline, recordings: Sequence[Recording], seconds: float, rng: np.random.Generator
) -> tuple[list[Clip], list[Clip]]:
    """Returns whole utterances, and runs of words that are cut out of them."""
    whole: list[Clip] = []
    parts: list[Clip] = []
    pronouncer = pipeline.pronouncer
    for recording in sorted(recordings, key=lambda r: zlib.crc32(r.id.encode(errors="replace"))):
        if seconds <= 0:
            break
        said = recording.words or ()
        if not (said and all(pronouncer.pronounce(word).ways for word in said)):
            continue
        audio = recording.read()
        seconds -= audio.seconds
        graph = pipeline.graph.for_task(load_grammar([" ".join(said)]))
        words = decode(pipeline, analyse(pipeline, audio), graph=graph)[0].words
        if len(words) != len(said):
            continue
        whole.append(Clip(in_noise(audio, rng), said))
        for first in rng.permutation(len(words))[:4]:
            run = words[first : first + rng.choice(_RUN_LENGTHS)]
            if run[-1].end - run[0].start >= 0.25:
                cut = audio.samples[
                    round(run[0].start * audio.rate) : round(run[-1].end * audio.rate)
                ]
                padded = Audio(
                    np.pad(cut, rng.integers(audio.rate // 20, audio.rate // 3, 2)), audio.rate
                )
                parts.append(Clip(in_noise(padded, rng), said[first : first + len(run)]))
    return whole, parts


def in_noise(audio: Audio, rng: np.random.Generator) -> Audio:
    """Returns the audio with noise of a random colour, which is faint half the time."""
    spectrum = np.fft.rfft(rng.normal(size=len(audio.samples)))
    hz = np.linspace(0, audio.rate / 2, len(spectrum))
    noise = np.fft.irfft(spectrum * (100 + hz) ** rng.uniform(-1, 0), len(audio.samples))
    db = rng.uniform(0, 18) if rng.random() < 0.5 else 40
    noise *= audio.samples.std() / noise.std() * 10 ** (-db / 20)
    return Audio((audio.samples + noise).astype(np.float32), audio.rate)


def _from_lists(
    pipeline: Pipeline, clips: Sequence[Clip], rng: np.random.Generator
) -> Iterator[Example]:
    for at in range(0, len(clips), _CLIPS_A_LIST):
        group = clips[at : at + _CLIPS_A_LIST]
        texts = rng.permutation(sorted({clip.text for clip in group})).tolist()
        graph = pipeline.graph.for_task(load_grammar(texts[: max(1, int(_LISTED * len(texts)))]))
        for clip in group:
            result, path = decode(pipeline, analyse(pipeline, clip.audio), graph=graph)
            if path and (features := path.utterance_features()):
                yield "utterance", features, result.text == clip.text
                rights = right_words(path.reading.spoken, clip.words)
                for span, right in list(zip(path.spans, rights, strict=True))[::3]:
                    yield "word", path.evidence.of_phones(span), right


def _language_model(data: TrainingData, clips: Sequence[Clip]) -> Grammar:
    if english.is_built_in(data.dictionary):
        return load_grammar(DEFAULT)
    sentences, unseen = [r.words or () for r in data.recordings], {clip.words for clip in clips}
    others = [words for words in sentences if words not in unseen]
    lines = map(" ".join, others if 2 * len(others) > len(sentences) else sentences)
    return from_bytes("\n".join(lines).encode(), "transcripts.txt")


def _from_dictation(pipeline: Pipeline, clips: Sequence[Clip], model: Grammar) -> Iterator[Example]:
    graph = pipeline.graph.for_task(model)
    for clip in clips:
        if path := decode(pipeline, analyse(pipeline, clip.audio), graph=graph)[1]:
            for span, right in zip(
                path.spans, right_words(path.reading.spoken, clip.words), strict=True
            ):
                yield "dictated word", path.evidence.of_phones(span), right


def _from_spotting(
    pipeline: Pipeline, whole: Sequence[Clip], parts: Sequence[Clip]
) -> Iterator[Example]:
    spoken = [clip for clip in parts if len(clip.text) >= _LEAST_LETTERS and len(clip.words) <= 3][
        :_SPOTTED
    ]
    if spoken:
        spotter = Spotter(pipeline, sorted({clip.text for clip in spoken}))
        for clip in (*spoken, *whole):
            for hit, features in spotter.candidates(clip.audio):
                yield "phrase", features, hit.phrase in clip.text


def right_words(heard: Sequence[str], said: Sequence[str]) -> list[bool]:
    """Returns whether each word that was heard was said."""
    wrong = {edit.src_pos for edit in Levenshtein.editops(heard, said) if edit.tag != "insert"}
    return [at not in wrong for at in range(len(heard))]
