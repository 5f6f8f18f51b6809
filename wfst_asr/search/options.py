"""Everything that can be tuned about a search. Costs are negative natural logarithms."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, TypedDict

from wfst_asr.errors import InputError
from wfst_asr.lexicon.transducer import LexiconCosts

MAX_DURATION = 10_000
SPOTTING_THRESHOLD, WAKE_THRESHOLD = 0.75, 0.85
_SHORT_FRAMES = 150  # of 10 ms


@dataclass(frozen=True)
class Duration:
    """The frames that a phone should last, and the cost of each frame too few or too many.

    The default penalty makes the limits hard.
    """

    shortest: int = 1
    longest: int | None = None
    penalty: float = math.inf

    def __post_init__(self) -> None:
        longest = MAX_DURATION if self.longest is None else self.longest
        if not (1 <= self.shortest <= longest <= MAX_DURATION and self.penalty >= 0):
            raise InputError(
                f"a duration needs 1 <= shortest <= longest <= {MAX_DURATION} and a penalty >= 0"
            )

    def costs(self) -> list[float]:
        """Returns the costs of lasting one frame, two frames, and so on.

        The decoder continues the last two in a straight line.
        """
        last = self.longest or self.shortest + 1
        outside = [max(self.shortest - frames, 0) for frames in range(1, last + 1)]
        outside += [1] if self.longest else []
        return [self.penalty * frames if frames else 0.0 for frames in outside]


class SearchKeywords(TypedDict, total=False):
    """The fields of `SearchOptions`, as keywords that an editor and mypy can see."""

    beam: float
    nbest_beam: float
    lattice_beam: float
    max_active: int
    look_ahead: float
    rich_margin: float
    acoustic_scale: float
    short_variance: float
    word_cost: float
    silence_cost: float
    noise_cost: float
    duration_weight: float
    threshold: float
    rejection_beam: float
    confidence_penalty: float
    garbage_rank: int
    wildcard_cost: float
    token_beam: float
    spelling_cost: float
    cache_mb: float
    insertion_penalty: Mapping[str, float]
    durations: Mapping[str, Duration]


def _option(default: float, about: str, positive: bool = False) -> Any:
    return field(default=default, metadata={"about": about, "positive": positive})


@dataclass(frozen=True)
class SearchOptions:
    """The options of a search. Each is a keyword of `Recognizer`, and a flag of the commands."""

    beam: float = _option(
        14.0, "Drop paths that cost this much more than the best. Wider is slower and safer.", True
    )
    nbest_beam: float = _option(
        5.0, "Added to the beam for an n-best search. Wider finds more of the n hypotheses."
    )
    lattice_beam: float = _option(
        8.0, "A lattice has the sentences that cost at most this much more than the best.", True
    )
    max_active: int = _option(
        5000, "Narrow the beam to keep this many HMMs, which bounds the time of a frame.", True
    )
    look_ahead: float = _option(
        1.5, "How firmly the next frames keep paths out of a phone. 0 is safest and slowest."
    )
    rich_margin: float = _option(
        0.0, "Score phones in context only this near the best (Rich Get Richer). 0 scores all."
    )
    acoustic_scale: float = _option(
        0.125, "Weight of the acoustic scores. Lower trusts the grammar's weights more.", True
    )
    short_variance: float = _option(
        1.0, "Widens the Gaussians for a recording of a second or so, whose mean is unsure.", True
    )
    word_cost: float = _option(1.5, "Added for each word. Higher gives fewer, longer words.")
    silence_cost: float = _option(1.0, "Added for each silence between words.")
    noise_cost: float = _option(8.0, "Added for each noise between words. Lower skips more speech.")
    duration_weight: float = _option(
        0.0, "Weight of the gamma distributions of phone durations, in a model that has them."
    )
    threshold: float = _option(
        0.25, "Reject a grammar's result whose confidence is lower. Higher rejects more."
    )
    rejection_beam: float = _option(
        5.0, "The beam of the phone loop that confidences are measured against.", True
    )
    confidence_penalty: float = _option(
        0.0, "Add to a word's cost this many times what it scores worse than the phone loop."
    )
    garbage_rank: int = _option(
        16, "Garbage scores as the state of this rank; at 0, as the loop. If set, so do wildcards."
    )
    cache_mb: float = _option(
        58.0, "Megabytes for composed states, kept between utterances. Less means recomposing."
    )
    # By phone, with "*" for all that are not named:
    insertion_penalty: Mapping[str, float] = field(default_factory=dict)
    durations: Mapping[str, Duration] = field(default_factory=dict)
    # Programs may give the fields by position, so new ones come last.
    wildcard_cost: float = _option(
        10.0, "What a second of a wildcard costs more than the phone loop. Lower takes more speech."
    )
    token_beam: float = _option(
        5.0,
        "In CTC dictation, try only the tokens this near a frame's best. Wider is slower.",
        True,
    )
    spelling_cost: float = _option(
        1.0, "In CTC dictation, for each token of a word that the n-gram lacks. inf forbids those."
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            if not option.metadata:
                continue
            value, least = (
                getattr(self, option.name),
                0 if option.metadata["positive"] else -math.inf,
            )
            if not isinstance(value, Real) or not float(value) > least:
                wanted = "a number above 0" if least == 0 else "a number"
                raise InputError(f"{option.name} must be {wanted}, not {value!r}")
        if (
            self.acoustic_scale > 1e6
            or not 0 <= self.look_ahead < 1e6
            or min(
                self.cache_mb,
                self.nbest_beam,
                self.duration_weight,
                self.confidence_penalty,
                self.garbage_rank,
                self.wildcard_cost,
                self.rich_margin,
                self.spelling_cost,
            )
            < 0
            or self.max_active < 1
        ):
            raise InputError(
                "needed: scales from 0 to 1e6, sizes and weights >= 0, max_active >= 1"
            )

    @property
    def lexicon_costs(self) -> LexiconCosts:
        """The costs that are built into L."""
        return LexiconCosts(self.word_cost, self.silence_cost, self.noise_cost, self.spelling_cost)

    def spread(self, frames: int) -> float:
        """Returns what to multiply variances by, for a recording of so many 10 ms frames."""
        return 1 + (self.short_variance - 1) * min(1.0, (_SHORT_FRAMES / max(frames, 1)) ** 2)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> SearchOptions:
        """Returns the options with these values. An unknown name is an error."""
        known = [option.name for option in fields(cls)]
        if unknown := set(values) - set(known):
            raise InputError(f"unknown option '{min(unknown)}'; the options are {', '.join(known)}")
        by_rank = {"wildcard_cost": math.inf} if "garbage_rank" in values else {}
        return cls(**{**by_rank, **values})
