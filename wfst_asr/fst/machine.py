"""What a transducer that is written in Python must have, and the checks on what it gives."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import inf
from operator import index
from typing import Any, Protocol, runtime_checkable

from wfst_asr.errors import InputError

_STATES = range(-(2**31), 2**31)


@runtime_checkable
class Machine(Protocol):
    """A grammar or a transducer that makes its states on demand. States and labels are integers.

    If its two sides have different symbols, it also has `output_symbols`.
    """

    symbols: Sequence[str]  # the word or phone of each label; label 0 is epsilon

    def start(self) -> int:
        """Returns the start state."""

    def final_weight(self, state: int) -> float:
        """Returns the cost of ending here: infinity for a state that is not final."""

    def arcs(self, state: int) -> Iterable[tuple[int, int, float, int]]:
        """Gives each arc's input label, output label, cost and next state."""


class CheckedMachine:
    """A user's machine, whose faults become errors that name the method and the state."""

    def __init__(self, machine: Machine) -> None:
        self._machine, self.name = machine, type(machine).__name__
        self.symbols = self._symbols("symbols")
        has_own = hasattr(machine, "output_symbols")
        self.output_symbols = self._symbols("output_symbols") if has_own else self.symbols

    def start(self) -> int:
        state = self._call(lambda _: self._machine.start(), "start", "")
        if not (hasattr(state, "__index__") and index(state) in _STATES):
            raise self._error("start()", state, "number the states with 32-bit integers")
        return index(state)

    def final_weight(self, state: int) -> float:
        cost = self._call(self._machine.final_weight, "final_weight", state)
        if isinstance(cost, bool) or not (hasattr(cost, "__float__") and float(cost) > -inf):
            cure = "give a cost, such as 0.0, or math.inf if the state is not final"
            raise self._error(f"final_weight({state})", cost, cure)
        return float(cost)

    def arcs(self, state: int) -> list[tuple[int, int, float, int]]:
        given = self._call(self._listed_arcs, "arcs", state)
        if not isinstance(given, list):
            raise self._error(f"arcs({state})", given, "give a list of arcs, which may be empty")
        arcs, inputs, outputs = [], len(self.symbols), len(self.output_symbols)
        for arc in given:
            try:
                read, written, cost, target = arc
                arcs.append((index(read), index(written), float(cost), index(target)))
            except (TypeError, ValueError):
                cure = "give (input, output, cost, next), with integers for labels and states"
            else:
                if not (0 <= read < inputs and 0 <= written < outputs):
                    cure = "a label must be the position of one of its symbols"
                elif not (arcs[-1][2] > -inf and arcs[-1][3] in _STATES):
                    cure = "a cost cannot be NaN or minus infinity, and a state has 32 bits"
                else:
                    continue
            raise self._error(f"arcs({state})", arc, cure)
        return arcs

    def _listed_arcs(self, state: int) -> object:
        given = self._machine.arcs(state)
        return list(given) if hasattr(given, "__iter__") else given

    def _call(self, method: Callable[[Any], Any], name: str, state: object) -> Any:
        """The machine's own exceptions keep their types and tracebacks."""
        try:
            return method(state)
        except Exception as error:
            error.add_note(f"The machine raised this in {self.name}.{name}({state}).")
            raise

    def _symbols(self, attribute: str) -> Sequence[str]:
        given = getattr(self._machine, attribute)
        symbols = list(given) if isinstance(given, Iterable) else []
        is_in_order = not isinstance(given, Mapping) or [*given.values()] == [*range(len(given))]
        if not (symbols and is_in_order and all(isinstance(one, str) for one in symbols[1:])):
            raise InputError(
                f"{self.name}.{attribute} must be a list of strings in the order of their labels, "
                "such as ['<eps>', 'yes', 'no']"
            )
        return symbols

    def _error(self, call: str, value: object, cure: str) -> InputError:
        return InputError(f"{self.name}.{call} gave {value!r:.80}; {cure}")


def lost_to_epsilon(symbol: object) -> str | None:
    """Returns the fault, if this symbol of label 0 looks like a word or a phone."""
    if not isinstance(symbol, str) or not re.match(
        r"(?i)(?!(eps|epsilon|ε|null|0)$)[^\W_]", symbol
    ):
        return None
    return f"'{symbol}' has the label 0, which is epsilon; begin the symbols with <eps>"
