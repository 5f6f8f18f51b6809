"""Home Assistant's context: what a sentence asks of the list entries in it, and of the caller."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Context = Mapping[str, Any]


def unwrapped(value: Any) -> Any:
    """A context's value may be written as `{"value": ...}`."""
    return value.get("value") if isinstance(value, Mapping) else value


@dataclass(frozen=True)
class ContextCondition:
    """By key, the value or values that are required (None for any), and those excluded."""

    requires: Context = field(default_factory=dict)
    excludes: Context = field(default_factory=dict)

    @classmethod
    def read(cls, text: str) -> "ContextCondition":
        try:
            return cls(*map(dict, json.loads(text)))
        except (ValueError, TypeError):  # it is not one, so it asks nothing
            return cls()

    def __str__(self) -> str:
        parts = [self.requires, self.excludes]
        return json.dumps(parts, sort_keys=True, separators=(",", ":")) if any(parts) else ""

    def allows(self, context: Context, needed: Collection[str] = ()) -> bool:
        """A required key may be missing unless it is `needed`."""
        for key, wanted in self.requires.items():
            if (value := unwrapped(context.get(key))) is None:
                if key in needed:
                    return False
            elif wanted is not None and not _is_among(value, wanted):
                return False
        return not any(
            _is_among(unwrapped(context[key]), unwanted)
            for key, unwanted in self.excludes.items()
            if key in context
        )

    def chosen(self, contexts: Sequence[Context]) -> tuple[int, ...]:
        """The entries of a list that it allows. If one has a required key, all need it."""
        needed = [key for key in self.requires if any(key in context for context in contexts)]
        return tuple(at for at, context in enumerate(contexts) if self.allows(context, needed))


def _is_among(value: Any, values: Any) -> bool:
    return value in values if isinstance(values, list) else bool(value == values)
