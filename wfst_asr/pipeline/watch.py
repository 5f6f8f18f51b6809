"""A search that runs for as long as there is sound, cheaply and with no endpoints."""

import numpy as np
import soxr

from wfst_asr.frontend.conditioner import Condition
from wfst_asr.frontend.detectors import EnergyDetector
from wfst_asr.network.graph import Graph
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.utterance import Utterance
from wfst_asr.search.hypotheses import DecodedPath
from wfst_asr.search.search import Progress

_LEAD_SECONDS, _REST_SECONDS = 0.5, 1.0  # are searched before a sound, and after it
_LONGEST, _OVERLAP = 15.0, 2.5  # seconds: of one search, and shared with the next


class Watch:
    """Takes samples at `rate`, from `start` seconds into a stream.

    With a task's `graph`, it rests in silence, and renews its search so that memory stays flat.
    Without one, it is a single search of the pipeline's graph.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        graph: Graph | None,
        rate: int,
        condition: Condition,
        start: float,
    ) -> None:
        self._pipeline, self._graph, self.condition = pipeline, graph, condition
        self._model = pipeline.voice.model(condition.bandwidth)
        front_end = self._model.front_end
        self._resampler = None
        if rate != front_end.sample_rate:
            self._resampler = soxr.ResampleStream(rate, front_end.sample_rate, 1)
        self._detector, self._normaliser = EnergyDetector(front_end), front_end.open_live()
        self._step = front_end.frame_step
        self._analysed = self._fed = round(start / self._step)  # numbers of the next frames
        self._recent: np.ndarray | None = None
        self._quiet = np.inf
        self._utterance: Utterance | None = None

    def hear(self, samples: np.ndarray, last: bool) -> tuple[Progress, DecodedPath] | None:
        """Returns the best path after these samples, or None while it rests."""
        samples = self.condition.corrected(samples)
        if self._resampler:
            samples = self._resampler.resample_chunk(samples, last)
        new, decisions = self._detector.feed(samples, last)
        self._analysed, seconds = self._analysed + len(new), len(new) * self._step
        self._quiet = 0 if b"\1\1\1" in decisions or not self._graph else self._quiet + seconds
        kept = round(_OVERLAP / self._step)
        self._recent = new if self._recent is None else np.vstack([self._recent[-kept:], new])
        if self._utterance is None and self._quiet:
            self._normaliser.pause(len(new))
            return None
        if self._utterance is None:
            new = self._begin(self._recent[-len(new) - round(_LEAD_SECONDS / self._step) :])
        elif self._graph and self._utterance.frames * self._step > _LONGEST:
            new = self._begin(self._recent)
        utterance, ends = self._utterance, last or self._quiet >= _REST_SECONDS
        assert utterance
        self._normaliser.flushes = bool(self._quiet)
        frames = self._normaliser.feed(new, ends)
        utterance.feed(frames, ends, self._fed + np.arange(len(frames)))
        self._fed += len(frames)
        found = utterance.progress() if utterance.searched_seconds else None
        if ends:
            found = found and (found[0], utterance.finish()[1] or found[1])
            self.close()
        return found

    def close(self) -> None:
        if self._utterance:
            self._utterance.close()
        self._utterance = None

    def _begin(self, analysed: np.ndarray) -> np.ndarray:
        if self._utterance:
            self._normaliser.feed(analysed[:0], True)
        self.close()
        self._utterance = Utterance(self._pipeline, self._model, None, self._graph, weighs=False)
        self._fed = self._analysed - len(analysed)
        return analysed
