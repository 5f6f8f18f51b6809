"""Rhasspy's sentences.ini, with the slot files in the folder `slots` beside it."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from wfst_asr.errors import Place, log
from wfst_asr.grammar import tree
from wfst_asr.grammar.formats.detect import INI_SECTION
from wfst_asr.grammar.formats.scanner import ExpressionParser
from wfst_asr.grammar.markers import Kind, json_marker
from wfst_asr.grammar.semantics import calendar
from wfst_asr.grammar.semantics.steps import CONVERTERS
from wfst_asr.grammar.tree import Expansion, Ref, RuleSet
from wfst_asr.languages.english_numbers import LIMIT
from wfst_asr.util.files import read_lines

_WORD = r"[^\s|()\[\]{}<>:!]"
_TOKENS = re.compile(
    rf"""(?P<skip>\s+) | <(?P<rule>[^<>]*)> | \{{(?P<tag>[^}}]*)\}}
    | (?<![^\s|(\[]):(?P<inserted>\([^()]*\)|{_WORD}*) | :(?P<substitute>\([^()]*\)|(?:{_WORD}|:)*)
    | !(?P<converter>(?:{_WORD}|:)*) | (?P<sign>[|()\[\]]) | (?P<word>{_WORD}+)""",
    re.VERBOSE,
)
_COMMENT = re.compile(r"\s+(;|#\s).*")
_RULE = re.compile(r"([^\s=()\[\]{}|]+)\s*=(.*)", re.DOTALL)
_SETTING = re.compile(r"[\w.-]+ ?: [^(){}\[\]<$]*$")
_NUMBERS = re.compile(
    r"(-?(?:\d{1,15}(?=\.)|0|[1-9]\d{0,14}))(?:\.\.(-?\d{1,15})(?:,(\d{1,15}))?)?"
    r"|\$rhasspy/number,(-?\d{1,15}),(-?\d{1,15})(?:,(\d{1,15}))?"
)
_RANGE_LIKE = re.compile(r"[-+]?[\d.,]*\d\.\.+[-+]?\d.*|\$rhasspy/number(,.*)?")
_OWN_SLOTS = {"rhasspy/days": calendar.WEEKDAYS, "rhasspy/months": tuple(calendar.MONTHS)}
_ARGUMENTS = {"kind": 1, "unit": 1, "datetime": 1}


def read_ini(text: str, source: str, files: bool) -> RuleSet:
    """Reads one file. With `files`, its lists are those in the folder `slots` beside it."""
    return read_rhasspy([(source, text)], source, Path(source).parent / "slots" if files else None)


def read_rhasspy(files: Iterable[tuple[str, str]], source: str, slots: Path | None) -> RuleSet:
    """Returns the rules of Rhasspy's sentences, given the names and texts of their files.

    Each intent is a top-level rule.

    A slot with no file in the folder `slots` is a run-time list.
    """
    result = RuleSet(Path(source).resolve().stem, source)
    reader, sentences = _Reader(result, slots), dict[str, list[Expansion]]()
    lines = [found for name, text in files for found in _lines(text, name)]
    if _are_settings([line for _, _, line in lines]):
        raise Place(source).error(
            "this has settings, or no sentence under an [Intent], so it is no sentences.ini of "
            "Rhasspy's. If it holds phrases, write one a line in a .txt file"
        )
    bodies: dict[str, list[str]] = {}
    for intent, place, line in lines:
        if rule := _RULE.fullmatch(line):
            name = f"{intent}.{rule[1]}"
            if bodies.setdefault(name, rule[2].split()) != rule[2].split():
                raise place.error(
                    f"the rule {rule[1]} is at {result.places[name]} too; join them with |"
                )
            result.rules[name] = _Parser(rule[2], place, intent, reader).whole()
            result.places[name] = place
        else:
            sentences.setdefault(intent, []).append(_Parser(line, place, intent, reader).whole())
    for intent, ways in sentences.items():
        ending = tree.Mark(json_marker(Kind.INTENT, [intent, {}, {}, {}]))
        result.rules[intent] = tree.Seq((tree.either(ways), ending))
        result.public.append(intent)
    return result


def _are_settings(lines: list[str]) -> bool:
    """Whether there is no sentence, or few among many rules that none of them uses."""
    others = [line for line in lines if not (_RULE.fullmatch(line) or _SETTING.match(line))]
    return not others or (len(lines) > 3 * len(others) and not any("<" in line for line in others))


def _lines(text: str, source: str) -> list[tuple[str, Place, str]]:
    """Each sentence and rule with its section. A rule goes on in lines that are indented more."""
    found: list[tuple[str, Place, str]] = []
    intent, rule_indent = None, None
    for number, whole in enumerate(text.split("\n"), 1):
        line, place, indent = whole.strip(), Place(source, number), len(whole) - len(whole.lstrip())
        if not line or line[0] in "#;":
            continue
        line = _COMMENT.sub("", line)
        if rule_indent is not None and indent > rule_indent and not _RULE.fullmatch(line):
            found[-1] = (*found[-1][:2], f"{found[-1][2]} {line}")
        elif section := re.fullmatch(INI_SECTION, line):
            intent, rule_indent = section[1].strip(), None
            if not intent:
                raise place.error("this intent has no name; write one between the brackets")
        elif intent is None:
            raise place.error("a sentence stands before any intent; write [IntentName] above it")
        else:
            found.append((intent, place, line))
            rule_indent = indent if _RULE.fullmatch(line) else None
    return found


class _Reader:
    """Turns slots and ranges into rules, each once."""

    def __init__(self, result: RuleSet, folder: Path | None) -> None:
        self._result, self._folder = result, folder

    def numbers(self, match: re.Match[str], place: Place) -> Expansion:
        first, last, step = match.groups()[:3] if match[1] else match.groups()[3:]
        numbers = range(int(first), int(last or first) + 1, int(step or 1) or -1)
        if not numbers or numbers.step < 0:
            raise place.error(f"'{match[0]}' holds no number; write it as 0..100 or 0..100,5")
        if (name := f"${numbers}") not in self._result.rules:
            self._result.ranges[f"{name}$"] = tree.Numbers(numbers, "", place)
            self._result.rules[name] = tree.valued(Ref(f"{name}$", place), ["number"])
        return Ref(name, place)

    def slot(self, name: str, intent: str, place: Place) -> Expansion:
        rules = self._result.rules
        if f"${name}" not in rules:
            rules[f"${name}"] = tree.VOID  # so that a slot can refer to itself
            ways = self._entries(name, intent, place)
            own = Ref(f"${name}$", place)
            rules[own.rule] = tree.choice(ways)
            rules[f"${name}"] = tree.replaceable(name, own) if ways else tree.ListUse(name)
        return Ref(f"${name}", place)

    def _entries(self, name: str, intent: str, place: Place) -> list[Expansion]:
        if ".." in Path(name).parts or Path(name).is_absolute() or not name:
            raise place.error(f"'${name}' is no slot; name a file in the folder slots")
        if self._folder and os.path.isfile(path := self._folder / name):
            return [_Parser(line, at, intent, self).whole() for at, line in read_lines(path)]
        if name in _OWN_SLOTS:
            return [tree.words(word.capitalize(), place) for word in _OWN_SLOTS[name]]
        log.warning(
            "%s: there is no file slots/%s, so that list is empty until it is filled "
            "(slot programs are not run)", place, name,
        )  # fmt: skip
        return []


class _Parser(ExpressionParser):
    END = "the end of the line"

    def __init__(self, text: str, place: Place, intent: str, reader: _Reader) -> None:
        text = re.sub(r'^"([^"]*)"$', r"\1", text.strip()).replace("\\[", "[")
        super().__init__(_TOKENS, text, place.source, place.line)
        self._intent, self._reader = intent, reader

    def whole(self) -> Expansion:
        expansion = self.alternatives()
        if self.token.kind != "end":
            raise self.expected("a word, a rule or a bracket")
        return expansion

    def choice(self, items: list[Expansion], weights: list[float]) -> Expansion:
        return tree.either(items)

    def empty(self) -> Expansion:
        return tree.NULL

    def atom(self) -> Expansion | None:
        if token := self.accept("rule"):
            name = token.text.strip()
            return Ref(name if "." in name else f"{self._intent}.{name}", token.place)
        if token := self.accept("inserted"):
            return tree.valued(tree.NULL, _substitution(token.text))
        if not (token := self.accept("word")):
            return None
        if match := _NUMBERS.fullmatch(token.text):
            return self._reader.numbers(match, token.place)
        if _RANGE_LIKE.fullmatch(token.text):
            raise token.place.error(
                f"'{token.text}' is no range of whole numbers of up to 15 digits (the limit is "
                f"{LIMIT - 1:,}); write it as 0..100 or 0..100,5"
            )
        if token.text.startswith("$"):
            return self._reader.slot(token.text[1:], self._intent, token.place)
        return tree.words(token.text, token.place)

    def suffixed(self, item: Expansion) -> Expansion:
        steps: list[list[Any]] = []
        while True:
            if token := self.accept("substitute"):
                steps.append(_substitution(token.text))
            elif token := self.accept("converter"):
                steps += [_conversion(token.text, token.place)] if token.text else []
            elif token := self.accept("tag"):
                head, *converters = token.text.split("!")
                slot, colon, substitute = head.partition(":")
                steps += [_substitution(substitute)] if colon else []
                steps += [_conversion(name, token.place) for name in converters]
                steps.append(["slot", slot.strip()])
            else:
                return tree.valued(item, *steps)


def _substitution(text: str) -> list[Any]:
    return ["is", *text.strip().strip("()").split()]


def _conversion(text: str, place: Place) -> list[Any]:
    name, *arguments = text.strip().split(",")
    if name not in CONVERTERS:
        raise place.error(
            f"there is no converter !{name}, and programs are not run; "
            f"use one of: {', '.join(CONVERTERS)}"
        )
    if len(arguments) != _ARGUMENTS.get(name, 0):
        raise place.error(f"write !{name}{',ARGUMENT' * _ARGUMENTS.get(name, 0)}")
    return ["convert", str(place), name, *arguments]
