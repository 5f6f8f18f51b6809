"""Telling speech from other sounds as early as possible, so that a prompt can be stopped."""

from collections import deque

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.neural.streaming import StreamingNeural
from wfst_asr.acoustic.scorer import score_block
from wfst_asr.pipeline.engine import Engine
from wfst_asr.search.rejection import RejectionPath
from wfst_asr.search.risks import speech_in

SURE_SPEECH = 6.0  # what speech must gain on silence in a syllable's time
_SURE_IF_NEURAL = 2.0  # a streaming network is trained to score noises as silence
_TICKS = 8


class SpeechEvidence:
    """A scorer waits for later frames, which is too slow here. So a new one hears the last ticks
    each time, as if they ended the audio.
    """

    def __init__(self, engine: Engine, model: Model) -> None:
        self._engine, self._model = engine, model
        self._least = (
            _SURE_IF_NEURAL if isinstance(model.emissions, StreamingNeural) else SURE_SPEECH
        )
        self._recent: deque[np.ndarray] = deque(maxlen=_TICKS)

    def is_speech(self, ticks: list[np.ndarray]) -> bool:
        """Takes the analysed frames of further ticks."""
        self._recent += ticks
        engine, loop = self._engine, self._engine.loop
        scorer = self._model.open_scorer(engine.scoring)
        rows = scorer.feed(self._model.front_end.features(np.concatenate(self._recent)), True)
        if not len(rows):
            return False
        path = RejectionPath(loop, loop.states, engine.options, np.inf)
        path.advance(score_block(scorer.score, rows, loop.states))
        return engine.options.acoustic_scale * speech_in(path.totals(), engine.step) > self._least
