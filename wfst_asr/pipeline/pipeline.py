"""What one call runs on: an engine, a graph, a speaker and a threshold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from wfst_asr.acoustic.garbage import with_garbage
from wfst_asr.acoustic.model import LexiconSource, Model
from wfst_asr.errors import log
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.grammar.formats.load import GrammarSource
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.network.cascade import Cascade
from wfst_asr.network.graph import FreeSpeech, Graph
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.variants import Voice
from wfst_asr.search.options import SearchOptions
from wfst_asr.util.default_data import DEFAULT
from wfst_asr.util.encodings import text_encoding
from wfst_asr.util.files import PathLike, fold

if TYPE_CHECKING:
    from wfst_asr.grammar.boost import BoostSource, Term
    from wfst_asr.speaker.profile import Profile
    from wfst_asr.speaker.store import SpeakerStore


@dataclass(frozen=True, eq=False)
class Pipeline:
    """Only the `voice` changes, as it learns. For another graph, make another pipeline."""

    engine: Engine
    graph: Graph
    voice: Voice
    threshold: float

    @classmethod
    def of(
        cls,
        model: PathLike | Model,
        *,
        lexicon: LexiconSource | None = None,
        dictation: PathLike | Grammar = DEFAULT,
        strict: bool = False,
        letter_to_sound: PathLike | None = None,
        precompose: bool = False,
        machines: Mapping[str, Any] | None = None,
        speaker: Profile | SpeakerStore | PathLike | None = None,
        **options: Any,
    ) -> Pipeline:
        """Returns one with no grammar yet, from the arguments of `Recognizer`."""
        engine = Engine(model, **options)
        voice, model = Voice(engine.models, speaker), engine.model
        engine.passes.check_speaker(voice.speaker is not None)
        cascade = Cascade(
            with_garbage(model.hmms, model.tied_states, engine.step),
            model.pronouncer(lexicon, strict, letter_to_sound),
            engine.options.lexicon_costs,
        )
        graph = Graph(cascade, FreeSpeech(dictation), precompose=precompose)
        if machines is not None:
            from wfst_asr.network.stages import Stages

            stages = Stages.of(machines, cascade)
            whole = {stages.whole.name: stages.whole} if stages and stages.whole else {}
            graph = replace(graph, stages=stages, grammars=whole)
        engine.hmm_set(graph.stages.units if graph.stages else cascade.units)  # may refuse
        return cls(engine, graph, voice, engine.options.threshold)

    @property
    def model(self) -> Model:
        return self.engine.model

    @property
    def options(self) -> SearchOptions:
        return self.engine.options

    @property
    def front_end(self) -> ModelFrontEnd:
        return self.engine.front_end

    @property
    def step(self) -> float:
        """The seconds from one row of scores to the next."""
        return self.engine.step

    @property
    def pronouncer(self) -> Pronouncer:
        return self.graph.cascade.pronouncer

    def turn(self, grammar: GrammarSource | None) -> Grammar | str | None:
        """Returns a loaded grammar's name as it is, and compiles any other source, once."""
        if grammar is None or (isinstance(grammar, str) and grammar in self.graph.grammars):
            return grammar
        return self.engine.kept_grammars.load(grammar)

    def only(self, grammar: GrammarSource | None, boost: BoostSource | None = None) -> Pipeline:
        """Returns the pipeline that listens for this grammar alone, and also boosts these terms.

        With neither, that is itself.
        """
        if (turn := self.turn(grammar)) is None and boost is None:
            return self
        with text_encoding(self.engine.encoding):
            graph = self.graph if turn is None else self.graph.only(turn)
            return replace(self, graph=graph.boosting(self.terms(boost)))

    def terms(self, boost: BoostSource | None) -> tuple[Term, ...]:
        """Returns the terms in what a user gives as `boost`."""
        if boost is None:
            return ()
        from wfst_asr.grammar.boost import read_terms

        with text_encoding(self.engine.encoding):
            return read_terms(boost)

    def warn_of_unused_words(self, ngrams: Grammar) -> None:
        """A lexicon only says how words sound, which users take for adding them to dictation."""
        boosted = {fold(word) for term in self.graph.boosted for word in term.words}
        words = [word for word in self.pronouncer.own_words() if fold(word) not in boosted]
        lacking = [word for word in words if fold(word) not in ngrams.folded_words]
        if 2 * len(lacking) > len(words) and len(words) < len(ngrams.symbols):
            log.warning(
                "%s lacks these words of the lexicon, so it never writes them: %s; to have them "
                "heard, list them in a file for --boost", ngrams.source, " ".join(lacking[:10]),
            )  # fmt: skip
