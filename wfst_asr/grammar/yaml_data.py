"""YAML and JSON as they were typed, with the line of each value.

YAML 1.1 reads 12:30 as 750, 0123 as 83 and `no` as false. Here every scalar is first its text.
Where a value may be other than text, only plain decimal numbers, true, false and null are.
"""

import contextlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

from wfst_asr.errors import InputError, Place
from wfst_asr.grammar.tree import MAX_NESTING

_MAX_ALIASED = 1_000_000
_CONSTANTS = {"true": True, "false": False, "null": None, "~": None}
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,999})")
_FRACTION = re.compile(r"-?(0|[1-9][0-9]*)?(\.[0-9]+)?([eE][-+]?[0-9]{1,3})?(?<=[0-9])")
_SURROGATES = r"(?i)\\\\|\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}"


class Text(str):
    """A scalar as it was typed."""

    place: Place


class _Literal(Text):
    """An unquoted scalar that is a number, a boolean or null where text is not required."""

    value: Any


def place_of(value: Any, otherwise: Place) -> Place:
    """A table or a list stands where its first string does."""
    if isinstance(value, Mapping | list) and value:
        return place_of(next(iter(value)), otherwise)
    return value.place if isinstance(value, Text) else otherwise


def keys_of(table: Mapping[Any, Any], otherwise: Place) -> Iterator[tuple[str, Place]]:
    return ((str(key), place_of(key, otherwise)) for key in table)


def read_yaml(text: str, source: str) -> Any:
    """Returns the data with its numbers, booleans and nulls converted."""
    return _converted(read_typed(text, source))


def read_typed(text: str, source: str) -> Any:
    """Returns the data with each scalar as `Text`, for `expect` and `json_value` to interpret."""
    import yaml

    is_json = _is_json(text)
    if is_json:  # JSON may have tabs and surrogate pairs, unlike YAML
        text = re.sub(_SURROGATES, _joined_surrogates, text.replace("\t", " "))

    class Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
        def text(self, node: yaml.ScalarNode) -> Text | None:
            typed, is_text = self.construct_scalar(node), node.tag.endswith(":str")
            if not (typed or is_text):
                return None
            found = Text(typed) if is_text and (node.style or not is_json) else _literal(typed)
            found.place = Place(source, node.start_mark.line + 1)
            return found

    for kind in ("str", "timestamp", "int", "float", "bool", "null", "value"):
        Loader.add_constructor(f"tag:yaml.org,2002:{kind}", Loader.text)
    try:
        _check_size(_with_distinct_keys(yaml.parse(text, Loader), source), source)
        return yaml.load(text, Loader)
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        if is_json:  # it has a control character, or a very long key
            return json.loads(text, object_pairs_hook=lambda pairs: _json_table(pairs, source))
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise Place(source, mark.line + 1 if mark else 0).error(
            f"this is not YAML or JSON ({problem}); mend it. Indent with plain spaces, and quote "
            "a sentence that begins with a bracket"
        ) from None


def _is_json(text: str) -> bool:
    with contextlib.suppress(ValueError, RecursionError):
        return isinstance(json.loads(text), dict | list)
    return False


def _joined_surrogates(escape: re.Match[str]) -> str:
    return escape[0] if len(escape[0]) == 2 else str(json.loads(f'"{escape[0]}"'))


def _json_table(pairs: list[tuple[str, Any]], source: str) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise Place(source).error(f"'{key}' stands twice in one table; join the two")
        table[key] = value
    return table


def _literal(typed: str) -> Text:
    """A number that a float would round stays text, as do 0123, +44, 1_000, 0x1F and 12:30."""
    found = _Literal(typed)
    if typed.lower() in _CONSTANTS:
        found.value = _CONSTANTS[typed.lower()]
    elif _WHOLE.fullmatch(typed):
        found.value = int(typed)
    elif _FRACTION.fullmatch(typed) and Decimal(typed) == Decimal(repr(float(typed))):
        found.value = float(typed)
    else:
        return Text(typed)
    return found


def _converted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _converted(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_converted, value))
    return value.value if isinstance(value, _Literal) else value


def _with_distinct_keys(events: Iterable[Any], source: str) -> Iterator[Any]:
    """Passes the parser's events on, and refuses a key that stands twice in one table."""
    import yaml

    tables: list[dict[str, int] | None] = [None]  # the lines of the keys; None for a list
    counts = [0]  # of the nodes in each, of which every other one is a key
    for event in events:
        if isinstance(event, yaml.NodeEvent) and event.start_mark:
            lines, line = tables[-1], event.start_mark.line + 1
            key = event.value if isinstance(event, yaml.ScalarEvent) else None
            if lines is not None and counts[-1] % 2 == 0 and key is not None and key != "<<":
                if key in lines:
                    raise Place(source, line).error(
                        f"'{key}' is on line {lines[key]} too, and one would be lost; join the "
                        "two, or rename one"
                    )
                lines[key] = line
            counts[-1] += 1
        if isinstance(event, yaml.CollectionStartEvent):
            tables.append({} if isinstance(event, yaml.MappingStartEvent) else None)
            counts.append(0)
        elif isinstance(event, yaml.CollectionEndEvent):
            del tables[-1], counts[-1]
        yield event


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
        return json.loads(json.dumps(_converted(value), allow_nan=False))
    except (TypeError, ValueError, RecursionError):
        raise place_of(value, place).error(
            f"{value!r} is no JSON value; use text, numbers, true, false, lists and tables"
        ) from None


def flag(value: Any) -> bool:
    """Returns the truth of a key that takes true or false, which YAML may spell no or off."""
    return bool(_converted(value)) and str(value).lower() not in ("no", "off")


def expect(value: Any, kind: type, what: str, place: Place) -> Any:
    """`value`, which must be a table, a list or a string. Nothing counts as an empty one."""
    if kind is not str and (value is None or getattr(value, "value", True) is None):
        return [] if kind is list else {}
    if kind is str and isinstance(value, int | float) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, kind):
        wanted: dict[type, str] = {
            Mapping: "a table of 'name: value'",
            list: "a list, with '- ' before each item",
        }
        cure = wanted.get(kind, "text in quotes")
        raise place_of(value, place).error(f"{what} cannot be {value!r:.60}; write {cure}")
    return value
