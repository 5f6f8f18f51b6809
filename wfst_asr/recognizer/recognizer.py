"""Speech in, results out."""

import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pynini

from wfst_asr.acoustic.model import DEFAULT_MODEL, Model
from wfst_asr.acoustic.scorer import Scorer, as_matrix
from wfst_asr.corpus.audio import as_audio
from wfst_asr.errors import InputError
from wfst_asr.files import PathLike
from wfst_asr.frontend.stages import FrontEnd
from wfst_asr.grammar.formats import GrammarSource, load_grammar
from wfst_asr.lexicon.transducer import LexiconCosts
from wfst_asr.network.cascade import Cascade
from wfst_asr.network.export import cascade_parts
from wfst_asr.search.decoder import Search, unit_set
from wfst_asr.search.hypotheses import PathReader
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.result import Result

BLOCK_FRAMES = 128


class Recognizer:
    """Recognises the sentences of a grammar. Threads may share one; they take turns.

    Args:
        grammar: anything that `load_grammar` takes.
        model: "en-us", a model file, the folder of a CMU Sphinx model, or a `Model`.
        lexicon: a dictionary file whose words add to, or replace, the model's.
        normalisation: "two-means", "mean" or "none", in place of the model's choice.
        reject: whether results may be marked as rejected.
        precompose: build the whole network now, and not while searching.
        device: where torch scores the Gaussians.
        front_end, scorer: your own, in place of the model's.
        **options: any field of `SearchOptions`.
    """

    def __init__(
        self,
        grammar: GrammarSource,
        model: PathLike | Model = DEFAULT_MODEL,
        *,
        lexicon: PathLike | None = None,
        normalisation: str | None = None,
        reject: bool = True,
        precompose: bool = False,
        device: str = "cpu",
        front_end: FrontEnd | None = None,
        scorer: Scorer | None = None,
        **options: Any,
    ) -> None:
        compiled = load_grammar(grammar)
        self.model = model if isinstance(model, Model) else Model.load(model)
        self.options = SearchOptions.of({**self.model.options, **options})
        own = self.model.front_end
        self._front_end = front_end or replace(
            own, normalisation=normalisation or own.normalisation
        )
        self._scorer, self._device, self._reject = scorer, device, reject
        self._lock = threading.RLock()

        hmms = self.model.hmms
        costs = LexiconCosts(
            self.options.word_cost, self.options.silence_cost, self.options.noise_cost
        )
        cascade = Cascade(hmms, self.model.pronouncer(lexicon), costs)
        self._units = unit_set(hmms, cascade.context, self.options)
        self._cascade, self._grammar = cascade, compiled
        self._network = cascade.network({compiled.name: compiled})
        if precompose:
            self._network = self._network.precomposed()

    def recognize(
        self, audio: Any, sample_rate: int | None = None, *, nbest: int = 1, distinct: str = "words"
    ) -> Result:
        """Recognises one utterance.

        Args:
            audio: a path, samples (an array, a tensor or 16-bit bytes), or `(samples, rate)`.
            sample_rate: the rate of the samples.
            nbest: how many hypotheses to find.
            distinct: what must differ between them: their "words" or their "slots".
        """
        frames = self.features(audio, sample_rate)
        with self._lock:
            states = self._network.tied_states
            blocks = (
                self._score(frames[at : at + BLOCK_FRAMES], states)
                for at in range(0, len(frames), BLOCK_FRAMES)
            )
            return self._search(blocks, states, nbest, distinct)

    def decode_scores(self, scores: Any, *, nbest: int = 1, distinct: str = "words") -> Result:
        """Searches your own log-likelihoods: a row a frame, a column for each tied state."""
        matrix = as_matrix(scores, self.model.tied_states)
        with self._lock:
            states = self._network.tied_states
            blocks = (
                matrix[at : at + BLOCK_FRAMES].take(states, axis=1)
                for at in range(0, len(matrix), BLOCK_FRAMES)
            )
            return self._search(blocks, states, nbest, distinct)

    def features(self, audio: Any, sample_rate: int | None = None) -> np.ndarray:
        """The front end's output: a row a frame."""
        samples = as_audio(audio, sample_rate).at_rate(self._front_end.sample_rate)
        return self._front_end.open().feed(samples, last=True)

    def scores(self, audio: Any, sample_rate: int | None = None) -> np.ndarray:
        """The log-likelihoods of all tied states, as `decode_scores` takes them."""
        frames, states = self.features(audio, sample_rate), np.arange(self.model.tied_states)
        starts = range(0, max(len(frames), 1), BLOCK_FRAMES)
        return np.concatenate(
            [self._score(frames[at : at + BLOCK_FRAMES], states) for at in starts]
        )

    def machines(self) -> dict[str, pynini.Fst]:
        """The network's parts "C", "L" and "G" as OpenFst machines with their symbols."""
        with self._lock:
            return cascade_parts(self._cascade, self._grammar)

    def _score(self, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
        if self._scorer is None:
            from wfst_asr.acoustic.gmm import GmmScorer  # torch is slow to import

            self._scorer = GmmScorer(self.model.mixtures, self._device, self.options.variance_scale)
        scores = as_matrix(self._scorer.score(frames, states), len(states))
        if len(scores) != len(frames):
            raise InputError(f"the scorer gave {len(scores)} rows for {len(frames)} frames")
        return scores

    def _search(
        self, blocks: Iterable[np.ndarray], states: np.ndarray, nbest: int, distinct: str
    ) -> Result:
        search = Search(self._network, self._units, self.options, nbest, distinct)
        ceiling = [np.zeros(0, np.float32)]
        for block in blocks:
            search.advance(block, states)
            ceiling.append(block.max(axis=1, initial=-1e30))
        reader = PathReader(
            self._network,
            self._front_end.frame_step,
            self.options.acoustic_scale,
            np.concatenate(ceiling),
        )
        result = reader.result(search.paths(), distinct)
        return result if self._reject else replace(result, rejected=False)
