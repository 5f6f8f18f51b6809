"""Restoring the nesting of recursive rules, whose levels the compiler lays end to end."""

from collections.abc import Iterable, Iterator
from typing import Any

from wfst_asr.grammar.markers import Kind, marker

_TURN, _TURNED, _BEFORE, _AFTER = map(marker, (Kind.TURN, Kind.TURNED, Kind.BEFORE, Kind.AFTER))


def in_written_order(symbols: Iterable[str]) -> Iterator[str]:
    """Yields the symbols of a path as they would be if no recursion had been removed."""
    levels: list[list[Any]] = [[]]  # those that are open; each holds symbols and levels
    holes: list[list[Any] | None] = [None]  # in each, where the level after it goes
    waiting: list[Any] | None = None
    for symbol in symbols:
        if symbol == _TURN:
            if waiting is None:
                waiting = []
                levels[-1].append(waiting)
            levels.append(waiting)
            holes.append(waiting := None)
        elif len(levels) == 1 or symbol not in (_TURNED, _BEFORE, _AFTER):
            levels[-1].append(symbol)
        elif symbol == _BEFORE:
            levels[-1].append(levels[-2].pop(-2))
        elif symbol == _AFTER:
            holes[-1] = []
            levels[-1].append(holes[-1])
        else:
            levels.pop()
            waiting = holes.pop()
    pending = levels[:1]
    while pending:
        if isinstance(item := pending.pop(), list):
            pending += reversed(item)
        else:
            yield item
