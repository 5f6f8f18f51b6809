"""Home Assistant's intents, as its library hassil reads them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wfst_asr.errors import Place, log
from wfst_asr.grammar import templates, tree
from wfst_asr.grammar.formats.word_graph import WordGraph
from wfst_asr.grammar.lists import Entry
from wfst_asr.grammar.markers import DICTATION, Kind, json_marker, marker
from wfst_asr.grammar.semantics.builtins import PREFIX
from wfst_asr.grammar.semantics.context import Context, ContextCondition, unwrapped
from wfst_asr.grammar.templates import Group, ListReference, RuleReference, Template
from wfst_asr.grammar.tree import Expansion, Mark, Ref, RuleSet
from wfst_asr.grammar.unused import Unused
from wfst_asr.grammar.yaml_data import expect, flag, json_value, keys_of, place_of, read_typed
from wfst_asr.languages.codes import is_code, language_of
from wfst_asr.languages.english_numbers import LIMIT

_INLINE_RANGE = re.compile(r"(-?[\d.]*\d) ?\.\. ?(-?\d[\d.]*)(?:, ?(-?[\d.]+))?")
# For each kind of table, the keys that are used, and those that have no bearing on recognition.
_SHARED = ("lists", "expansion_rules")
_KEYS = {
    "the file": (("language", "intents", "skip_words", "settings", "responses", *_SHARED), ()),
    "'settings'": (("ignore_whitespace",), ("filter_with_regex",)),
    "an intent": (("data",), ()),
    "a block": (
        (
            "sentences",
            "slots",
            "response",
            "requires_context",
            "excludes_context",
            "settings",
            *_SHARED,
        ),
        ("metadata",),
    ),
    "a context": (("value", "slot"), ()),
    "a list of values": (("values",), ()),
    "a list with a range": (("range",), ()),
    "a wildcard": (("wildcard",), ()),
    "a range": (("from", "to", "step", "multiplier", "fractions"), ("type",)),
}
_FRACTIONS = {None: "", "halves": "5", "tenths": "123456789"}
_MAX_COPIED_ENTRIES = 30
# No sentence is likelier than another. These only settle which meaning of one sentence wins.
_FIXED_SLOT_COST, _ORDER_COST, _BUILT_IN_COST = 0.01, 1e-4, 0.2
_PLACES = ("area", "floor")
BUILT_IN = {
    "built in": True
}  # the metadata of a block that the user's sentences take precedence over


@dataclass(frozen=True)
class _Range:
    numbers: range
    fractions: str = ""
    multiplier: float = 1


@dataclass(frozen=True, eq=False)
class _List:
    """Entries or a range; with neither, a wildcard."""

    place: Place
    entries: Sequence[Entry] | None = None
    range: _Range | None = None
    is_local: bool = False


@dataclass
class _Scope:
    rules: dict[str, tuple[Group, Place]] = field(default_factory=dict)
    lists: dict[str, _List] = field(default_factory=dict)

    def extended(
        self, data: Mapping[str, Any], place: Place, is_local: bool, unused: Unused
    ) -> "_Scope":
        _check_keys(data, "a block" if is_local else "the file", place, unused)
        _check_keys(_table(data, "settings", place), "'settings'", place, unused)
        scope = _Scope(dict(self.rules), dict(self.lists))
        for name, body in _table(data, "expansion_rules", place).items():
            at = place_of(body, place_of(name, place))
            scope.rules[name] = templates.read_template(expect(body, str, "a rule", at), at), at
        for name, body in _table(data, "lists", place).items():
            scope.lists[name] = _read_list(name, body, place_of(name, place), is_local, unused)
        return scope


def merged(documents: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Tables are merged and lists joined. Of anything else, the later stands."""
    whole: dict[str, Any] = {}
    for source, document in documents:
        place = Place(source)
        language = expect(document, Mapping, "the file", place).get("language")
        if language and whole.setdefault("language", language) != language:
            raise place_of(language, place).error(
                f"this is in '{language}', but others are in '{whole['language']}'; "
                "name the folder of one language"
            )
        whole = _merge(whole, document or {})
    return whole


