"""The model and the options, which all utterances share and which never change."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Unpack
from weakref import WeakKeyDictionary

from wfst_asr import _core
from wfst_asr.acoustic.emissions import ScoringOptions
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.outside import GivenScores, OwnScores
from wfst_asr.acoustic.scorer import Scorer
from wfst_asr.frontend.front_end import FrontEnd, OwnFrontEnd
from wfst_asr.grammar.formats.kept import KeptGrammars
from wfst_asr.network.context import Units
from wfst_asr.pipeline.passes import Passes
from wfst_asr.pipeline.variants import ModelVariants
from wfst_asr.search.options import SearchKeywords, SearchOptions
from wfst_asr.search.rejection import PhoneLoop
from wfst_asr.search.search import hmm_set
from wfst_asr.util.encodings import named_encoding
from wfst_asr.util.files import PathLike
from wfst_asr.util.sharing import DropsCaches

if TYPE_CHECKING:
    from wfst_asr.acoustic.neural.windowed import Factory
    from wfst_asr.lattice.neural import SentenceScorer


class Engine(DropsCaches):
    """Takes those arguments of `Recognizer` that say neither what can be said nor who speaks.

    Attributes:
        model: as it was given. `models` has those that score.
        encoding: that of the text files which are not in Unicode.
        language: the one that grammars are compiled in, or None to leave it to them.
    """

    def __init__(
        self,
        model: PathLike | Model,
        *,
        normalisation: str | None = None,
        reject: bool = True,
        skip_silence: bool = True,
        device: str = "cpu",
        adapt: str | None = None,
        fast_speech: str | None = None,
        compensate_noise: bool = False,
        network: str | Factory | None = None,
        run_lengths: bool = False,
        front_end: FrontEnd | None = None,
        scorer: Scorer | None = None,
        language: str | None = None,
        rescore: PathLike | SentenceScorer | None = None,
        rescore_weight: float | None = None,
        written: bool = False,
        **options: Unpack[SearchKeywords],
    ) -> None:
        model = model if isinstance(model, Model) else Model.load(model)
        self.model = model = model if language is None else replace(model, language=language)
        self.language = model.grammar_language(language)
        self.options = SearchOptions.of({**model.options, **options})
        self.scoring = ScoringOptions(device, network, run_lengths, self.options.spread)
        self.rejects, self.encoding = reject, named_encoding()
        self.skip_silence = skip_silence and scorer is None  # theirs may need a frame's neighbours
        self.may_cut = front_end is None  # theirs may wait for the end of the audio

        self.is_written, self.rescorer = written, None
        if rescore is not None:
            from wfst_asr.lattice.neural import Rescorer

            self.rescorer = Rescorer.of(rescore, rescore_weight, device)

        used = model
        if device != "cpu":
            used = replace(used, front_end=model.front_end.on_device(device))
        if normalisation:
            used = replace(used, front_end=used.front_end.with_normalisation(normalisation))
        if front_end is not None:
            used = replace(used, front_end=OwnFrontEnd(front_end))
        if scorer is not None:
            used = replace(used, emissions=OwnScores(scorer, model.emissions))
        self.front_end, self.step = used.front_end, used.step
        self.models = ModelVariants(model, used)
        self.passes = Passes.of(used, adapt, fast_speech, compensate_noise)
        _ = self.loop  # so that forked processes share it

    def hmm_set(self, units: Units) -> _core.HmmSet:
        """Returns the core's table of a network's units, with the options' penalties."""
        if units not in self._hmm_sets:
            self._hmm_sets[units] = hmm_set(units, self.options, self.model.durations)
        return self._hmm_sets[units]

    @cached_property
    def _hmm_sets(self) -> WeakKeyDictionary[Units, _core.HmmSet]:
        return WeakKeyDictionary()

    @cached_property
    def loop(self) -> PhoneLoop:
        return PhoneLoop(self.model)

    @cached_property
    def given_scores(self) -> Model:
        """The model for frames that are scores already."""
        return replace(self.model, emissions=GivenScores(self.model.tied_states))

    @cached_property
    def kept_grammars(self) -> KeptGrammars:
        return KeptGrammars(self.encoding, self.language)
