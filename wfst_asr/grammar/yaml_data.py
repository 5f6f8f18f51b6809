"""YAML and JSON as plain data, in which each string knows its line."""

import contextlib
import json
from collections.abc import Mapping
from typing import Any

from wfst_asr.errors import InputError, Place
from wfst_asr.grammar.tree import MAX_NESTING

_MAX_ALIASED = 1_000_000


class Text(str):
    place: Place


def place_of(value: Any, otherwise: Place) -> Place:
    """A table or a list stands where its first string does."""
    if isinstance(value, Mapping | list) and value:
        return place_of(next(iter(value)), otherwise)
    return value.place if isinstance(value, Text) else otherwise


def read_yaml(text: str, source: str) -> Any:
    import yaml

    class Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
        def text(self, node: yaml.Node) -> Text:
            found = Text(self.construct_scalar(node))
            found.place = Place(source, node.start_mark.line + 1)
            return found

    for kind in ("str", "timestamp"):
        Loader.add_constructor(f"tag:yaml.org,2002:{kind}", Loader.text)
    try:
        _check_size(yaml.parse(text, Loader), source)
        return yaml.load(text, Loader)
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(text)  # which may have tabs and surrogates, unlike YAML
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise Place(source, mark.line + 1 if mark else 0).error(
            f"this is not YAML or JSON ({problem}); mend it. Indent with plain spaces, and quote "
            "a sentence that begins with a bracket"
        ) from None


def _check_size(events: Any, source: str) -> None:
    """The parser would overflow its stack on deep nesting, and aliases can multiply."""
    import yaml

    sizes: dict[str, int] = {}
    opened: list[tuple[str, int]] = []
    nodes = aliased = 0
    for event in events:
        nodes += 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor or "", nodes))
            sizes[event.anchor or ""] = _MAX_ALIASED + 1  # nothing can contain itself
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, first = opened.pop()
            sizes[anchor] = nodes - first
        elif isinstance(event, yaml.AliasEvent):
            size = sizes.get(event.anchor or "", 1)
            nodes, aliased = nodes + size, aliased + size
        if len(opened) > MAX_NESTING or aliased > _MAX_ALIASED:
            raise Place(source, event.start_mark.line + 1).error(
                f"this nests over {MAX_NESTING} deep, or its aliases repeat over "
                f"{_MAX_ALIASED:,} values; write it more plainly"
            )


def json_value(value: Any, place: Place) -> Any:
    """A copy that holds only what JSON can."""
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError, RecursionError):
        raise place_of(value, place).error(
            f"{value!r} is no JSON value; use text, numbers, true, false, lists and tables"
        ) from None


def expect(value: Any, kind: type, what: str, place: Place) -> Any:
    """`value`, which must be a table, a list or a string. Nothing counts as an empty one."""
    if value is None and kind is not str:
        return [] if kind is list else {}
    if kind is str and isinstance(value, int | float) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, kind):
        wanted: dict[type, str] = {
            Mapping: "a table of 'name: value'",
            list: "a list, with '- ' before each item",
        }
        cure = wanted.get(
            kind, "text in quotes (YAML takes on, off, yes and no for true and false)"
        )
        raise place_of(value, place).error(f"{what} cannot be {value!r:.60}; write {cure}")
    return value
