"""The text grammars of Microsoft's Speech API, which Watson calls SGF."""

import re
from pathlib import Path

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.markers import Kind, marker
from wfst_asr.grammar.tree import Expansion, RuleSet
from wfst_asr.grammar.unused import Unused
from wfst_asr.util.files import numbered_lines

_BEFORE_COMMENT = re.compile(r'(?:"[^"]*"|[^;/]|/(?!/))*')
_ITEM = re.compile(
    r"""\s*(?: \[(?P<operator>[^\]]*)\] | "(?P<quoted>[^"]*)" | <(?P<rule>[^<>]+)>
    | (?P<numbers>\([^()]+\)) | (?P<word>[^\s\[\]"<>()]+) | (?P<stray>\S) )""",
    re.VERBOSE,
)
_REPEATS = {"opt": (0, 1), "0+": (0, None), "1+": (1, None)}

Lines = list[tuple[Place, str, str]]  # what stands before and after the "="


def read_sapi(text: str, source: str) -> RuleSet:
    """Names are case-blind, so all are kept in lower case."""
    sections, unused = _sections(text, source), Unused()
    for place, key, value in sections.pop("grammar", []):
        if key == "type" and value.lower() != "cfg":
            raise place.error(f"a grammar of type '{value}' is not read; write Type=cfg")
        unused.check([(key, place)], "the key '{}'", ["type"], ["langid", "description"])
    result = RuleSet(Path(source).stem, source, public=["start"])
    for place, key, name in sections.pop("lists", []):
        name = name.lower().strip("<>")
        lines = sections.pop(name, [])
        keys = [(key, place), *((own, at) for at, own, _ in lines)]
        unused.check(keys, "'{}' before the = of a list", ["", name, f"<{name}>"])
        entries = [tree.words(entry, at) for at, _, entry in lines if entry]
        if f"<{name}>" in sections:
            raise place.error(f"'{name}' is both a list and a rule; rename one")
        result.rules.setdefault(name, tree.replaceable(name, tree.choice(entries)))
    for title, lines in sections.items():
        if title.startswith("<"):
            result.rules[title[1:-1].strip()] = _rule(title, lines)
            result.places[title[1:-1].strip()] = lines[0][0] if lines else Place(source)
        elif title.startswith("("):
            result.rules[title] = tree.choice([_numbered(*line) for line in lines])
        elif lines:
            raise lines[0][0].error(f"[{title}] is no list; declare '={title}' under [Lists]")
    if "start" not in result.rules:
        raise Place(source).error("there is no section [<Start>]; add one, as the root")
    unused.report()
    return result


def _sections(text: str, source: str) -> dict[str, Lines]:
    sections: dict[str, Lines] = {}
    current: Lines | None = None
    for place, whole in numbered_lines(text, source):
        match = _BEFORE_COMMENT.match(whole)
        line = match[0].strip() if match else ""
        key, equals, value = line.partition("=")
        if line.startswith("[") and line.endswith("]") and not equals:
            current = sections.setdefault(line[1:-1].strip().lower(), [])
        elif equals and current is not None:
            current.append((place, key.strip().lower(), value.strip()))
        elif line:
            raise place.error("expected a [section], or a line with '=' under one")
    return sections


def _rule(title: str, lines: Lines) -> Expansion:
    for place, key, _ in lines:
        if key not in ("", title):
            raise place.error(f"this line defines {key} in the section of {title}; add [{key}]")
    return tree.choice([_items(value, place) for place, _, value in lines])


def _numbered(place: Place, key: str, value: str) -> Expansion:
    if not re.fullmatch(r"-?\d{1,18}", key):
        raise place.error("expected a whole number before '=', as in 20=twenty")
    return tree.Seq((_items(value, place), tree.Mark(marker(Kind.ADD, str(int(key))))))


def _items(text: str, place: Place) -> Expansion:
    items: list[Expansion] = []
    operators: list[tuple[int, int | None]] = []
    for match in _ITEM.finditer(text):
        kind = match.lastgroup or ""
        token = match[kind]
        if kind == "operator" and token.strip().lower() in _REPEATS:
            operators.append(_REPEATS[token.strip().lower()])
            continue
        item: Expansion
        if kind == "quoted":
            item = tree.Mark(marker(Kind.TEXT, token)) if token else tree.NULL
        elif kind in ("rule", "numbers"):
            item = tree.Ref(token.strip().lower(), place)
        elif kind == "word":
            item = tree.wildcard(place) if token == "..." else tree.words(token, place)
        else:
            raise place.error(
                f"'{match[0].strip()}' is not understood; close it, or use [opt], [0+] or [1+]"
            )
        while operators:
            item = tree.Repeat(item, *operators.pop())
        items.append(item)
    if operators:
        raise place.error("[opt], [0+] and [1+] apply to the next item; add one")
    return tree.sequence(items)
