"""Right and wrong results on real tasks, to fit the confidences of an English model."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import wfst_asr
from recipes.common import corpora
from wfst_asr.corpus.error_rate import folded_words
from wfst_asr.pipeline.recording import analyse, decode
from wfst_asr.tasks.spotting import Spotter
from wfst_asr.training.calibration import fitted_weights, right_words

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
    for item in prose[::2]:
        if best := decode(dictation, analyse(dictation, item.path))[1]:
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


def weights_of(found: Iterable[Example]) -> dict[str, tuple[float, ...]]:
    return fitted_weights([(kind, features, truth) for kind, _, features, truth in found])