def merged_over(old: Any, new: Any) -> Any:
    """Returns two documents as one, as `merged` does, where the new one is meant to replace."""
    return _merge(old, new, warns=False)


def _merge(old: Any, new: Any, warns: bool = True) -> Any:
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return {**old, **{key: _merge(old.get(key), value, warns) for key, value in new.items()}}
    if isinstance(old, list) and isinstance(new, list):
        return old + new
    if warns and None not in (old, new) and old != new:
        here, there = (place_of(value, Place("another file")) for value in (new, old))
        log.warning("%s: this replaces what %s gives; keep one of them", here, there)
    return old if new is None else new


def read_text(text: str, source: str, context: Context) -> RuleSet:
    return read_hassil(read_typed(text, source), Path(source).stem, source, context)


def read_hassil(data: Any, name: str, source: str, context: Context) -> RuleSet:
    """Returns the rules of Home Assistant's sentences.

    Each intent is a top-level rule. `context` is what the caller knows, such as its area.
    """
    if not (isinstance(data, Mapping) and data.get("intents")):
        raise Place(source).error(
            "there are no 'intents', so this is no grammar of Home Assistant's. If its intents "
            "are in other files, name their folder; if it holds phrases, write one a line"
        )
    return _Reader(RuleSet(name, source), data, context).rule_set()


def _table(data: Mapping[str, Any], key: str, place: Place) -> dict[str, Any]:
    table = expect(data.get(key), Mapping, f"'{key}'", place_of(data, place))
    return {expect(name, str, "a name", place_of(table, place)): table[name] for name in table}


def _check_keys(table: Mapping[str, Any], kind: str, place: Place, unused: Unused) -> None:
    unused.check(keys_of(table, place), f"the key '{{}}' of {kind}", *_KEYS[kind])


def _read_list(name: str, body: Any, place: Place, is_local: bool, unused: Unused) -> _List:
    body = expect(body, Mapping, f"the list '{name}'", place)
    if "values" in body:
        _check_keys(body, "a list of values", place, unused)
        values = expect(body["values"], list, "'values'", place)
        entries = [Entry.read(value, place, unused) for value in values]
        return _List(place, [entry for entry in entries if entry.weight], is_local=is_local)
    if "range" in body:
        _check_keys(body, "a list with a range", place, unused)
        limits = expect(body["range"], Mapping, "it", place)
        _check_keys(limits, "a range", place, unused)
        return _List(place, range=_read_range(json_value(dict(limits), place), place))
    if not flag(body.get("wildcard")):
        raise place.error(f"the list '{name}' has no 'values', 'range' or 'wildcard'; give it one")
    _check_keys(body, "a wildcard", place, unused)
    return _List(place)


def _read_range(body: Mapping[str, Any], place: Place) -> _Range:
    try:
        given = [float(number) for number in (body["from"], body["to"], body.get("step", 1))]
        first, last, step = whole = list(map(int, given))
        multiplier = 1.0 if body.get("multiplier") is None else float(body["multiplier"])
        found = _Range(range(first, last + 1, step), _FRACTIONS[body.get("fractions")], multiplier)
        is_sound = whole == given and step > 0 and math.isfinite(multiplier)
        if is_sound and -LIMIT < first <= last < LIMIT:
            return found
    except (KeyError, ValueError, TypeError, OverflowError):
        pass
    raise place.error(
        "a range needs whole numbers 'from' and 'to', the smaller first, and at most "
        f"{LIMIT - 1:,}. It may have a whole 'step' above 0, a 'multiplier', and "
        "'fractions' of halves or tenths"
    )


