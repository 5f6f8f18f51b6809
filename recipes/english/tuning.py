"""What is chosen for an English model on the tuning halves of the corpora."""

from dataclasses import replace
from pathlib import Path

import wfst_asr
from recipes.common import corpora
from recipes.common.confidences import examples, risks_of, weights_of
from recipes.common.phrases import inside_sentences
from wfst_asr.acoustic.calibration import RISK, RISK_THRESHOLD
from wfst_asr.acoustic.emissions import Arrays
from wfst_asr.acoustic.neural.streaming import StreamingNeural
from wfst_asr.frontend.encoder.front_end import EncoderFrontEnd

# Of what was counted. Less gives fewer words for noises, and loses more speech in loud noise.
_SILENCE_PRIOR = 0.5
_SMALL = {"acoustic_scale": 0.7, "beam": 13.0, "word_cost": 1.5}
_LARGE = {"acoustic_scale": 0.55, "beam": 13.0, "word_cost": 2.5}


def tuned(
    model: wfst_asr.Model, tests: Path, start: wfst_asr.Model | None = None
) -> wfst_asr.Model:
    """Returns the model with its search options, and with confidences fitted under those.

    With the model that its training had as a `start`, its weights are the mean of the two.
    """
    own, emissions = _LARGE, model.emissions
    if not isinstance(model.front_end, EncoderFrontEnd):
        assert isinstance(emissions, StreamingNeural)
        own, priors = _SMALL, emissions.priors.copy()
        priors[0] *= _SILENCE_PRIOR
        model = replace(model, emissions=replace(emissions, priors=priors))
    model = blended(start, model) if start else model
    model = replace(model, options={**model.options, **own, "threshold": RISK_THRESHOLD})
    pipeline = wfst_asr.Recognizer(corpora.COMMAND_WORDS, model).pipeline
    trials = inside_sentences(pipeline, corpora.librispeech_halves(tests)[0])
    # A phrase's edge phones are scored as if beside silence, which costs a neural model much.
    inner = [("phrase", "sentences", t.features, t.said) for t in trials if t.features]
    weights = weights_of([*examples(tests, model), *inner]) | {RISK: risks_of(tests, model)}
    return replace(model, calibration=replace(model.calibration, weights=weights))


def blended(start: wfst_asr.Model, tuned: wfst_asr.Model) -> wfst_asr.Model:
    """Returns the mean of a model before and after fine-tuning. It takes the former's profiles.

    A short run forgets a little of what a long one learnt, and the mean keeps the best of both.
    """
    before, after, front_end = start.emissions, tuned.emissions, tuned.front_end
    assert isinstance(before, StreamingNeural) and isinstance(after, StreamingNeural)
    weights = _mean(before.unquantised(), after.unquantised())
    mean = after.quantised(weights, after.ahead, (before.priors + after.priors) / 2, after.size)
    if isinstance(front_end, EncoderFrontEnd):
        front_end = replace(front_end, weights=_mean(start.front_end.arrays(), front_end.weights))
    return replace(tuned, front_end=front_end, emissions=replace(mean, ancestor=start.fingerprint))


def _mean(old: Arrays, new: Arrays) -> Arrays:
    return {name: (old[name] + new[name]) / 2 for name in new}
