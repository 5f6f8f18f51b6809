"""Plain tags: `{slot}` and `{slot=value}`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from wfst_asr.grammar.markers import Kind


class _Filling(NamedTuple):
    slot: str
    start: int
    end: int
    value: str | None = None  # None for the words between


class Slots:
    """Takes the markers of a path in order, while `spoken` grows by its words."""

    def __init__(self, spoken: Sequence[str]) -> None:
        self._spoken = spoken
        self._fillings: list[_Filling] = []
        self._opened: list[tuple[int, list[_Filling]]] = [(0, [])]  # with those awaiting the close
        self._numbers: list[int] = []

    def __len__(self) -> int:
        return len(self._fillings)

    def forget(self, first: int) -> None:
        del self._fillings[first:]

    def mark(self, kind: Kind, text: str) -> None:
        here = len(self._spoken)
        match kind:
            case Kind.ADD if text.removeprefix("-").isdecimal():
                self._numbers.append(int(text))
            case Kind.OPEN:
                self._opened.append((here, []))
            case Kind.CLOSE if len(self._opened) > 1:
                start, waiting = self._opened.pop()
                self._fillings += [filling._replace(end=here) for filling in waiting]
                self._fillings.append(_Filling(text, start, here))
            case Kind.SINCE:
                self._fillings.append(_Filling(text, self._opened[-1][0], here))
            case Kind.UNTIL:
                self._opened[-1][1].append(_Filling(text, here, here))
            case Kind.SET:
                slot, _, value = text.partition("=")
                self._fillings.append(_Filling(slot, here, here, value))

    def table(self) -> tuple[dict[str, str], dict[str, list[int]]]:
        """The slots, and the positions of their words. One filled again joins its values."""
        slots, positions = {}, {}
        for slot, fillings in self._by_slot(0).items():
            if slot[:1] == " ":  # a part of a built-in rule that the path has not finished
                continue
            slots[slot] = " ".join(map(self._text, fillings))
            positions[slot] = [
                at
                for _, start, end, value in fillings
                for at in range(start if value is None else max(end - 1, 0), end)
            ]
        if self._numbers:
            slots["value"] = str(sum(self._numbers))
            positions["value"] = list(range(len(self._spoken)))
        return slots, positions

    def meaning(self, values: Mapping[tuple[int, int], Any], first: int = 0) -> dict[str, Any]:
        """Returns the slots, in which a tag on just the words of one of the `values` has that
        value.

        Such a slot that is filled again becomes a list.
        """
        meaning = {}
        for slot, fillings in self._by_slot(first).items():
            typed = [f.value is None and (f.start, f.end) in values for f in fillings]
            parts = [
                values[f.start, f.end] if is_typed else self._text(f)
                for f, is_typed in zip(fillings, typed, strict=True)
            ]
            meaning[slot] = (
                parts[0] if len(parts) == 1 else parts if any(typed) else " ".join(parts)
            )
        return meaning | ({"value": str(sum(self._numbers))} if self._numbers else {})

    def _text(self, filling: _Filling) -> str:
        _, start, end, value = filling
        return " ".join(self._spoken[start:end]) if value is None else value

    def _by_slot(self, first: int) -> dict[str, list[_Filling]]:
        found: dict[str, list[_Filling]] = {}
        covered: dict[str, int] = {}
        for f in sorted(self._fillings[first:], key=lambda f: (f.start, f.value is None, -f.end)):
            if f.value is None:
                if not (f.slot and covered.get(f.slot, 0) <= f.start < f.end):
                    continue  # it is empty, or a wider one has these words
                covered[f.slot] = f.end
            found.setdefault(f.slot, []).append(f)
        return found
