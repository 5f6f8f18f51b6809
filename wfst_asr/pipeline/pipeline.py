"""What all utterances share: the model, the grammars and the options."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Unpack

from wfst_asr import _core
from wfst_asr.acoustic.emissions import ScoringOptions
from wfst_asr.acoustic.garbage import with_garbage
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.outside import GivenScores, OwnScores
from wfst_asr.acoustic.scorer import Scorer
from wfst_asr.default_data import DEFAULT
from wfst_asr.files import PathLike
from wfst_asr.frontend.front_end import FrontEnd, OwnFrontEnd
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.network.cascade import Cascade
from wfst_asr.network.grammar_set import GrammarSet
from wfst_asr.pipeline.passes import Passes
from wfst_asr.pipeline.variants import ModelVariants, profile_of
from wfst_asr.search.hypotheses import DecodedPath
from wfst_asr.search.options import SearchKeywords, SearchOptions
from wfst_asr.search.rejection import PhoneLoop
from wfst_asr.search.result import Result
from wfst_asr.search.search import unit_set
from wfst_asr.sharing import DropsCaches, Lock

if TYPE_CHECKING:
    from wfst_asr.acoustic.neural.windowed import Factory
    from wfst_asr.speaker.profile import Profile
    from wfst_asr.speaker.store import SpeakerStore


class Pipeline(DropsCaches):
    """Takes the arguments of `Recognizer`. Hold `lock` while changing `grammars`.

    Attributes:
        model: as it was given. `models` has those that score.
    """

    def __init__(
        self,
        model: PathLike | Model,
        *,
        lexicon: PathLike | None = None,
        dictation: PathLike | Grammar = DEFAULT,
        strict: bool = False,
        letter_to_sound: PathLike | None = None,
        normalisation: str | None = None,
        reject: bool = True,
        skip_silence: bool = True,
        precompose: bool = False,
        device: str = "cpu",
        speaker: Profile | SpeakerStore | PathLike | None = None,
        adapt: str | None = None,
        fast_speech: str | None = None,
        compensate_noise: bool = False,
        network: str | Factory | None = None,
        run_lengths: bool = False,
        front_end: FrontEnd | None = None,
        scorer: Scorer | None = None,
        **options: Unpack[SearchKeywords],
    ) -> None:
        self.model = model = model if isinstance(model, Model) else Model.load(model)
        self.options = SearchOptions.of({**model.options, **options})
        self.scoring = ScoringOptions(device, network, run_lengths, self.options.spread)
        self.threshold, self._reject, self.lock = self.options.threshold, reject, Lock()
        self.skip_silence = skip_silence and scorer is None  # theirs may need a frame's neighbours
        self.may_cut = front_end is None  # theirs may wait for the end of the audio

        used = model
        if normalisation:
            used = replace(used, front_end=model.front_end.with_normalisation(normalisation))
        if front_end is not None:
            used = replace(used, front_end=OwnFrontEnd(front_end))
        if scorer is not None:
            used = replace(used, emissions=OwnScores(scorer, model.emissions))
        self.front_end, self.models = used.front_end, ModelVariants(model, used)
        self.step = used.step
        self.set_speaker(speaker)
        self.passes = Passes.of(self.models, adapt, fast_speech, compensate_noise)

        self.cascade = Cascade(
            with_garbage(model.hmms, model.tied_states, self.step),
            model.pronouncer(lexicon, strict, letter_to_sound),
            self.options.lexicon_costs,
        )
        self.grammars = GrammarSet(self.cascade, precompose, dictation)
        _ = self.units, self.loop  # refuses impossible options now

    @cached_property
    def units(self) -> _core.HmmSet:
        return unit_set(self.cascade.hmms, self.cascade.context, self.options, self.model.durations)

    @cached_property
    def loop(self) -> PhoneLoop:
        return PhoneLoop(self.model)

    @cached_property
    def given_scores(self) -> Model:
        """The model for frames that are scores already."""
        return replace(self.model, emissions=GivenScores(self.model.tied_states))

    def set_speaker(self, speaker: Profile | SpeakerStore | PathLike | None) -> None:
        if isinstance(speaker, str | os.PathLike):
            from wfst_asr.speaker.profile import Profile

            speaker = Profile.load(speaker)
        if profile := profile_of(speaker):
            profile.check(self.model)
        self.models.speaker = speaker

    def grammar_set(self, grammar: Grammar) -> GrammarSet:
        """For a task to search in place of `grammars`."""
        grammars = GrammarSet(self.cascade)
        with self.lock:
            grammars.add(grammar)
        return grammars

    def judged(self, result: Result, path: DecodedPath | None, hz: int | None) -> Result:
        """An n-gram model takes any speech, so its results are not held to the threshold."""
        self.models.report(hz)
        is_open = path is not None and path.is_dictation
        doubtful = not result.complete or (not is_open and result.confidence < self.threshold)
        return replace(result, rejected=self._reject and doubtful, bandwidth=hz)
