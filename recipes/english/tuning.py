"""What is chosen for an English model on the tuning halves of the corpora."""

from dataclasses import replace
from pathlib import Path

import wfst_asr
from recipes.common import corpora
from recipes.common.confidences import examples, risks_of, weights_of
from recipes.common.phrases import inside_sentences
from wfst_asr.acoustic.calibration import RISK, RISK_THRESHOLD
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
        emissions = replace(emissions, priors=priors)
        model = replace(model, emissions=blended(start, emissions) if start else emissions)
    model = replace(model, options={**model.options, **own, "threshold": RISK_THRESHOLD})
    pipeline = wfst_asr.Recognizer(corpora.COMMAND_WORDS, model).pipeline
    trials = inside_sentences(pipeline, corpora.librispeech_halves(tests)[0])
    # A phrase's edge phones are scored as if beside silence, which costs a neural model much.
    inner = [("phrase", "sentences", t.features, t.said) for t in trials if t.features]
    weights = weights_of([*examples(tests, model), *inner]) | {RISK: risks_of(tests, model)}
    return replace(model, calibration=replace(model.calibration, weights=weights))


def blended(start: wfst_asr.Model, tuned: StreamingNeural) -> StreamingNeural:
    """Returns the mean of a network before and after fine-tuning. It takes the former's profiles.

    A short run forgets a little of what a long one learnt, and the mean keeps the best of both.
    """
    before = start.emissions
    assert isinstance(before, StreamingNeural)
    old, new = before.unquantised(), tuned.unquantised()
    weights = {name: (old[name] + new[name]) / 2 for name in new}
    mean = tuned.quantised(weights, tuned.ahead, (before.priors + tuned.priors) / 2, tuned.size)
    return replace(mean, ancestor=start.fingerprint)
