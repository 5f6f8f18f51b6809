"""One utterance on its way from frames to a result."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache

import numpy as np

from wfst_asr.acoustic.calibration import RISK
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scorer import StatelessScorer, score_block
from wfst_asr.errors import InputError, log
from wfst_asr.grammar.fillers import filler_of
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.semantics.decoys import decoy_text
from wfst_asr.grammar.semantics.meaning import Reading
from wfst_asr.network.graph import Graph
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.search.hypotheses import DecodedPath, Timeline, make_result
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.outside import outside_rivals
from wfst_asr.search.rejection import RejectionPath
from wfst_asr.search.result import NO_CONTEXT, NO_SPEECH, Hypothesis, Result
from wfst_asr.search.rich_get_richer import RichGetRicher
from wfst_asr.search.risks import Rival, speech_in
from wfst_asr.search.search import Progress, Request, Search
from wfst_asr.search.shortlist import Pronunciations, Shortlist
from wfst_asr.search.spelt import with_spelt_words
from wfst_asr.search.verdict import RiskSummary, rivals_of, weighed

BLOCK_ROWS = 128  # are scored at once, which keeps the work in the processor's cache
# A wildcard is never far behind, so it would push out a word whose beginning is unclear.
_WILDCARD_WIDENING = 2.0
_RESCORING_WIDENING = 1.5  # of the lattice beam
SPEECH_COST = 5.0  # speech gains at least this much on silence in a syllable's time
_NO_ROWS = np.zeros(0, np.int64)
_SPELLING_NARROWING = 0.55
_CLOSED_WIDENING = 3.0  # of the token beam, where unknown words cannot be spelt out


class Utterance(ExitStack):
    """Has a scorer of its own, and feeds its scores to the search and the rejection path.

    It keeps the graph that it began with. Close it when it has ended.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        model: Model,
        request: Request | None = None,
        graph: Graph | None = None,
        options: SearchOptions | None = None,
        frame_step: float | None = None,
        weighs: bool = True,
    ) -> None:
        """`model` is one of the engine's `models`. A task may give a `graph` and `options`.

        Only a result of the pipeline's own graph is held against rivals, and only if it `weighs`.
        """
        super().__init__()
        self._pipeline, self._request = pipeline, request or Request()
        self._options = options = options or pipeline.options
        self._frame_step = frame_step or model.front_end.frame_step
        self._stride, self.scorer = (
            model.emissions.stride,
            model.open_scorer(pipeline.engine.scoring),
        )
        # A task sets its own costs against garbage. Only a user's wildcards follow the loop.
        shortfall = options.wildcard_cost * pipeline.step / options.acoustic_scale
        self._is_users, self._model = graph is None and weighs, model
        shortfall = shortfall if graph is None else math.inf
        graph, loop = graph or pipeline.graph, pipeline.engine.loop
        states = np.flatnonzero(np.bincount(np.append(graph.tied_states(), loop.states)))
        self.network, self._off = graph.network(options.cache_mb), graph.off

        self._wants_garbage = states[-1] == model.tied_states
        self._scores_garbage = model.emissions.has_garbage
        self._scored = states[:-1] if self._wants_garbage and not self._scores_garbage else states
        self._no_scores = np.zeros((0, len(states)), np.float32)
        if self._wants_garbage and shortfall < math.inf:
            options = replace(options, beam=options.beam * _WILDCARD_WIDENING)
        hmms, blocked = (
            pipeline.engine.hmm_set(self.network.units),
            self.network.words.blocked(graph.off),
        )

        is_dictation = self.network.words.open_ended.issuperset(graph.active())
        token_beam = math.inf
        if is_dictation and self.network.speller:  # any tokens are words, so no path is cornered
            token_beam = options.token_beam
            options = replace(options, beam=options.beam * _SPELLING_NARROWING)
        elif is_dictation:
            token_beam = options.token_beam * _CLOSED_WIDENING

        def search(request: Request, rivals: bool) -> Search:
            new = Search(
                self.network, hmms, self._options, request, states, blocked, pipeline.step, rivals,
                token_beam,
            )  # fmt: skip
            self.callback(new.close)
            return new

        # Rivals come from a search of their own if another is asked for, so that the confidence
        # does not depend on the request.
        calibration = pipeline.model.calibration
        has_rivals = self._is_users and (RISK in calibration.weights or calibration.greedy)
        has_rivals = has_rivals and not is_dictation
        is_plain = self._request.nbest == 1 and not self._request.lattice
        self._rescorer = pipeline.engine.rescorer if self._is_users and is_dictation else None
        first = Request(lattice=True) if self._rescorer else self._request
        if self._rescorer and not self._request.lattice:
            options = replace(options, lattice_beam=options.lattice_beam * _RESCORING_WIDENING)
        self._options = options
        self.search = search(first, has_rivals and is_plain)
        self._searches, self._has_rivals = [self.search], has_rivals
        if has_rivals and not is_plain:
            self._searches.append(search(Request(), True))
        self.rivals: list[Rival] = []
        self.risk_summary, self._lacks_context = RiskSummary(0.0), False
        self._rows: list[np.ndarray] = []  # the scorer's, which are searched again for decoys
        self._rejection = RejectionPath(loop, states, options, shortfall)
        self._are_breaks: list[np.ndarray] = []
        self.shortlist: Shortlist | None = None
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
            if self._has_rivals:
                self._rows.append(rows)
            self.searched_seconds = int(numbers[-1]) * self._frame_step
        size = self.rich.block_rows if self.rich else BLOCK_ROWS
        for at in range(0, len(rows), size):
            self._advance(rows[at : at + size])
        return rows

    def _advance(self, rows: np.ndarray) -> None:
        if self.shortlist:
            scores = self.shortlist.score(self.scorer.score, rows)
        elif self.rich:
            scores = self.rich.score(self.scorer.score, rows)
        else:
            scores = score_block(self.scorer.score, rows, self._scored)
        self._rejection.advance(scores)
        if self.network.speller:
            self._are_breaks.append(self._rejection.separates(scores))
        if self._options.confidence_penalty:
            reference = self._rejection.totals(len(rows))[0]
            for search in self._searches:
                search.extend_reference(reference * -self._options.acoustic_scale)
        if self._wants_garbage and self._scores_garbage:
            scores[:, -1:] = np.maximum(scores[:, -1:], self._rejection.garbage(scores))
        elif self._wants_garbage:
            scores = np.hstack([scores, self._rejection.garbage(scores)])
        for search in self._searches:
            search.advance(scores)

    def follow(self, words: Sequence[Pronunciations]) -> Shortlist:
        """Scores only the states of these words, around the place that it is told of."""
        hmms, loop = self._model.hmms, self._pipeline.engine.loop
        self.shortlist = Shortlist(hmms, loop, self._scored, words)
        return self.shortlist

    def flush(self) -> None:
        """Searches the last rows, which the look-ahead has held back. None may follow."""
        for search in self._searches:
            search.advance(self._no_scores, last=True)

    def has_speech(self, least: float = SPEECH_COST) -> bool:
        """Returns whether a syllable's time so far is this much likelier speech than a pause."""
        gain = speech_in(self._rejection.totals(), self._pipeline.step)
        return self._options.acoustic_scale * gain > least

    def progress(self) -> tuple[Progress, DecodedPath]:
        progress = self.search.progress()
        return progress, DecodedPath(progress.path, self.network, self.timeline())

    def finish(
        self, duration: float | None = None, goes_on: bool = False
    ) -> tuple[Result, DecodedPath | None]:
        """Returns the result, and its path if that is complete. `risk_summary` is then known too.

        A script that fails raises its error, unless the audio `goes_on` to further utterances.
        """
        self.flush()
        found, timeline = self.search.paths(), self.timeline()
        paths = others = [DecodedPath(path, self.network, timeline) for path in found]
        if len(self._searches) > 1:
            others = [DecodedPath(p, self.network, timeline) for p in self._searches[1].paths()]
        elif self._has_rivals:
            paths = paths[:1]
        complete = bool(found) and found[0].complete
        seconds = round(self.frames * self._frame_step if duration is None else duration, 4)
        if complete:
            self._prefer_fixed_words([path for path in paths if path.has_free_speech])
        hypotheses: list[Hypothesis] = []
        for path in paths:
            try:
                hypothesis = path.hypothesis()
                if complete and not hypotheses:
                    hypothesis = self._weighed(hypothesis, path, others)
                    self._lacks_context = bool(path.reading.lacking)
                hypotheses.append(hypothesis)
            except InputError as error:
                if not (hypotheses or goes_on):
                    raise
                log.error('%s. So "%s" has no meaning', error, path.reading.text)
                path.reading = Reading(path.reading.spoken, path.reading.grammar)
                hypotheses.append(replace(path.hypothesis(), meaning=None, confidence=0.0))
        result = make_result(
            hypotheses, complete, self._request.distinct, seconds, self._request.nbest
        )
        if self._request.lattice or self._rescorer:
            result = self._with_lattice(result)
        if self._pipeline.engine.is_written and self._is_users and paths and paths[0].is_dictation:
            from wfst_asr.search.written import as_written

            result = as_written(result, self._pipeline.pronouncer.language)
        return result, paths[0] if complete else None

    def _weighed(
        self, hypothesis: Hypothesis, path: DecodedPath, others: list[DecodedPath]
    ) -> Hypothesis:
        if path.is_dictation:  # an n-gram model takes any speech
            self.risk_summary = RiskSummary(1.0)
        elif not self._is_users or all(map(filler_of, path.reading.spoken)):
            self.risk_summary = RiskSummary(hypothesis.confidence)
        else:
            rivals = [other for other in others if other is not path and self._has_rivals]
            self.rivals = rivals_of(path, rivals)
            durations = self._pipeline.model.durations
            decoys = outside_rivals(path, self._search_decoys, self._options.word_cost)
            outside = list(decoys) if self._rows else []
            hypothesis, self.risk_summary = weighed(
                hypothesis, path, self.rivals, outside, durations
            )
        return hypothesis

    def _search_decoys(self, rule: str, chosen: slice) -> DecodedPath | None:
        try:
            pipeline = self._pipeline.only(_decoys(rule, self._pipeline.engine.language))
        except InputError:  # the model lacks their words
            return None
        with Utterance(pipeline, self._model, weighs=False) as again:
            again.scorer, again._stride = StatelessScorer(self.scorer.score), 1
            again.feed(np.concatenate(self._rows)[chosen], last=True)
            again.flush()
            paths = [path for path in again.search.paths() if path.complete]
            return DecodedPath(paths[0], again.network, again.timeline()) if paths else None

    def apply_threshold(
        self, result: Result, hz: int | None, pipeline: Pipeline | None = None
    ) -> Result:
        """Returns what `finish` gave, rejected if it is doubtful, and with the bandwidth `hz`.

        `pipeline` may be a later one than it began with, whose threshold then holds.
        """
        pipeline = pipeline or self._pipeline
        pipeline.engine.models.report(hz)
        if not pipeline.engine.rejects or (
            result.complete and self.risk_summary.confidence >= pipeline.threshold
        ):
            reason = NO_CONTEXT if self._lacks_context and pipeline.engine.rejects else None
            return replace(result, rejected=bool(reason), reason=reason, bandwidth=hz)
        reason, slot = self.risk_summary.reason()
        if not self.has_speech():
            reason, slot = NO_SPEECH, None
        return replace(result, rejected=True, bandwidth=hz, reason=reason, unsure_slot=slot)

    def _with_lattice(self, result: Result) -> Result:
        from wfst_asr.lattice.lattice import Lattice
        from wfst_asr.lattice.table import ArcTable, Timing

        network, options, steps = self.network, self._options, self.search.traceback()
        rows, step = np.concatenate(self._searched) // self._stride, self._stride * self._frame_step
        parts = network.units.part if network.units.marks_words else None
        timing = Timing(parts, rows, step, options.acoustic_scale)
        steps, words = with_spelt_words(steps, network, self.timeline().breaks, rows)
        table = ArcTable.from_traceback(steps, words, options.lattice_beam, timing)
        table = table.parted() if network.speller else table
        if self._rescorer and result.complete:
            from wfst_asr.search.rescored import rescored

            result = rescored(result, table, self._rescorer, self._request.nbest)
        return replace(result, lattice=Lattice(table)) if self._request.lattice else result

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
            np.flatnonzero(np.concatenate(self._are_breaks)) if self._are_breaks else _NO_ROWS,
        )


@cache
def _decoys(rule: str, language: str | None) -> Grammar:
    from wfst_asr.grammar.compile.compiler import compile_rules
    from wfst_asr.grammar.formats.jsgf import read_jsgf

    rules = read_jsgf(decoy_text(rule), "decoys", False)
    return compile_rules(replace(rules, language=language or ""), optimise=False)