class _Reader:
    def __init__(self, result: RuleSet, data: Mapping[str, Any], context: Context) -> None:
        self._result, self._data, self._context = result, data, context
        self._place, self._unused = Place(result.source), Unused()
        self._scope = self._common = _Scope().extended(data, self._place, False, self._unused)
        self._condition = ContextCondition()
        result.language = str(data["language"]) if is_code(data.get("language")) else ""
        self._signs = templates.own_signs(language_of(result.language))
        self._is_unspaced = flag(_table(data, "settings", self._place).get("ignore_whitespace"))
        self._is_unspaced = (
            self._is_unspaced or result.language == "th"
        )  # its intents do not say so
        self._made: dict[object, Ref] = {}
        self._chosen: dict[tuple[_List, str], tuple[int, ...]] = {}
        self._used: set[str] = set()
        self._endings: dict[str, int] = {}
        self._open_lists: list[_List] = []

    def rule_set(self) -> RuleSet:
        result = self._result
        for intent, body in _table(self._data, "intents", self._place).items():
            result.places[intent] = place = place_of(intent, self._place)
            table = expect(body, Mapping, f"the intent {intent}", place)
            _check_keys(table, "an intent", place, self._unused)
            if (blocks := table.get("data")) is None:
                raise place.error(f"the intent {intent} has no 'data'; put its sentences there")
            ways = [
                self._block(intent, block, place) for block in expect(blocks, list, "'data'", place)
            ]
            result.rules[intent] = tree.either(ways)
            result.public.append(intent)
        self._add_skip_words()
        result.not_understood = self._response("errors", "no_intent") or ""
        defined = {f"<{name}>": at for name, (_, at) in self._common.rules.items()}
        defined |= {f"{{{name}}}": found.place for name, found in self._common.lists.items()}
        result.places |= {name: at for name, at in defined.items() if name not in self._used}
        self._unused.report()
        return result

    def _response(self, *keys: object) -> str | None:
        found = self._data.get("responses")
        for key in keys:
            found = found.get(str(key)) if isinstance(found, Mapping) else None
        return str(found) if isinstance(found, str) and found.strip() else None

    def _add_skip_words(self) -> None:
        phrases = []
        for phrase in expect(self._data.get("skip_words"), list, "'skip_words'", self._place):
            place = place_of(phrase, self._place)
            words = templates.words_of(expect(phrase, str, "a skip word", place))
            marked = [(Mark(marker(Kind.SKIP)), tree.words(word, place)) for word in words]
            phrases += [tree.sequence([part for pair in marked for part in pair])] * bool(words)
        if phrases:
            self._result.skipped = self._rule("skip words", tree.either(phrases)).rule

    def _block(self, intent: str, block: Any, place: Place) -> Expansion:
        block = expect(block, Mapping, "an item of 'data'", place)
        place = place_of(block, place)
        if "sentences" not in block:
            raise place.error(f"this block of {intent} has no 'sentences'; add a list of them")
        fixed, requires, excludes = (
            json_value(_table(block, key, place), place)
            for key in ("slots", "requires_context", "excludes_context")
        )
        copied = {}
        for key, value in requires.items():
            if isinstance(value, dict):
                _check_keys(value, "a context", place, self._unused)
                if flag(slot := value.get("slot")):
                    is_name = isinstance(slot, str) and slot.lower() not in ("yes", "on")
                    copied[key] = slot if is_name else key
        self._condition = ContextCondition(
            *(
                {
                    key: unwrapped(value)
                    for key, value in table.items()
                    if unwrapped(value) is not None
                }
                for table in (requires, excludes)
            )
        )
        self._scope = self._common.extended(block, place, True, self._unused)
        graph = self._graph()
        for sentence in expect(block["sentences"], list, "'sentences'", place):
            at = place_of(sentence, place)
            graph.add(templates.read_template(expect(sentence, str, "a sentence", at), at), at)
        # A sentence that fills no slot from its area cannot be given one later.
        has_lists = any("{" in sentence for sentence in block["sentences"])
        needed = [] if has_lists else [key for key in _PLACES if key not in copied]
        if not self._condition.allows(self._context, needed) or any(
            key in requires and key not in self._context for key in needed
        ):
            return tree.VOID
        given = {key: value for key, value in self._context.items() if key in copied}
        response = self._response("intents", intent, block.get("response") or "default")
        ending = json_marker(Kind.INTENT, [intent, fixed, copied, given, *filter(None, [response])])
        cost = _FIXED_SLOT_COST * (len(fixed) + 2 * len(copied.keys() - given.keys()))
        cost += _BUILT_IN_COST * (block.get("metadata") is BUILT_IN)
        cost += _ORDER_COST * self._endings.setdefault(ending, len(self._endings) % 1000)
        return tree.Seq((graph.expansion(), tree.weighted(Mark(ending), cost)))

    def _graph(self) -> WordGraph:
        return WordGraph(self._expand, self._list_use, self._signs, self._is_unspaced)

    def _expand(self, reference: RuleReference) -> tuple[Group, Place]:
        self._used.add(f"<{reference.name}>")
        if reference.name not in self._scope.rules:
            raise reference.place.error(
                f"the rule <{reference.name}> is not defined; add it to 'expansion_rules', or "
                "name the folder that has its file too"
            )
        return self._scope.rules[reference.name]

    def _list_use(self, reference: ListReference, before: str, after: str) -> Expansion:
        """`before` and `after` are letters that touch it. Only fixed entries can absorb them."""
        name, place = reference.name, reference.place
        self._used.add(f"{{{name}}}")
        found = self._scope.lists.get(name)
        steps: list[list[Any]] = [["slot", reference.slot]] if reference.slot else []
        if match := _INLINE_RANGE.fullmatch(name):
            body = {"from": match[1], "to": match[2], "step": match[3] or 1}
            found = _List(place, range=_read_range(body, place))
        item: Expansion
        if found is None:
            is_builtin = name.startswith(PREFIX)
            item = Ref(name, place) if is_builtin else tree.ListUse(name, str(self._condition))
        elif found.range:
            item = self._numbers(found.range, found.place)
            steps.insert(0, ["number", found.range.multiplier])
        elif found.entries is None:
            item = tree.ListUse(DICTATION)
        elif (before or after) and not (before.endswith("'") or after.startswith("'")):
            return tree.valued(self._entries(found, before, after), *steps)
        else:
            item = self._entries(found)
            item = item if found.is_local else tree.replaceable(name, item, str(self._condition))
        return tree.sequence(
            [tree.words(before, place), tree.valued(item, *steps), tree.words(after, place)]
        )

    def _entries(self, found: _List, before: str = "", after: str = "") -> Expansion:
        """Those that the block's context allows."""
        entries = found.entries or ()
        if (key := (found, str(self._condition))) not in self._chosen:
            self._chosen[key] = self._condition.chosen([entry.context for entry in entries])
        chosen = self._chosen[key]
        if (made := (found, chosen, before, after)) not in self._made:
            if found in self._open_lists or len(self._open_lists) > tree.MAX_NESTING // 10:
                raise found.place.error("this list is used in its own entries; write them out")
            self._open_lists.append(found)
            top = max((entries[at].weight for at in chosen), default=1.0)
            shares = [entries[at].weight / top for at in chosen]
            ways = [
                tree.weighted(self._entry(entries[at], before, after), -math.log(share))
                for at, share in zip(chosen, shares, strict=True)
            ]
            self._open_lists.pop()
            is_large = len(ways) > _MAX_COPIED_ENTRIES
            body = tree.weighted(tree.either(ways), math.log(sum(shares)) if is_large else 0)
            self._result.shared.update([self._rule(made, body).rule] * is_large)
        return self._made[made]

    def _entry(self, entry: Entry, before: str, after: str) -> Expansion:
        place, template = entry.place, entry.template
        if (before or after) and entry.out is None:
            forms = [" ".join(form.split()) for form in templates.forms(template, place)]
            entries = [Entry(form, place, form, entry.context) for form in forms]
            return tree.either([self._entry(one, before, after) for one in entries])
        if isinstance(template, str):
            words = templates.words_of(before + template + after)
            return (
                tree.valued(tree.words(" ".join(words), place), *entry.steps)
                if words
                else tree.VOID
            )
        graph = self._graph()
        parts: tuple[Template, ...] = (before, template, after)
        graph.add(Group((parts,)), place)
        return tree.valued(graph.expansion(), *entry.steps)

    def _numbers(self, found: _Range, place: Place) -> Ref:
        key = found.numbers, found.fractions
        if key not in self._made:
            self._result.ranges[self._rule(key, tree.VOID).rule] = tree.Numbers(*key, place)
        return self._made[key]

    def _rule(self, key: object, body: Expansion) -> Ref:
        self._made[key] = Ref(f"#{len(self._made)}", self._place)
        self._result.rules[self._made[key].rule] = body
        return self._made[key]
