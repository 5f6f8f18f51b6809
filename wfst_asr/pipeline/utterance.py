"""One utterance on its way from features to a result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wfst_asr import _core
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scorer import Score, score_block
from wfst_asr.network.cascade import Network
from wfst_asr.search import rich_get_richer
from wfst_asr.search.decoder import Progress, Request, Search
from wfst_asr.search.hypotheses import Reader, Timeline, make_result
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.rejection import PhoneLoop, RejectionPath
from wfst_asr.search.result import Result
from wfst_asr.search.rich_get_richer import RichGetRicher

BLOCK_FRAMES = 128


@dataclass(frozen=True, eq=False)
class Setup:
    """What the utterances of a recognizer have in common."""

    model: Model
    options: SearchOptions
    units: _core.HmmSet
    loop: PhoneLoop
    frame_step: float
    scores_garbage: bool = False  # whether the scorer has an output for it


class Utterance:
    """Scores blocks of frames, and feeds the network's search and the rejection path."""

    def __init__(
        self,
        setup: Setup,
        network: Network,
        wanted: np.ndarray,
        blocked: Sequence[int],
        request: Request,
    ) -> None:
        """`wanted` are the tied states that the network can use."""
        self._setup, self.network, self._request = setup, network, request
        states = np.flatnonzero(np.bincount(np.append(wanted, setup.loop.states)))
        self._has_garbage = states[-1] == setup.model.tied_states
        self._scored = states[:-1] if self._has_garbage and not setup.scores_garbage else states
        self._loop_columns = states.searchsorted(setup.loop.states)
        self._no_scores = np.zeros((0, len(states)), np.float32)
        self.search = Search(network, setup.units, setup.options, request, states, blocked)
        self._rejection = RejectionPath(setup.loop, setup.options)
        self.rich = None
        if setup.options.rich_margin and not setup.scores_garbage:
            self.rich = RichGetRicher(setup.model.hmms, self._scored, setup.options)
        self._numbers = [np.zeros(0, np.int64)]
        self.frames = self.last_number = 0

    def feed(self, score: Score, frames: np.ndarray, numbers: np.ndarray | None = None) -> None:
        """`numbers` says which frames of the audio these are, if they are not simply the next."""
        self._numbers.append(self.frames + np.arange(len(frames)) if numbers is None else numbers)
        self.frames += len(frames)
        self.last_number = int(self._numbers[-1].max(initial=self.last_number))
        options = self._setup.options
        size = rich_get_richer.BLOCK_FRAMES if self.rich else BLOCK_FRAMES
        for block in (frames[at : at + size] for at in range(0, len(frames), size)):
            if self.rich:
                scores, tighter = self.rich.score(score, block, self.search.phone_costs())
            else:
                scores, tighter = score_block(score, block, self._scored), None
            plain = scores.take(self._loop_columns, axis=1)
            reference = self._rejection.advance(plain)
            if options.confidence_penalty:
                self.search.extend_reference(reference * -options.acoustic_scale)
            if self._has_garbage and self._setup.scores_garbage:
                scores[:, -1:] = np.maximum(scores[:, -1:], self._rejection.garbage(plain))
            elif self._has_garbage:
                scores = np.hstack([scores, self._rejection.garbage(plain)])
            self.search.advance(scores, tighter=tighter)

    def progress(self) -> tuple[Progress, Reader]:
        progress = self.search.progress()
        return progress, Reader(progress.path, self.network, self.timeline())

    def finish(self, duration: float) -> tuple[Result, Reader | None]:
        """The result, and its path if that is complete."""
        self.search.advance(self._no_scores, last=True)
        paths, timeline = self.search.paths(), self.timeline()
        readers = [Reader(path, self.network, timeline) for path in paths]
        complete = bool(paths) and paths[0].complete
        result = make_result(
            [r.hypothesis() for r in readers], complete, self._request.distinct, round(duration, 4)
        )
        return replace(result, lattice=self.search.lattice()), readers[0] if complete else None

    def timeline(self) -> Timeline:
        setup = self._setup
        return Timeline(
            np.concatenate(self._numbers),
            self._rejection.totals(),
            setup.frame_step,
            setup.options.acoustic_scale,
            setup.model.kind == "ctc",
        )
