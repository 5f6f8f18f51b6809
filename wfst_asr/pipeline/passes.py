"""Recognising more than once: for the noise, the speaking rate and the voice."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.frontend.normalise import speech_shares
from wfst_asr.pipeline.acoustics import Acoustics, Frames
from wfst_asr.pipeline.engine import Engine
from wfst_asr.search.decoder import Request
from wfst_asr.search.result import Result
from wfst_asr.speaker.rate import Stretching
from wfst_asr.tasks.enrolment import blank, label, learn_on_line, learnt

ADAPTATIONS = ("batch", "online")
_WORTH_STRETCHING = 1.05  # squeezing slow speech was found to cost accuracy
FAST_SPEECH = {"interpolate": Stretching(), "frame-step": Stretching(stretcher="frame-step")}


@dataclass(frozen=True)
class Passes:
    """What is done besides one search of each recording."""

    adapt: str | None = None
    stretching: Stretching | None = None
    compensate_noise: bool = False

    @classmethod
    def of(
        cls,
        engine: Engine,
        adapt: str | None,
        fast_speech: str | Stretching | None,
        compensate_noise: bool,
    ) -> "Passes":
        if adapt not in (None, *ADAPTATIONS):
            raise InputError(f"adapt must be 'batch' or 'online', not {adapt!r}")
        if not (fast_speech in (None, *FAST_SPEECH) or isinstance(fast_speech, Stretching)):
            raise InputError(f"fast_speech must be one of {', '.join(FAST_SPEECH)}")
        plain = engine.unadapted()
        if fast_speech and plain.cepstral("fast_speech") and engine.model.durations is None:
            raise InputError(
                "fast_speech needs phone durations, which this model lacks; use en-us or train one"
            )
        if compensate_noise and (adapt or engine.speaker or plain.own_scorer):
            raise InputError(
                "noise compensation does not go with adaptation or a scorer; choose one"
            )
        if adapt:
            plain.adapter  # noqa: B018  (these refuse a model that they cannot serve)
        if compensate_noise:
            plain.noise_compensator  # noqa: B018
        stretching = FAST_SPEECH[fast_speech] if isinstance(fast_speech, str) else fast_speech
        return cls(adapt, stretching, compensate_noise)

    def in_batch(self, engine: Engine) -> bool:
        """Whether a speaker's recordings are all heard before any result is final."""
        must = engine.model.adapted is not None and engine.unadapted().own_scorer is None
        return self.adapt == "batch" or (must and self.adapt is None and engine.profile is None)

    def run(
        self, engine: Engine, recordings: Iterable[Frames], request: Request
    ) -> Iterator[Result]:
        parts = (self._stretched(engine, frames) for frames in recordings)
        if self.in_batch(engine):
            yield from _adapted_together(engine, list(parts), request)
            return
        for frames in parts:
            acoustics = self._acoustics(engine, frames)
            result, reader = engine.search(frames, request, acoustics.score_for(len(frames.rows)))
            if self.adapt == "online":
                learn_on_line(engine, frames, result, reader)
            yield result

    def _acoustics(self, engine: Engine, frames: Frames) -> Acoustics:
        acoustics = engine.acoustics(frames.bandwidth)
        if not self.compensate_noise or frames.cepstra is None or frames.bandwidth:
            return acoustics
        per_db = acoustics.cepstral("noise compensation").cepstra.energy_per_db
        speech, noise = speech_shares(frames.cepstra, per_db)
        mixtures = acoustics.noise_compensator.compensated(frames.rows, speech, noise)
        if mixtures is acoustics.model.mixtures:
            return acoustics
        return replace(acoustics, model=replace(acoustics.model, mixtures=mixtures))

    def _stretched(self, engine: Engine, frames: Frames) -> Frames:
        if self.stretching is None or frames.cepstra is None:
            return frames
        acoustics, gammas = self._acoustics(engine, frames), engine.model.durations
        reader = engine.search(frames, Request(), acoustics.score_for(len(frames.rows)))[1]
        if reader is None or gammas is None or not len(reader.segments):
            return frames
        rates = self.stretching.rates(reader.segments, gammas)
        if rates.max() < _WORTH_STRETCHING:
            return replace(frames, rate=1.0)
        if self.stretching.stretcher == "frame-step" and frames.samples is not None:
            analysis = acoustics.cepstral("fast_speech").cepstra
            analysis = replace(
                analysis, frame_step=min(analysis.frame_step / rates.mean(), analysis.window_length)
            )
            cepstra = analysis.open().feed(frames.samples, last=True)
        else:
            numbers = np.arange(len(frames.rows)) if frames.chosen is None else frames.chosen
            cepstra = self.stretching.stretched(
                frames.cepstra, numbers[reader.segments["start"]], rates
            )
        return replace(acoustics.of_cepstra(cepstra), rate=len(cepstra) / len(frames.cepstra))


def _adapted_together(
    engine: Engine, recordings: list[Frames], request: Request
) -> Iterator[Result]:
    start = engine.profile or blank(engine)
    parts = (label(engine, r, None, engine.acoustics(r.bandwidth)) for r in recordings)
    profile = start + learnt(engine, parts, start)
    voices = {hz: engine.adapted(profile, hz) for hz in {r.bandwidth for r in recordings}}
    for frames in recordings:
        score = voices[frames.bandwidth].score_for(len(frames.rows))
        yield engine.search(frames, request, score)[0]
