"""Scores that are made elsewhere: given as a matrix, as a CTC model's are, or by a user's code."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfst_asr.acoustic.emissions import (
    EmissionModel,
    ScoringOptions,
    digest,
    with_moments,
)
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.scorer import Scorer, StatelessScorer
from wfst_asr.frontend.front_end import ModelFrontEnd


@dataclass(frozen=True, eq=False)
class GivenScores(EmissionModel):
    """Each frame is the scores of all tied states already."""

    columns: int
    name: str = "given"

    @property
    def kind(self) -> str:
        return self.name

    @property
    def tied_states(self) -> int:
        return self.columns

    @cached_property
    def fingerprint(self) -> str:
        return digest([np.array(self.columns)])

    def open(
        self, front_end: ModelFrontEnd, hmms: Hmms, options: ScoringOptions
    ) -> StatelessScorer:
        return StatelessScorer(lambda rows, states: rows.take(states, axis=1))


@dataclass(frozen=True, eq=False)
class OwnScores(EmissionModel):
    """A user's `Scorer` in the place of a model's own, at that one's step."""

    scorer: Scorer
    replaced: EmissionModel

    @property
    def kind(self) -> str:
        return "outside"

    @property
    def tied_states(self) -> int:
        return self.replaced.tied_states

    @property
    def stride(self) -> int:
        return self.replaced.stride

    @property
    def allows_gaps(self) -> bool:
        return True

    def open(
        self, front_end: ModelFrontEnd, hmms: Hmms, options: ScoringOptions
    ) -> StatelessScorer:
        return StatelessScorer(self.scorer.score, self.stride)

    def state_moments(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return with_moments(self.replaced).state_moments(states)
