"""The parts behind a recognizer, which its streams, spotting and alignment share."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from wfst_asr.acoustic.garbage import with_garbage
from wfst_asr.acoustic.gaussian.compensation import for_band
from wfst_asr.acoustic.scorer import Score, given_scores
from wfst_asr.corpus.audio import as_audio, audio_blocks
from wfst_asr.errors import InputError, log
from wfst_asr.frontend.band import bandwidth
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.frontend.conditioner import conditioned
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.network.cascade import Cascade
from wfst_asr.network.grammar_set import GrammarSet
from wfst_asr.pipeline.acoustics import Acoustics, Frames
from wfst_asr.pipeline.utterance import Setup, Utterance
from wfst_asr.search.decoder import Request, unit_set
from wfst_asr.search.hypotheses import Reader
from wfst_asr.search.rejection import PhoneLoop
from wfst_asr.search.result import Result
from wfst_asr.speaker.profile import Profile
from wfst_asr.speaker.store import SpeakerStore

_RETRY_WIDENING = 2.5


class Engine:
    def __init__(
        self, wide: Acoustics, pronouncer: Pronouncer, reject: bool, precompose: bool
    ) -> None:
        model, options = wide.model, wide.options
        self.model, self.options, self.front_end = model, options, wide.front_end
        self.threshold, self._reject = options.threshold, reject
        self.speaker: Profile | SpeakerStore | None = None
        self.lock = threading.RLock()
        hmms = with_garbage(model.hmms, model.tied_states)
        self.cascade = Cascade(hmms, pronouncer, options.lexicon_costs)
        self.grammars = GrammarSet(self.cascade, precompose)
        units = unit_set(hmms, self.cascade.context, options, model.durations)
        scores_garbage = bool(model.network and model.network.has_garbage and not wide.own_scorer)
        self.setup = Setup(
            model, options, units, PhoneLoop(model), wide.front_end.frame_step, scores_garbage
        )
        self._unadapted: dict[int | None, Acoustics] = {None: wide}
        self._adapted: dict[int | None, tuple[Profile, Acoustics]] = {}

    # What is heard

    @property
    def profile(self) -> Profile | None:
        return self.speaker.current if isinstance(self.speaker, SpeakerStore) else self.speaker

    def unadapted(self, hz: int | None = None) -> Acoustics:
        """For audio of this bandwidth."""
        with self.lock:
            if hz not in self._unadapted:
                assert hz is not None
                wide = self._unadapted[None]
                narrow = for_band(self.model, hz) if wide.own_scorer is None else None
                log.warning(
                    "the audio has nothing above %d Hz, but the model expects it; %s", hz,
                    "compensating" if narrow else "train a model on such audio",
                )  # fmt: skip
                model = narrow or self.model
                self._unadapted[hz] = replace(
                    wide, model=model, front_end=model.front_end, bandwidth=hz
                )
            return self._unadapted[hz]

    def acoustics(self, hz: int | None = None) -> Acoustics:
        """As `unadapted`, for the current speaker."""
        with self.lock:
            if (profile := self.profile) is None:
                return self.unadapted(hz)
            if hz not in self._adapted or self._adapted[hz][0] is not profile:
                profile.check(self.model)
                if profile.statistics and (hz or 0) not in profile.statistics:
                    log.warning(
                        "%s is from audio of another bandwidth, so it is not used", profile.source
                    )
                self._adapted[hz] = profile, self.adapted(profile, hz)
            return self._adapted[hz][1]

    def adapted(self, profile: Profile, hz: int | None) -> Acoustics:
        plain = self.unadapted(hz)
        if (statistics := profile.statistics.get(hz or 0)) is None:
            return plain
        adapter = plain.adapter
        try:
            with np.errstate(all="ignore"):
                voice = adapter.voice(statistics, profile.methods)
        except ValueError:  # sums that no speech could have given
            raise InputError(f"{profile.source} is damaged; adapt again") from None
        return replace(plain, voice=voice)

    def bandwidth(self, rate: int, samples: np.ndarray | None = None) -> int | None:
        """Of audio that was recorded at `rate`. `samples` are at the model's."""
        if not isinstance(self.front_end, CepstralFrontEnd):
            return None
        return bandwidth(self.front_end.cepstra, rate, samples)

    def frames(self, audio: Any, sample_rate: int | None = None) -> Frames:
        if isinstance(audio, Frames):
            return audio
        audio = conditioned(as_audio(audio, sample_rate))[0]
        samples = audio.at_rate(self.front_end.sample_rate)
        return self.unadapted(self.bandwidth(audio.rate, samples)).frames(samples)

    def blocks(
        self, audio: Any, sample_rate: int | None
    ) -> tuple[int | None, Iterator[np.ndarray]]:
        """The bandwidth of audio of any length, as its beginning shows it, and its samples."""
        blocks = (conditioned(block)[0] for block in audio_blocks(audio, sample_rate))
        first, rate = next(blocks), self.front_end.sample_rate
        resampled = (block.at_rate(rate) for block in chain([first], blocks))
        return self.bandwidth(first.rate, first.at_rate(rate)), resampled

    # The search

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
        self,
        frames: Frames,
        request: Request,
        score: Score | None = None,
        grammars: GrammarSet | None = None,
        **options: Any,
    ) -> tuple[Result, Reader | None]:
        """A search that reaches no final state is made once more, with a wider beam."""
        score = score or self.acoustics(frames.bandwidth).score_for(len(frames.rows))
        setup = replace(self.setup, frame_step=self.setup.frame_step / (frames.rate or 1))
        if score is given_scores:
            setup = replace(setup, scores_garbage=False)
        for _ in range(2):
            if options:
                setup = replace(setup, options=replace(self.options, **options))
            with self.utterance(request, grammars, setup) as utterance:
                utterance.feed(score, frames.searched, frames.chosen)
                result, reader = utterance.finish(len(frames.rows) * setup.frame_step)
            if reader:
                break
            options = options | {"beam": setup.options.beam * _RETRY_WIDENING}
        rate = frames.rate and round(frames.rate, 3)
        return replace(self.judged(result, reader, frames.bandwidth), stretch=rate), reader

    def judged(self, result: Result, reader: Reader | None, hz: int | None) -> Result:
        """An n-gram model takes any speech, so its results are not held to the threshold."""
        is_open = reader is not None and reader.is_dictation
        doubtful = not result.complete or (not is_open and result.confidence < self.threshold)
        return replace(result, rejected=self._reject and doubtful, bandwidth=hz)
