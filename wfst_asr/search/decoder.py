"""The native decoder, set up for a network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from wfst_asr import _core
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.errors import InputError
from wfst_asr.grammar.linker import Linked
from wfst_asr.grammar.markers import Kind
from wfst_asr.network.cascade import Network
from wfst_asr.network.context import Context
from wfst_asr.search.options import SearchOptions

MAX_NBEST = 1000
STEP = np.dtype(
    [
        ("cost", "f8"), ("previous", "i4"), ("frame", "i4"), ("unit", "i4"), ("output", "i4"),
        ("weights", "f4"), ("rival", "i4"), ("rival_excess", "f4"),
    ],
    align=True,
)  # fmt: skip

# The core's roles of labels in a path's identity.
_IGNORED, _SIGNIFICANT, _INSIDE, _OPENS, _CLOSES = range(5)
_SLOT_ROLES = {Kind.OPEN: _OPENS, Kind.CLOSE: _CLOSES} | dict.fromkeys(
    (Kind.SET, Kind.SINCE, Kind.UNTIL), _SIGNIFICANT
)
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Path:
    """A way through the network. `steps` has a row for each HMM left and each output written."""

    cost: float
    complete: bool
    steps: np.ndarray


def unit_set(hmms: Hmms, context: Context, options: SearchOptions) -> _core.HmmSet:
    """The HMM behind each input label of C, with the options' penalties."""
    rows, offsets = hmms.rows_of(context.hmm)
    insertion = _by_phone(options.insertion_penalty, hmms)
    durations = _by_phone(options.durations, hmms)
    if not all((penalty or 0) > -np.inf for penalty in insertion):
        raise InputError("an insertion penalty must be a number")
    return _core.HmmSet(
        offsets,
        hmms.tied[rows],
        hmms.transitions[rows] * options.acoustic_scale,
        hmms.phone[context.hmm],
        [penalty or 0.0 for penalty in insertion],
        [duration.costs() if duration else [] for duration in durations],
    )


def _by_phone(values: Mapping[str, T], hmms: Hmms) -> list[T | None]:
    """The value for "*" goes to the phones of words, not to silence and noise."""
    phones = hmms.phones
    if unknown := set(values) - {"*", *phones.names}:
        raise InputError(
            f"the model has no phone '{min(unknown)}'; it has {' '.join(phones.names)}"
        )
    return [values.get(p, None if p in phones.pauses else values.get("*")) for p in phones.names]


def _roles(words: Linked, distinct: str) -> np.ndarray:
    if distinct not in ("words", "slots"):
        raise InputError(f"distinct must be 'words' or 'slots', not {distinct!r}")
    by_slots = distinct == "slots"
    roles = np.full(len(words.symbols), _INSIDE if by_slots else _SIGNIFICANT, np.uint8)
    for label, (kind, _) in words.markers.items():
        roles[label] = _SLOT_ROLES.get(kind, _IGNORED) if by_slots else _IGNORED
    return roles


class Search:
    """One utterance's search: feed it blocks of scores, then ask for the best paths."""

    def __init__(
        self,
        network: Network,
        units: _core.HmmSet,
        options: SearchOptions,
        nbest: int = 1,
        distinct: str = "words",
    ) -> None:
        if not (isinstance(nbest, int | np.integer) and 1 <= nbest <= MAX_NBEST):
            raise InputError(f"nbest must be a whole number from 1 to {MAX_NBEST}, not {nbest!r}")
        self._decoder = self._guarded(
            _core.Decoder.create,
            network.machine,
            units,
            _roles(network.words, distinct),
            beam=options.beam + (options.nbest_beam if nbest > 1 else 0),
            max_active=int(min(options.max_active, 2**31 - 1)),
            acoustic_scale=options.acoustic_scale,
            nbest=nbest,
            lattice_beam=0.0,
            cache_bytes=int(min(options.cache_mb * 2**20, 2**62)),
        )

    def advance(self, scores: np.ndarray, tied_states: np.ndarray) -> None:
        self._guarded(self._decoder.advance, scores, tied_states)

    def paths(self) -> list[Path]:
        """The best complete paths or, if there is none, the best incomplete one."""
        return [
            Path(cost, complete, np.frombuffer(steps, STEP))
            for cost, complete, steps in self._decoder.best()
        ]

    def activity(self) -> np.ndarray:
        """The number of active HMMs on each frame."""
        return np.frombuffer(self._decoder.activity(), np.int32)

    @staticmethod
    def _guarded(call: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return call(*args, **kwargs)
        except ValueError as error:
            raise InputError(f"the search cannot go on: {error}") from None
