"""From scores to paths: the native decoder, set up for a network."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from wfst_asr import _core
from wfst_asr.acoustic.hmms import CtcHmms, Hmms
from wfst_asr.errors import InputError
from wfst_asr.fst.flat import STEP
from wfst_asr.grammar.linker import Linked
from wfst_asr.grammar.markers import Kind
from wfst_asr.network.context import Part, Units
from wfst_asr.network.network import Network
from wfst_asr.search.options import SearchOptions

MAX_NBEST = 1000
_REACH_SECONDS, _LEAST_REACH = 0.12, 5  # of the look-ahead; the second is in rows

# The core's roles of labels in a path's identity.
_IGNORED, _SIGNIFICANT, _INSIDE, _OPENS, _CLOSES, _BLOCKS = range(6)
_SLOT_ROLES = {
    **dict.fromkeys((Kind.OPEN, Kind.BEGIN), _OPENS),
    **dict.fromkeys((Kind.CLOSE, Kind.END), _CLOSES),
    **dict.fromkeys((Kind.SET, Kind.ADD, Kind.SINCE, Kind.UNTIL, Kind.INTENT), _SIGNIFICANT),
    Kind.TEXT: _INSIDE,
}
_MARKER_ROLES = {
    "words": {Kind.TEXT: _SIGNIFICANT},
    "slots": _SLOT_ROLES,
    "meaning": _SLOT_ROLES | {Kind.RULE: _SIGNIFICANT},
}
# The search cannot see that other words have the same value, so it looks for more paths.
_PATHS_FOR_A_MEANING = 4
_PATHS_WITH_RIVALS = 3
T = TypeVar("T")


@dataclass(frozen=True)
class Request:
    """What is wanted of one search."""

    nbest: int = 1
    distinct: str = "words"
    lattice: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.nbest, int | np.integer) and 1 <= self.nbest <= MAX_NBEST):
            raise InputError(f"nbest must be from 1 to {MAX_NBEST}, not {self.nbest!r}")
        if self.distinct not in tuple(_MARKER_ROLES):
            raise InputError(
                f"distinct must be 'words', 'slots' or 'meaning', not {self.distinct!r}"
            )
        if self.lattice and (self.nbest > 1 or self.distinct != "words"):
            raise InputError("ask for a lattice or for the n best; a lattice has its own nbest()")


@dataclass(frozen=True, eq=False)
class Path:
    """A way through the network. `steps` has a row for each HMM left and each output written."""

    cost: float
    complete: bool
    steps: np.ndarray


class Progress(NamedTuple):
    """The best path so far, how many of its words are certain, and the best place to stop."""

    path: Path
    stable: int
    end_states: list[int]
    final_excess: float


def hmm_set(units: Units, options: SearchOptions, gammas: np.ndarray | None = None) -> _core.HmmSet:
    """Returns the HMM behind each input label of a network, with the options' penalties."""
    hmms = units.hmms
    for name in ("insertion_penalty", "durations", "duration_weight", "confidence_penalty"):
        if units.by_frame and getattr(options, name):
            raise InputError(f"{name} needs phones, and an H or HCLG has only frames; leave it out")

    def table(hmm: np.ndarray, next_phone: np.ndarray, part: np.ndarray) -> np.ndarray:
        first, sizes = hmms.offsets[hmm], np.diff(hmms.offsets)[hmm]
        return np.stack([first, sizes, hmms.phone[hmm], next_phone, part], axis=1)

    is_pause = np.array([name in hmms.phones.pauses for name in hmms.phones.names])
    insertion = _by_phone(options.insertion_penalty, hmms)
    durations = _by_phone(options.durations, hmms)
    tables = [duration.costs() if duration else [] for duration in durations]
    if options.duration_weight:
        if gammas is None:
            raise InputError("this model has no durations to weigh; leave duration_weight at 0")
        for phone, (shape, scale) in enumerate(gammas.tolist()):
            if not tables[phone] and hmms.phones.names[phone] not in hmms.phones.pauses:
                frames = np.arange(1, 4 + round(4 * shape * scale))
                costs = frames / scale - (shape - 1) * np.log(frames)
                tables[phone] = (options.duration_weight * (costs - costs.min())).tolist()
    if not all((penalty or 0) > -np.inf for penalty in insertion):
        raise InputError("an insertion penalty must be a number")
    found = _core.HmmSet(
        table(units.hmm, units.next_phone, units.part),
        hmms.tied,
        hmms.transitions * options.acoustic_scale,
        [penalty or 0.0 for penalty in insertion],
        tables,
        table(hmms.plain, np.full(len(is_pause), -1), is_pause * int(Part.PAUSE)),
    )
    if units.bars_repeats and isinstance(hmms, CtcHmms):
        found.use_tokens(hmms.tokens, hmms.blank)
    return found


