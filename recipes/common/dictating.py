"""Taking dictation from LibriSpeech's speakers, for the experiments that compare error rates."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import in_parallel
from wfst_asr.util.parallel import PerProcess


def word_error_rate(items: Sequence[corpora.Item], texts: Sequence[str]) -> float:
    said = {str(n): item.truth for n, item in enumerate(items)}
    return wfst_asr.error_rate(said, dict(zip(said, texts, strict=True))).wer


def dictated(
    items: Sequence[corpora.Item], singly: bool = False, **options: Any
) -> tuple[float, list[wfst_asr.Result]]:
    """Each speaker's recordings are given together, unless `singly`."""
    recognizer = PerProcess(partial(wfst_asr.Recognizer, lm="en-us", **options))
    groups = [[item] for item in items] if singly else corpora.by_speaker(items)
    results = [r for found in in_parallel(partial(_speaker, recognizer), groups) for r in found]
    return word_error_rate(items, [result.text for result in results]), results


def _speaker(
    shared: PerProcess[wfst_asr.Recognizer], items: Sequence[corpora.Item]
) -> list[wfst_asr.Result]:
    recognizer = shared.get()
    recognizer.speaker = None
    return recognizer.recognize_speaker(item.path for item in items)
