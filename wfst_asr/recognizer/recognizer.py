"""Speech in, results out."""

import threading
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pynini

from wfst_asr.acoustic.garbage import with_garbage
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scorer import Scorer, as_matrix
from wfst_asr.corpus.audio import as_audio
from wfst_asr.default_data import DEFAULT
from wfst_asr.errors import InputError
from wfst_asr.files import PathLike
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.frontend.stages import FrontEnd
from wfst_asr.grammar.formats import GrammarSource, load_grammar
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.language_model import load_language_model
from wfst_asr.network.cascade import Cascade
from wfst_asr.network.export import StaticGraph
from wfst_asr.network.grammar_set import GrammarSet
from wfst_asr.recognizer.scoring import Score, Scoring, pick_columns
from wfst_asr.search.decoder import Request, Search, unit_set
from wfst_asr.search.hypotheses import PathReader
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.result import Result
from wfst_asr.search.states import SEGMENT, segments_of

if TYPE_CHECKING:
    from wfst_asr.acoustic.gmm import GmmScorer
    from wfst_asr.speaker.fmllr import Adapter


@dataclass(frozen=True, eq=False)
class GivenFeatures:
    """Stands in for audio."""

    matrix: np.ndarray


class Recognizer:
    """Recognises the sentences of its grammars. Threads may share one.

    Args:
        grammar: anything that `load_grammar` takes. More can be added later.
        model: "en-us", a model file, the folder of a CMU Sphinx model, or a `Model`.
        lm: an n-gram model: "en-us", an ARPA file or a Sphinx .lm.bin.
        lexicon: a dictionary file whose words add to, or replace, the model's.
        strict: refuse words whose pronunciation would be a guess.
        letter_to_sound: a file from `recipes.g2p` to guess with.
        normalisation: "two-means", "mean" or "none", in place of the model's choice.
        reject: whether results may be marked as rejected.
        precompose: build the whole network before searching it.
        device: where torch scores the Gaussians.
        front_end, scorer: your own, in place of the model's.
        **options: any field of `SearchOptions`.
    """

    def __init__(
        self,
        grammar: GrammarSource | None = None,
        model: PathLike | Model = DEFAULT,
        *,
        lm: PathLike | Grammar | None = None,
        lexicon: PathLike | None = None,
        strict: bool = False,
        letter_to_sound: PathLike | None = None,
        normalisation: str | None = None,
        reject: bool = True,
        precompose: bool = False,
        device: str = "cpu",
        front_end: FrontEnd | None = None,
        scorer: Scorer | None = None,
        **options: Any,
    ) -> None:
        self.model = model if isinstance(model, Model) else Model.load(model)
        self.options = SearchOptions.of({**self.model.options, **options})
        own = self.model.front_end
        self._front_end = front_end or replace(
            own, normalisation=normalisation or own.normalisation
        )
        self._own_scorer, self._device, self._reject = scorer, device, reject
        self._lock = threading.RLock()

        hmms = with_garbage(self.model.hmms, self.model.tied_states)
        pronouncer = self.model.pronouncer(lexicon, strict, letter_to_sound)
        cascade = Cascade(hmms, pronouncer, self.options.lexicon_costs)
        self._units = unit_set(hmms, cascade.context, self.options, self.model.durations)
        self._set = GrammarSet(cascade, precompose)
        if grammar is not None:
            self.add_grammar(grammar)
        if lm is not None:
            self.add_grammar(load_language_model(lm))

    # What can be said

    @property
    def grammars(self) -> dict[str, Grammar]:
        """The loaded grammars, by name."""
        return dict(self._set.grammars)

    @property
    def guessed(self) -> dict[str, list[str]]:
        """The words that no dictionary has, with the pronunciations that were guessed."""
        return dict(self._set.cascade.pronouncer.guessed)

    def add_grammar(self, grammar: GrammarSource, name: str | None = None) -> str:
        """Loads a grammar, switched on, and returns its name. A `name` in use is taken over."""
        compiled = load_grammar(grammar)
        with self._lock:
            return self._set.add(compiled, name)

    def remove_grammar(self, name: str) -> None:
        with self._lock:
            self._set.remove(name)

    def enable(self, grammar: str, rule: str | None = None) -> None:
        """Switches on a grammar, or one of its top-level rules. A rule needs both on."""
        with self._lock:
            self._set.switch(grammar, rule, on=True)

    def disable(self, grammar: str, rule: str | None = None) -> None:
        with self._lock:
            self._set.switch(grammar, rule, on=False)

    def set_list(self, name: str, entries: Iterable[str] | PathLike) -> None:
        """Replaces a list's entries, in all grammars, by phrases or by the lines of a `Path`."""
        with self._lock:
            self._set.set_list(name, entries)

    def add_word(self, word: str, *pronunciations: str) -> None:
        """Says how a word is pronounced, as in "L AA T EY", and lets n-gram models produce it."""
        with self._lock:
            self._set.add_word(word, pronunciations)

    def machines(self, *names: str) -> dict[str, pynini.Fst]:
        """The named OpenFst machines of the one grammar that is on.

        They are "G", "L", "L_disambig" and "C", which are the default, and the steps of a
        static graph: "LG", "CLG" and "HCLG".
        """
        with self._lock:
            if len(active := self._set.active()) > 1:
                raise InputError("machines are made for one grammar; disable the others")
            graph = StaticGraph(
                self._set.cascade, self._set.grammars[active[0]], self.options.acoustic_scale
            )
            return {name: graph.machine(name) for name in names or ("G", "L", "L_disambig", "C")}

    # Recognition

    def recognize(
        self,
        audio: Any,
        sample_rate: int | None = None,
        *,
        nbest: int = 1,
        distinct: str = "words",
        lattice: bool = False,
    ) -> Result:
        """Recognises one utterance.

        Args:
            audio: a path, samples (an array, a tensor or 16-bit bytes), or `(samples, rate)`.
            sample_rate: the rate of the samples.
            nbest: how many hypotheses to find.
            distinct: what must differ between them: their "words" or their "slots".
            lattice: whether to make `result.lattice`.
        """
        return self.recognize_speaker(
            [audio], sample_rate, nbest=nbest, distinct=distinct, lattice=lattice
        )[0]

    def recognize_speaker(
        self, utterances: Iterable[Any], sample_rate: int | None = None, **request: Any
    ) -> list[Result]:
        """Recognises several utterances of one speaker, each as `recognize` would take it.

        A speaker-adaptively trained model learns the voice from all of them in a first pass.
        """
        wanted = Request(**request)
        features = [self.features(audio, sample_rate) for audio in utterances]
        if self._adapter is None:
            return [self._search(self._score_for(part), part, wanted)[0] for part in features]
        segments = [self._search(self._score_for(part), part, Request())[1] for part in features]
        adapted = self._adapter.adapt(features, segments)
        return [self._search(self._adapter.scorer.score, part, wanted)[0] for part in adapted]

    def decode_features(self, features: Any, **request: Any) -> Result:
        """Recognises what `features` returns, or the cepstra before their normalisation."""
        return self.recognize(GivenFeatures(np.asarray(features)), **request)

    def decode_scores(
        self, scores: Any, *, nbest: int = 1, distinct: str = "words", lattice: bool = False
    ) -> Result:
        """Searches your own log-likelihoods: a row a frame, a column for each tied state."""
        request = Request(nbest, distinct, lattice)
        return self._search(pick_columns, as_matrix(scores, self.model.tied_states), request)[0]

    def features(self, audio: Any, sample_rate: int | None = None) -> np.ndarray:
        """The front end's output: a row a frame."""
        if isinstance(audio, GivenFeatures):
            return self._completed(audio.matrix)
        samples = as_audio(audio, sample_rate).at_rate(self._front_end.sample_rate)
        return self._front_end.open().feed(samples, last=True)

    def scores(self, audio: Any, sample_rate: int | None = None) -> np.ndarray:
        """The log-likelihoods of all tied states, as `decode_scores` takes them."""
        states, frames = np.arange(self.model.tied_states), self.features(audio, sample_rate)
        blocks = Scoring(self._score_for(frames), self.model, states).blocks(frames)
        return np.concatenate([np.zeros((0, len(states)), np.float32), *blocks])

    @cached_property
    def _gmm(self) -> "GmmScorer":
        from wfst_asr.acoustic.gmm import GmmScorer  # torch is slow to import

        return GmmScorer(self.model.mixtures, self._device)

    @cached_property
    def _adapter(self) -> "Adapter | None":
        if self.model.adapted is None or self._own_scorer is not None:
            return None
        from wfst_asr.speaker.fmllr import Adapter

        return Adapter(self.model, self.model.adapted, self._gmm, self._device)

    def _completed(self, matrix: np.ndarray) -> np.ndarray:
        front_end = self._front_end
        if not isinstance(front_end, CepstralFrontEnd):
            return matrix
        sizes = self.model.mixtures.means.shape[2], front_end.cepstra.size
        if matrix.ndim != 2 or matrix.dtype.kind not in "fiu" or matrix.shape[1] not in sizes:
            raise InputError(
                f"a matrix of the shape {matrix.shape} does not fit this model; give rows "
                f"of {sizes[0]} features, {sizes[1]} cepstra or {self.model.tied_states} scores"
            )
        if not (abs(matrix) < 1e9).all():
            raise InputError("the features have NaN or huge values; make them again")
        matrix = np.array(matrix, np.float32)
        return (
            matrix
            if matrix.shape[1] == sizes[0]
            else front_end.from_normalised(front_end.normalised(matrix))
        )

    def _score_for(self, frames: np.ndarray) -> Score:
        if self._own_scorer is not None:
            return self._own_scorer.score
        return partial(self._gmm.score, spread=self.options.spread(len(frames)))

    def _search(
        self, score: Score, frames: np.ndarray, request: Request
    ) -> tuple[Result, np.ndarray]:
        """The result, and the segments of its path if that is complete."""
        with ExitStack() as stack:
            with self._lock:
                scoring = Scoring(score, self.model, self._set.tied_states())
                network = stack.enter_context(self._set.network())
                blocked = network.words.blocked(self._set.off)
            search = Search(network, self._units, self.options, request, scoring.states, blocked)
            ceiling = [np.zeros(0, np.float32)]
            for block in scoring.blocks(frames):
                search.advance(block)
                ceiling.append(block.max(axis=1, initial=-1e30))
            search.advance(np.zeros((0, len(scoring.states)), np.float32), last=True)
            reader = PathReader(
                network,
                self._front_end.frame_step,
                self.options.acoustic_scale,
                np.concatenate(ceiling),
            )
            result = reader.result(paths := search.paths(), request.distinct)
            result = replace(
                result, rejected=result.rejected and self._reject, lattice=search.lattice()
            )
            return result, segments_of(paths[0], network) if result.complete else np.zeros(
                0, SEGMENT
            )
