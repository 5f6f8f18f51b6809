"""The parts behind a recognizer, which its streams, spotting and alignment share."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.acoustic.garbage import with_garbage
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scorer import Scorer
from wfst_asr.corpus.audio import as_audio
from wfst_asr.errors import InputError
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.frontend.speech import near_sound
from wfst_asr.frontend.stages import FrontEnd
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.network.cascade import Cascade
from wfst_asr.network.grammar_set import GrammarSet
from wfst_asr.recognizer.utterance import Score, Setup, Utterance
from wfst_asr.search.decoder import Request, unit_set
from wfst_asr.search.hypotheses import Reader
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.rejection import PhoneLoop
from wfst_asr.search.result import Result

if TYPE_CHECKING:
    from wfst_asr.acoustic.gmm import GmmScorer
    from wfst_asr.speaker.fmllr import Adapter

_RETRY_WIDENING = 2.5


@dataclass(frozen=True, eq=False)
class Frames:
    """Rows for a scorer, and the numbers of those that are worth searching (None for all)."""

    rows: np.ndarray
    chosen: np.ndarray | None = None

    @property
    def searched(self) -> np.ndarray:
        return self.rows if self.chosen is None else self.rows[self.chosen]


class Engine:
    def __init__(
        self,
        model: Model,
        options: SearchOptions,
        pronouncer: Pronouncer,
        front_end: FrontEnd,
        scorer: Scorer | None,
        device: str,
        reject: bool,
        precompose: bool,
        skip_silence: bool,
    ) -> None:
        self.model, self.options, self.front_end = model, options, front_end
        self.threshold, self._reject = options.threshold, reject
        self._own_scorer, self._device = scorer, device
        self._skip_silence = skip_silence and scorer is None  # theirs may need its neighbours
        self.lock = threading.RLock()
        hmms = with_garbage(model.hmms, model.tied_states)
        self.cascade = Cascade(hmms, pronouncer, options.lexicon_costs)
        self.grammars = GrammarSet(self.cascade, precompose)
        units = unit_set(hmms, self.cascade.context, options, model.durations)
        self.setup = Setup(model, options, units, PhoneLoop(model), front_end.frame_step)

    @cached_property
    def gmm(self) -> GmmScorer:
        from wfst_asr.acoustic.gmm import GmmScorer  # torch is slow to import

        return GmmScorer(self.model.mixtures, self._device)

    @cached_property
    def adapter(self) -> Adapter | None:
        if self.model.adapted is None or self._own_scorer is not None:
            return None
        from wfst_asr.speaker.fmllr import Adapter

        return Adapter(self.model, self.model.adapted, self.gmm, self._device)

    def cepstral(self, purpose: str) -> CepstralFrontEnd:
        if not isinstance(self.front_end, CepstralFrontEnd):
            raise InputError(f"{purpose} needs the model's own front end; leave out front_end=")
        return self.front_end

    def score_for(self, frames: int) -> Score:
        """The scorer for a recording of this length."""
        if self._own_scorer is not None:
            return self._own_scorer.score
        return partial(self.gmm.score, spread=self.options.spread(frames))

    def frames(self, audio: Any, sample_rate: int | None = None) -> Frames:
        if isinstance(audio, Frames):
            return audio
        front_end = self.front_end
        samples = as_audio(audio, sample_rate).at_rate(front_end.sample_rate)
        if not isinstance(front_end, CepstralFrontEnd):
            return Frames(front_end.open().feed(samples, last=True))
        cepstra = front_end.cepstra.open().feed(samples, last=True)
        rows = front_end.from_normalised(front_end.normalised(cepstra))
        if not self._skip_silence:
            return Frames(rows)
        return Frames(
            rows, np.flatnonzero(near_sound(cepstra[:, 0] / front_end.cepstra.energy_per_db))
        )

    def given_frames(self, matrix: np.ndarray) -> Frames:
        """From someone's features, or from cepstra before their normalisation."""
        front_end = self.front_end
        if not isinstance(front_end, CepstralFrontEnd):
            return Frames(matrix)
        sizes = self.model.mixtures.means.shape[2], front_end.cepstra.size
        if matrix.ndim != 2 or matrix.dtype.kind not in "fiu" or matrix.shape[1] not in sizes:
            raise InputError(
                f"a matrix of the shape {matrix.shape} does not fit this model; give rows "
                f"of {sizes[0]} features, {sizes[1]} cepstra or {self.model.tied_states} scores"
            )
        if not (abs(matrix) < 1e9).all():
            raise InputError("the features have NaN or huge values; make them again")
        matrix = np.array(matrix, np.float32)
        is_whole = matrix.shape[1] == sizes[0]
        return Frames(
            matrix if is_whole else front_end.from_normalised(front_end.normalised(matrix))
        )

    @contextmanager
    def utterance(
        self, request: Request, grammars: GrammarSet | None = None, setup: Setup | None = None
    ) -> Iterator[Utterance]:
        """Later changes to the grammars do not affect it."""
        grammars = grammars or self.grammars
        with ExitStack() as stack:
            with self.lock:
                wanted = grammars.tied_states()
                network = stack.enter_context(grammars.network())
                blocked = network.words.blocked(grammars.off)
            yield Utterance(setup or self.setup, network, wanted, blocked, request)

    def search(
        self, frames: Frames, request: Request, score: Score | None = None
    ) -> tuple[Result, Reader | None]:
        """A search that reaches no final state is made once more, with a wider beam."""
        score = score or self.score_for(len(frames.rows))
        for widening in (1, _RETRY_WIDENING):
            options = (
                replace(self.options, beam=self.options.beam * widening)
                if widening > 1
                else self.options
            )
            with self.utterance(request, setup=replace(self.setup, options=options)) as utterance:
                utterance.feed(score, frames.searched, frames.chosen)
                result, reader = utterance.finish(len(frames.rows) * self.front_end.frame_step)
            if reader:
                break
        return self.judged(result, reader), reader

    def judged(self, result: Result, reader: Reader | None) -> Result:
        """An n-gram model takes any speech, so its results are not held to the threshold."""
        is_open = reader is not None and reader.is_dictation
        doubtful = not result.complete or (not is_open and result.confidence < self.threshold)
        return replace(result, rejected=self._reject and doubtful)
