"""The machine that the decoder searches, and how searches share its composed states."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from weakref import WeakSet

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.linker import Linked
from wfst_asr.lexicon.open_vocabulary import Speller
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.network.context import Part, Units
from wfst_asr.util.sharing import Lock

# A network with more states than this uses most tied states, so listing them would not pay.
_MAX_SURVEYED_STATES = 20_000
_MAX_PRECOMPOSED_STATES = 10_000_000
_MOST_COPIES = 2 * (os.cpu_count() or 1)


@dataclass(frozen=True, eq=False)
class Network:
    """A machine from `units` to the output labels of `words`.

    Attributes:
        pronouncer: finds the words among a path's phones, where the units do not show them.
        speller: reads the words that a path spells out, if any can.
        lock: must be held while the machine is read, since reading fills its cache.
        searches: those that are part of the way through it.
    """

    machine: _core.Machine
    words: Linked
    units: Units
    pronouncer: Pronouncer | None = None
    speller: Speller | None = None
    lock: Lock = field(default_factory=Lock)
    searches: WeakSet[object] = field(default_factory=WeakSet)

    def tied_states(self, survey: bool = True) -> np.ndarray:
        """Returns those that a path can use. Without a `survey`, or if it is large, nearly all."""
        flat, units = None, self.units
        if survey and len(self.words.symbols) <= _MAX_SURVEYED_STATES:
            flat = FlatFst.from_machine(self.machine, _MAX_SURVEYED_STATES)
        if flat is None:
            return units.hmms.tied_states_of(units.hmm)
        used = np.flatnonzero(np.bincount(flat.arcs["input"])[1:])
        return units.hmms.tied_states_of(units.hmm[used])

    def can_go_on(self, states: Sequence[int]) -> bool:
        """Returns whether a word can follow any of these states. Switches are not considered."""
        seen, pending = set(states), list(states)
        with self.lock:
            while pending:
                for unit, output, _, target in self.machine.arcs(pending.pop()):
                    if unit and self.units.part[unit - 1] != Part.PAUSE:
                        return True
                    if target not in seen and output not in self.words.closed:
                        seen.add(target)
                        pending.append(target)
        return False

    def precomposed(self) -> Network:
        """Returns it with all its states made, and those that lead nowhere removed."""
        flat = FlatFst.from_machine(self.machine, _MAX_PRECOMPOSED_STATES)
        if flat is None:
            raise InputError("this network is too large to precompose; decode it lazily")
        return replace(self, machine=FlatFst.from_fst(flat.to_fst().connect()).machine)


class Copies:
    """The copies of one network, each with a cache of composed states.

    The searches of one thread share a copy. Other threads get others, so that they need not wait.
    A shared copy cannot empty its cache, so one that is too large is left to the searches in it.
    """

    def __init__(self) -> None:
        self._threads: dict[Network, int] = {}  # the one that took each copy last
        self._lock, self._process = Lock(), os.getpid()

    def take(self, make: Callable[[], Network], megabytes: float) -> Network:
        """Returns the copy that a new search should use."""

        def has_room(copy: Network) -> bool:
            return not copy.searches or copy.machine.cache_bytes <= megabytes * 2**20

        thread = threading.get_ident()
        with self._lock:
            if self._process != os.getpid():  # a fork may have stopped a search halfway
                self._threads = {c: t for c, t in self._threads.items() if not c.searches}
                self._process = os.getpid()
            threads = self._threads = {c: t for c, t in self._threads.items() if has_room(c)}
            free = [copy for copy in threads if threads[copy] == thread]
            free += [copy for copy in threads if not copy.searches]
            if len(threads) >= _MOST_COPIES:
                free.append(min(threads, key=lambda copy: len(copy.searches)))
            threads[chosen := free[0] if free else make()] = thread
            return chosen
