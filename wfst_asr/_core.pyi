"""The native core. The headers in `_core/` state each algorithm's meaning and cost."""

from collections.abc import Sequence

import numpy as np

class Machine:
    def start(self) -> int: ...
    def final_weight(self, state: int, /) -> float: ...
    def arcs(self, state: int, /) -> list[tuple[int, int, float, int]]: ...
    @property
    def cache_bytes(self) -> int: ...
    def write_out(self, max_states: int, /) -> tuple[bytes, bytes, bytes] | None: ...

class StoredMachine(Machine):
    def __init__(
        self, start: int, finals: np.ndarray, offsets: np.ndarray, arcs: np.ndarray, /
    ) -> None: ...

class PackedMachine(Machine):
    def __init__(
        self,
        start: int,
        finals: np.ndarray,
        offsets: np.ndarray,
        arcs: np.ndarray,
        widths: tuple[int, int, int],
        /,
    ) -> None: ...

def prefix_tree(labels: np.ndarray, ends: np.ndarray, /) -> tuple[bytes, bytes]: ...

class Tally:
    @property
    def count(self) -> int: ...

class LazyMachine(Machine):
    def count_in(self, tally: Tally, /) -> None: ...
    @property
    def expansions(self) -> int: ...

class PythonMachine(LazyMachine):
    def __init__(self, source: object, /) -> None: ...

class Composition(LazyMachine):
    def __init__(self, left: Machine, right: Machine, /) -> None: ...

class Forest:
    def __init__(self, machine: StoredMachine, /) -> None: ...

class LookAheadComposition(LazyMachine):
    def __init__(self, left: Forest, right: Machine, leading_links: bool = True) -> None: ...

class UnigramTree:
    def __init__(
        self, lexicon: StoredMachine, model: Machine, unknown: int, first_spelt: int, /
    ) -> None: ...

class LateComposition(LazyMachine):
    def __init__(self, tree: UnigramTree, model: Machine, leading_pauses: bool, /) -> None: ...

class RuleStack(LazyMachine):
    def __init__(
        self,
        machines: Sequence[Machine],
        offsets: Sequence[int],
        callees: np.ndarray,
        max_depth: int,
        tolls: np.ndarray | None = None,
    ) -> None: ...

class HmmSet:
    def __init__(
        self,
        units: np.ndarray,
        tied: np.ndarray,
        costs: np.ndarray,
        insertion: Sequence[float],
        duration: Sequence[Sequence[float]],
        plain: np.ndarray | None = None,
    ) -> None: ...
    def use_tokens(self, count: int, blank: int, /) -> None: ...

class Decoder:
    may_forget: bool
    @staticmethod
    def create(
        network: Machine,
        hmms: HmmSet,
        roles: np.ndarray,
        beam: float,
        max_active: int,
        acoustic_scale: float,
        nbest: int,
        lattice_beam: float,
        cache_bytes: int,
        confidence_penalty: float = 0,
        look_ahead: tuple[float, int, int] = (0, 0, 1),
        token_beam: float = ...,
    ) -> Decoder: ...
    def restart(self) -> None: ...
    def advance(self, scores: np.ndarray, columns: np.ndarray, last: bool = False) -> None: ...
    def best(self) -> list[tuple[float, bool, bytes]]: ...
    def extend_reference(self, costs: np.ndarray, /) -> None: ...
    def progress(self, roles: np.ndarray) -> tuple[bytes, int, list[int], float]: ...
    def lattice(self) -> bytes: ...
    def activity(self) -> bytes: ...

def word_lattice(
    steps: np.ndarray, words: np.ndarray, boundaries: np.ndarray, beam: float, /
) -> bytes: ...
def lattice_distances(
    ends: np.ndarray, costs: np.ndarray, summed: bool, /
) -> tuple[bytes, bytes]: ...
def align_paths(
    ends: np.ndarray, words: np.ndarray, costs: np.ndarray, sentence: np.ndarray, /
) -> bytes: ...

class PhoneLoop:
    def __init__(self, hmms: HmmSet, bigram: np.ndarray, start: int, scale: float, /) -> None: ...
    def margins(self, scores: np.ndarray, /) -> bytes: ...

class LoopSearch:
    def __init__(self, loop: PhoneLoop, columns: np.ndarray, beam: float, /) -> None: ...
    def advance(self, scores: np.ndarray, /) -> None: ...
    def totals(self, last: int, /) -> bytes: ...

def align_chain(
    chain: np.ndarray, scores: np.ndarray, best_only: bool, /
) -> tuple[float, bytes, bytes]: ...
def mix_runs(
    codes: np.ndarray,
    palette: np.ndarray,
    outputs: np.ndarray,
    densities: np.ndarray,
    mixed: np.ndarray,
) -> None: ...
def extent(samples: np.ndarray, /) -> tuple[float, float, float]:
    """The least, the greatest and the sum."""

class Framer:
    def __init__(self, length: int, step: int, preemphasis: float, pad_last: bool, /) -> None: ...
    def feed(self, samples: np.ndarray, last: bool, /) -> tuple[int, bytearray]: ...

class FilterBank:
    def __init__(self, window: np.ndarray, weights: np.ndarray) -> None: ...
    def apply(self, frames: np.ndarray, powers: np.ndarray) -> None: ...

class NoiseSuppressor:
    def __init__(self, bands: int, /) -> None: ...
    def apply(self, powers: np.ndarray) -> None: ...

class RunningMean:
    def __init__(self, shape: np.ndarray, floor: float, /) -> None: ...
    def apply(self, powers: np.ndarray, rows: np.ndarray) -> None: ...

class LogMel:
    width: int
    def __init__(self, framer: Framer, bank: FilterBank, mean: RunningMean, /) -> None: ...
    def feed(self, samples: np.ndarray, last: bool, /) -> bytearray: ...

class EnergyDetector:
    def __init__(self, history: int, silence: float, margin: float, range: float, /) -> None: ...
    def feed(self, frames: np.ndarray, column: int, per_db: float, /) -> bytes: ...

def kernels() -> list[str]:
    """The names of this processor's for 8-bit products, the fastest first."""

class Linear8:
    def __init__(
        self, weights: np.ndarray, scales: np.ndarray, biases: np.ndarray, kernel: int = 0
    ) -> None: ...
    def apply(self, x: np.ndarray, y: np.ndarray) -> None: ...

class Posteriors:
    def __init__(self, layer: Linear8, bounds: np.ndarray, offsets: np.ndarray, /) -> None: ...
    def score(self, x: np.ndarray, wanted: np.ndarray, scores: np.ndarray) -> None: ...

class ConvNet:
    def __init__(
        self,
        dimension: int,
        stride: int,
        first: Linear8,
        blocks: list[tuple[np.ndarray, int, Linear8, Linear8]],
        /,
    ) -> None: ...

class ConvStream:
    def __init__(self, net: ConvNet, /) -> None: ...
    def feed(self, frames: np.ndarray, last: bool, /) -> bytes: ...