def _by_phone(values: Mapping[str, T], hmms: Hmms) -> list[T | None]:
    """The value for "*" goes to the phones of words, not to silence and noise."""
    phones = hmms.phones
    if unknown := set(values) - {"*", *phones.names}:
        raise InputError(
            f"the model has no phone '{min(unknown)}'; it has {' '.join(phones.names)}"
        )
    return [values.get(p, None if p in phones.pauses else values.get("*")) for p in phones.names]


def _roles(words: Linked, distinct: str, blocked: Sequence[int]) -> np.ndarray:
    roles = np.full(len(words.symbols), _SIGNIFICANT if distinct == "words" else _INSIDE, np.uint8)
    for label, (kind, _) in words.markers.items():
        roles[label] = _MARKER_ROLES[distinct].get(kind, _IGNORED)
    roles[list(blocked)] = _BLOCKS
    return roles


def _note_plain_rules(roles: np.ndarray, words: Linked) -> None:
    """Where a grammar or a rule has no tags, its words are what it means."""
    for label in (words.switches.get(key) for key in words.plain):
        if label is None:  # the grammar stands alone
            roles[roles == _INSIDE] = _SIGNIFICANT
        elif roles[label] != _BLOCKS:
            roles[label] = _OPENS


def _paths_for(request: Request, words: Linked) -> int:
    if request.nbest == 1 or request.distinct == "words":
        return request.nbest
    has_values = (Kind.BEGIN, "") in words.markers.values()
    return min(request.nbest * (_PATHS_FOR_A_MEANING if has_values else 1), MAX_NBEST)


class Search:
    """One utterance's search: feed it blocks of scores, then ask for the best paths.

    Other searches may be in the same network at the same time. `close` leaves it to them.
    """

    def __init__(
        self,
        network: Network,
        hmms: _core.HmmSet,
        options: SearchOptions,
        request: Request,
        states: np.ndarray,
        blocked: Sequence[int] = (),
        step: float = 0.01,
        rivals: bool = False,
        token_beam: float = math.inf,
    ) -> None:
        """`states` are the tied states of the scores' columns, in rising order.

        A row lasts `step` seconds. With `rivals`, a search for the best path also finds the next
        few that mean something else, as far as they stay within its beam. `token_beam` is
        as in `SearchOptions`.
        """
        self._network, self._states = network, states.astype(np.int32)
        network.searches.add(self)
        reach = max(_LEAST_REACH, round(_REACH_SECONDS / step))
        roles = _roles(network.words, "meaning" if rivals else request.distinct, blocked)
        if rivals:
            _note_plain_rules(roles, network.words)
        self._decoder = self._guarded(
            _core.Decoder.create,
            network.machine,
            hmms,
            roles,
            beam=options.beam + (options.nbest_beam if request.nbest > 1 else 0),
            max_active=int(min(options.max_active, 2**31 - 1)),
            acoustic_scale=options.acoustic_scale,
            nbest=_PATHS_WITH_RIVALS if rivals else _paths_for(request, network.words),
            lattice_beam=options.lattice_beam if request.lattice else 0.0,
            confidence_penalty=options.confidence_penalty,
            cache_bytes=int(min(options.cache_mb * 2**20, 2**62)),
            look_ahead=(options.look_ahead * network.units.looks_ahead, reach, reach // 2),
            token_beam=token_beam,
        )

    def advance(self, scores: np.ndarray, last: bool = False) -> None:
        """The search stays a few rows behind the scores until `last`, for its look-ahead."""
        with self._network.lock:
            self._decoder.may_forget = len(self._network.searches) == 1
            self._guarded(self._decoder.advance, scores, self._states, last)

    def close(self) -> None:
        """Ends the search. Only `activity` may be asked for afterwards."""
        self._network.searches.discard(self)

    def extend_reference(self, costs: np.ndarray) -> None:
        """The rejection path's cost so far on each new frame, for the confidence penalty."""
        self._decoder.extend_reference(costs)

    def activity(self) -> np.ndarray:
        """The number of HMMs that were active on each frame."""
        return np.frombuffer(self._decoder.activity(), np.int32)

    def progress(self) -> Progress:
        steps, *rest = self._guarded(self._decoder.progress, self._word_roles)
        return Progress(Path(np.inf, False, np.frombuffer(steps, STEP)), *rest)

    @cached_property
    def _word_roles(self) -> np.ndarray:
        """Words may be certain while their rule or their slot is not."""
        return _roles(self._network.words, "words", ())

    def paths(self) -> list[Path]:
        """The best complete paths or, if there is none, the best incomplete one."""
        return [
            Path(cost, complete, np.frombuffer(steps, STEP))
            for cost, complete, steps in self._guarded(self._decoder.best)
        ]

    def traceback(self) -> np.ndarray:
        """The steps of all complete paths, with their rivals if a lattice was requested."""
        return np.frombuffer(self._guarded(self._decoder.lattice), STEP)

    def _guarded(self, call: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            with self._network.lock:
                return call(*args, **kwargs)
        except ValueError as error:
            raise InputError(f"the search cannot go on: {error}") from None
