"""Telling the user which keys, attributes and options of a grammar have no effect."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

from wfst_asr.errors import Place, log


class Unused:
    """Collects what a reader passes over, so that each thing is reported once."""

    def __init__(self) -> None:
        self._warnings: dict[str, tuple[Place, str]] = {}
        self._notes: dict[str, Place] = {}

    def add(self, what: str, place: Place, cure: str = "") -> None:
        """Records something that its author may expect to change what is recognised."""
        self._warnings.setdefault(what, (place, cure))

    def note(self, what: str, place: Place) -> None:
        """Records something that belongs to its format, and has no bearing on recognition."""
        self._notes.setdefault(what, place)

    def check(
        self,
        names: Iterable[tuple[str, Place]],
        what: str,
        used: Collection[str],
        harmless: Collection[str] = (),
    ) -> None:
        """Records the names that are not `used`. `what` describes one, with {} for its name."""
        for name, place in names:
            if name in harmless:
                self.note(f"'{name}'", place)
            elif name not in used:
                close = get_close_matches(name, used, 1, 0.7)
                self.add(what.format(name), place, f"did you mean '{close[0]}'?" if close else "")

    def report(self) -> None:
        for what, (place, cure) in self._warnings.items():
            log.warning("%s: %s is not used%s", place, what, f"; {cure}" if cure else "")
        if self._notes:
            first = next(iter(self._notes.values()))
            log.info("%s: not used in recognition: %s", first, ", ".join(self._notes))
