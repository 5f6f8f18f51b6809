"""The pipeline for audio whose future is known: whole, or in stretches if it may be long."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scorer import ScorerInMargins, UtteranceScorer
from wfst_asr.audio.audio import Audio, as_audio, audio_blocks
from wfst_asr.errors import InputError
from wfst_asr.frontend.conditioner import Conditioner, conditioned
from wfst_asr.frontend.speech import near_sound
from wfst_asr.network.graph import Graph
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.utterance import Utterance
from wfst_asr.search.hypotheses import DecodedPath
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.result import Result
from wfst_asr.search.search import Request

_RETRY_WIDENING = 2.5
_SHORT_SECONDS, _MARGIN_ROWS = (0.1, 1.0), 3
_MOST_BLOCKS_AHEAD = 8  # of a large file, in search of its level


@dataclass(frozen=True, eq=False)
class Features:
    """A recording's frames, `step` seconds apart.

    Attributes:
        audible: whether each is worth searching; None for all.
        bandwidth: that of the audio, if it is narrower than the model's.
        samples, analysed: what they were made from, the latter not yet normalised.
        stretch: the factor by which they were stretched, if they were.
        margins: frames of silence before them and after, for the scorer alone.
    """

    frames: np.ndarray
    step: float
    audible: np.ndarray | None = None
    bandwidth: int | None = None
    samples: np.ndarray | None = None
    analysed: np.ndarray | None = None
    stretch: float | None = None
    margins: np.ndarray | None = None

    def rows(self, scorer: UtteranceScorer, stride: int) -> np.ndarray:
        """All that a new scorer makes of them."""
        return self._in_margins(scorer, stride).feed(self.frames, last=True)

    def feed_to(self, utterance: Utterance, stride: int) -> None:
        """Feeds these frames to a new utterance, as the whole of it."""
        utterance.scorer = self._in_margins(utterance.scorer, stride)
        utterance.feed(self.frames, last=True, audible=self.audible)

    def _in_margins(self, scorer: UtteranceScorer, stride: int) -> UtteranceScorer:
        return scorer if self.margins is None else ScorerInMargins(scorer, self.margins, stride)

    def searched_rows(self, stride: int) -> np.ndarray:
        """The numbers of a scorer's rows that the search sees."""
        rows = np.arange(-(-len(self.frames) // stride))
        return rows if self.audible is None else rows[self.audible[::stride]]


def analyse(pipeline: Pipeline, source: Any, sample_rate: int | None = None) -> Features:
    """Returns the features of a recording, which is anything that `as_audio` takes."""
    if isinstance(source, Features):
        return source
    audio, hz = conditioned(as_audio(source, sample_rate), pipeline.front_end.top_hz)
    pipeline.engine.models.report(hz)
    front_end = pipeline.engine.models.unadapted(hz).front_end
    samples = audio.at_rate(front_end.sample_rate)
    if not (front_end.wants_margins and _SHORT_SECONDS[0] < audio.seconds < _SHORT_SECONDS[1]):
        analysed = front_end.open_analysis().feed(samples, last=True)
        return replace(normalise(pipeline, analysed, hz), samples=samples)
    size = _MARGIN_ROWS * pipeline.model.emissions.stride
    padded = np.pad(samples, round(size * front_end.frame_step * front_end.sample_rate))
    before, frames, after = np.split(front_end.open().feed(padded, last=True), [size, -size])
    margins = np.stack([before, after])
    return Features(frames, front_end.frame_step, None, hz, samples, frames, margins=margins)


def normalise(pipeline: Pipeline, analysed: np.ndarray, hz: int | None) -> Features:
    front_end, audible = pipeline.engine.models.unadapted(hz).front_end, None
    if pipeline.engine.skip_silence and (analysis := front_end.energy_analysis):
        audible = near_sound(analysed[:, 0] / analysis.energy_per_db)
    frames = front_end.features(analysed)
    return Features(frames, front_end.frame_step, audible, hz, analysed=analysed)


def given_features(pipeline: Pipeline, matrix: np.ndarray) -> Features:
    """Returns `Features` for a user's features, or for cepstra before their normalisation."""
    front_end = pipeline.front_end
    if not (size := front_end.dimension):
        return Features(matrix, front_end.frame_step)
    cepstra = front_end.energy_analysis.size if front_end.energy_analysis else size
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiu" or matrix.shape[1] not in (size, cepstra):
        kinds = {cepstra: "cepstra", size: "features", pipeline.model.tied_states: "scores"}
        raise InputError(
            f"a matrix of the shape {matrix.shape} does not fit this model; give rows of "
            + " or ".join(f"{count} {kind}" for count, kind in kinds.items())
        )
    if not (abs(matrix) < 1e9).all():
        raise InputError("the features have NaN or huge values; make them again")
    matrix = np.array(matrix, np.float32)
    if matrix.shape[1] == size:
        return Features(matrix, front_end.frame_step)
    return replace(normalise(pipeline, matrix, None), audible=None)


def decode(
    pipeline: Pipeline,
    features: Features,
    model: Model | None = None,
    request: Request | None = None,
    graph: Graph | None = None,
    options: SearchOptions | None = None,
) -> tuple[Result, DecodedPath | None]:
    """A search that reaches no final state is made once more, with a wider beam.

    `model` defaults to the current speaker's, and the others as for `Utterance`.
    """
    model, options = (
        model or pipeline.voice.model(features.bandwidth),
        options or pipeline.options,
    )
    for _ in range(2):
        with Utterance(pipeline, model, request, graph, options, features.step) as utterance:
            features.feed_to(utterance, model.emissions.stride)
            result, path = utterance.finish()
        if path:
            break
        beam, token_beam = options.beam * _RETRY_WIDENING, options.token_beam * _RETRY_WIDENING
        options = replace(options, beam=beam, token_beam=token_beam)
    stretch = features.stretch and round(features.stretch, 3)
    return replace(utterance.apply_threshold(result, features.bandwidth), stretch=stretch), path


def read_ahead(
    pipeline: Pipeline, source: Any, sample_rate: int | None
) -> tuple[Conditioner, Iterator[Audio]]:
    """The blocks of audio of any length, and a conditioner that has heard its first sound."""
    blocks = audio_blocks(source, sample_rate)
    first = next(blocks)
    conditioner, heard = Conditioner(first.rate, pipeline.front_end.top_hz), []
    for block in chain([first], blocks):
        conditioner.hear(block.samples)
        heard.append(block)
        if not conditioner.is_quiet or len(heard) == _MOST_BLOCKS_AHEAD:
            break
    conditioner.judge_band(heard[-1].samples)
    return conditioner, chain(heard, blocks)


def stretches(
    pipeline: Pipeline, source: Any, sample_rate: int | None
) -> tuple[int | None, Iterator[tuple[np.ndarray, bool]]]:
    """The bandwidth of audio of any length, and pieces of its features with their `last`."""
    conditioner, blocks = read_ahead(pipeline, source, sample_rate)
    hz = conditioner.condition().bandwidth
    pipeline.engine.models.report(hz)
    front_end = pipeline.engine.models.unadapted(hz).front_end
    pieces = front_end.stretches(_corrected(conditioner, blocks, front_end.sample_rate))
    ahead = pairwise(chain(pieces, [None]))
    return hz, ((piece, after is None) for piece, after in ahead if piece is not None)


def _corrected(
    conditioner: Conditioner, blocks: Iterator[Audio], rate: int
) -> Iterator[np.ndarray]:
    """The gain stays as it began, since a step in it would fall inside a stretch's means."""
    condition = conditioner.condition()
    resampler = None
    if conditioner.rate != rate:
        import soxr

        resampler = soxr.ResampleStream(conditioner.rate, rate, 1)
    for block in blocks:
        conditioner.hear(block.samples)
        condition = replace(condition, offset=conditioner.revised(condition).offset)
        samples = condition.corrected(block.samples)
        yield resampler.resample_chunk(samples) if resampler else samples
    if resampler:
        yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)
