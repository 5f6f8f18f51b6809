"""One utterance on its way from frames to a result."""

import math
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scorer import score_block
from wfst_asr.errors import InputError, log
from wfst_asr.grammar.meaning import Reading
from wfst_asr.network.grammar_set import GrammarSet
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.search.hypotheses import DecodedPath, Timeline, make_result
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.rejection import RejectionPath
from wfst_asr.search.result import Result
from wfst_asr.search.rich_get_richer import RichGetRicher
from wfst_asr.search.search import Progress, Request, Search

BLOCK_ROWS = 128  # are scored at once, which keeps the work in the processor's cache
# A wildcard is never far behind, so it would push out a word whose beginning is unclear.
_WILDCARD_WIDENING = 2.0


class Utterance(ExitStack):
    """Has a scorer of its own, and feeds its scores to the search and the rejection path.

    It borrows a network until it is closed. Later changes to the grammars do not affect it.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        model: Model,
        request: Request | None = None,
        grammars: GrammarSet | None = None,
        options: SearchOptions | None = None,
        frame_step: float | None = None,
    ) -> None:
        """`model` is one of `pipeline.models`. The last three default to the pipeline's."""
        super().__init__()
        self._pipeline, self._request = pipeline, request or Request()
        self._options = options = options or pipeline.options
        self._frame_step = frame_step or model.front_end.frame_step
        self._stride, self.scorer = model.emissions.stride, model.open_scorer(pipeline.scoring)
        # A task sets its own costs against garbage. Only a user's wildcards follow the loop.
        shortfall = options.wildcard_cost * pipeline.step / options.acoustic_scale
        shortfall = shortfall if grammars in (None, pipeline.grammars) else math.inf
        grammars, loop = grammars or pipeline.grammars, pipeline.loop
        with pipeline.lock:
            states = np.flatnonzero(np.bincount(np.append(grammars.tied_states(), loop.states)))
            self.network = self.enter_context(grammars.network())
            blocked = self.network.words.blocked(grammars.off)
            self._off = set(grammars.off)

        self._wants_garbage = states[-1] == model.tied_states
        self._scores_garbage = model.emissions.has_garbage
        self._scored = states[:-1] if self._wants_garbage and not self._scores_garbage else states
        self._no_scores = np.zeros((0, len(states)), np.float32)
        if self._wants_garbage and shortfall < math.inf:
            options = replace(options, beam=options.beam * _WILDCARD_WIDENING)
        self.search = Search(
            self.network, pipeline.units, options, self._request, states, blocked, pipeline.step
        )
        self._rejection = RejectionPath(loop, states, options, shortfall)
        self.rich = None
        if options.rich_margin and not self._scores_garbage:
            self.rich = RichGetRicher(model.hmms, loop, self._scored, options)
        # The number in the audio of each row's first frame: while the scorer holds it, and after.
        self._held, self._searched = np.zeros(0, np.int64), [np.zeros(0, np.int64)]
        self.frames = self._end = 0
        self.searched_seconds = 0.0

    def feed(
        self,
        frames: np.ndarray,
        last: bool = False,
        numbers: np.ndarray | None = None,
        audible: np.ndarray | None = None,
    ) -> np.ndarray:
        """Searches the rows that these frames give, and returns them. `last` must end the frames.

        Args:
            numbers: which frames of the audio these are, if they are not simply the next.
            audible: for each frame of the audio, whether to search a row that begins there.
        """
        numbers = self.frames + np.arange(len(frames)) if numbers is None else numbers
        held = np.append(self._held, numbers[-self.frames % self._stride :: self._stride])
        self.frames += len(frames)
        self._end = int(numbers[-1]) + 1 if len(numbers) else self._end
        rows = self.scorer.feed(frames, last)
        if len(rows) > len(held) or (last and len(rows) < len(held)):
            raise InputError(f"the scorer gave {len(rows)} rows where {len(held)} were due")
        numbers, self._held = held[: len(rows)], held[len(rows) :]
        if audible is not None:
            rows, numbers = rows[audible[numbers]], numbers[audible[numbers]]
        if len(rows):
            self._searched.append(numbers)
            self.searched_seconds = int(numbers[-1]) * self._frame_step
        size = self.rich.block_rows if self.rich else BLOCK_ROWS
        for at in range(0, len(rows), size):
            self._advance(rows[at : at + size])
        return rows

    def _advance(self, rows: np.ndarray) -> None:
        if self.rich:
            scores = self.rich.score(self.scorer.score, rows)
        else:
            scores = score_block(self.scorer.score, rows, self._scored)
        self._rejection.advance(scores)
        if self._options.confidence_penalty:
            reference = self._rejection.totals(len(rows))[0]
            self.search.extend_reference(reference * -self._options.acoustic_scale)
        if self._wants_garbage and self._scores_garbage:
            scores[:, -1:] = np.maximum(scores[:, -1:], self._rejection.garbage(scores))
        elif self._wants_garbage:
            scores = np.hstack([scores, self._rejection.garbage(scores)])
        self.search.advance(scores)

    def progress(self) -> tuple[Progress, DecodedPath]:
        progress = self.search.progress()
        return progress, DecodedPath(progress.path, self.network, self.timeline())

    def finish(
        self, duration: float | None = None, goes_on: bool = False
    ) -> tuple[Result, DecodedPath | None]:
        """The result, and its path if that is complete.

        A script that fails raises its error, unless the audio `goes_on` to further utterances.
        """
        self.search.advance(self._no_scores, last=True)
        found, timeline = self.search.paths(), self.timeline()
        paths = [DecodedPath(path, self.network, timeline) for path in found]
        complete = bool(found) and found[0].complete
        seconds = round(self.frames * self._frame_step if duration is None else duration, 4)
        if complete:
            self._prefer_fixed_words([path for path in paths if path.has_free_speech])
        hypotheses = []
        for path in paths:
            try:
                hypotheses.append(path.hypothesis())
            except InputError as error:
                if not (hypotheses or goes_on):
                    raise
                log.error('%s. So "%s" has no meaning', error, path.reading.text)
                path.reading = Reading(path.reading.spoken, path.reading.grammar)
                hypotheses.append(replace(path.hypothesis(), meaning=None, confidence=0.0))
        result = make_result(
            hypotheses, complete, self._request.distinct, seconds, self._request.nbest
        )
        if self._request.lattice:
            result = self._with_lattice(result)
        return result, paths[0] if complete else None

    def _with_lattice(self, result: Result) -> Result:
        from wfst_asr.search.lattice import Lattice
        from wfst_asr.search.lattice_table import Timing

        network, options, steps = self.network, self._options, self.search.traceback()
        rows, step = np.concatenate(self._searched) // self._stride, self._stride * self._frame_step
        timing = Timing(network.context.part, rows, step, options.acoustic_scale)
        lattice = Lattice.from_traceback(steps, network.words, options.lattice_beam, timing)
        return replace(result, lattice=lattice)

    def _prefer_fixed_words(self, paths: list[DecodedPath]) -> None:
        """Whatever the weights, words that a rule has are not returned as free speech."""
        if paths:
            from wfst_asr.grammar.sentences import Matcher

            words = self.network.words
            grammars = {n: g for n, g in words.grammars.items() if n not in words.open_ended}
            matcher = Matcher(grammars, words.lists, self._off)
            for path in paths:
                path.reading = matcher.again(path.reading)

    def timeline(self) -> Timeline:
        first = np.concatenate(self._searched)
        return Timeline(
            first * self._frame_step,
            np.minimum(first + self._stride, self._end) * self._frame_step,
            self._rejection.totals(),
            self._pipeline.step,
            self._options.acoustic_scale,
            self._pipeline.model.calibration,
        )
