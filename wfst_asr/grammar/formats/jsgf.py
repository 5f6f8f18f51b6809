"""The Java Speech Grammar Format, version 1.0."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from wfst_asr.errors import Place, log
from wfst_asr.grammar import tree
from wfst_asr.grammar.formats.encoding import read_grammar_text
from wfst_asr.grammar.formats.scanner import SKIPPED, ExpressionParser
from wfst_asr.grammar.semantics import builtins
from wfst_asr.grammar.semantics.dialects import looks_like_script
from wfst_asr.grammar.tree import Expansion, RuleSet

_TOKENS = re.compile(
    SKIPPED
    + r"""
    | <(?P<rule>[^<>\n]*)>
    | "(?P<quoted>(?:\\.|[^"\\\n])*)"
    | \{(?P<tag>(?:\\.|[^}\\])*)\}
    | /(?P<weight>[^/*\n]+)/
    | (?P<sign>[;=|*+()\[\]])
    | (?P<word>[^\s;=|*+<>()\[\]{}/"]+)
    """,
    re.VERBOSE | re.DOTALL,
)
_SPECIAL: dict[str, Expansion] = {"NULL": tree.NULL, "VOID": tree.VOID}
_SUFFIXES = (".gram", ".jsgf", ".jsg")


@dataclass
class _File:
    """One grammar file. Its rules are known to the rest by `prefix` and their name."""

    source: str
    prefix: str
    name: str = ""
    language: str = ""
    rules: dict[str, Expansion] = field(default_factory=dict)
    public: list[str] = field(default_factory=list)
    imports: list[tuple[str, str, Place]] = field(default_factory=list)  # grammar, rule or *
    uses: dict[str, Place] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)  # of the definitions


_BUILTIN = _File("the built-in rules", builtins.PREFIX, public=list(builtins.NAMES))


def read_jsgf(text: str, source: str, files: bool = True) -> RuleSet:
    """Returns the rules of a JSGF grammar. Without `files`, no other file may be imported."""
    top = _Parser(text, _File(source, "")).file()
    if not top.public:
        raise Place(source).error(
            "no rule is public, so nothing can be said; write 'public' before a rule"
        )
    rules = _Importer(top, files).rules()
    return RuleSet(top.name, source, rules, top.public, places=top.places, language=top.language)


class _Importer:
    """Loads the files that a grammar refers to. An imported name becomes a rule that forwards."""

    def __init__(self, top: _File, files: bool) -> None:
        self._reads_files = files
        self._files = {Path(top.source).resolve(): top}
        self._pending = [top]

    def rules(self) -> dict[str, Expansion]:
        rules: dict[str, Expansion] = {}
        while self._pending:
            file = self._pending.pop()
            rules |= {file.prefix + name: body for name, body in file.rules.items()}
            for grammar, rule, place in file.imports:
                self._exported(self._load(grammar, file, place), rule, place)
            for name, place in file.uses.items():
                target = None if name in file.rules else self._resolve(name, file, place)
                if target and target != file.prefix + name:  # a built-in rule keeps its name
                    rules[file.prefix + name] = tree.Ref(target, place)
        return rules

    def _resolve(self, name: str, file: _File, place: Place) -> str | None:
        qualifier, _, rule = name.rpartition(".")
        if qualifier in (file.name, file.name.rpartition(".")[2]) and rule in file.rules:
            return file.prefix + rule
        found = {
            other.prefix + rule
            for grammar, imported, _ in file.imports
            if imported in (rule, "*") and qualifier in ("", grammar, grammar.rpartition(".")[2])
            if rule in (other := self._load(grammar, file, place)).public
        }
        if len(found) > 1:
            raise place.error(f"<{name}> could be <{min(found)}> or <{max(found)}>; write which")
        if found or not qualifier:
            return min(found, default=None)
        whole = next((g for g, *_ in file.imports if g.endswith(f".{qualifier}")), qualifier)
        return self._exported(self._load(whole, file, place), rule, place)

    @staticmethod
    def _exported(file: _File, rule: str, place: Place) -> str:
        if rule != "*" and rule not in file.public and file is not _BUILTIN:
            problem = "is not public in" if rule in file.rules else "is not defined in"
            raise place.error(f"<{rule}> {problem} {file.source}; make it a public rule there")
        return file.prefix + rule

    def _load(self, grammar: str, importer: _File, place: Place) -> _File:
        """`a.b.c` is a/b/c.gram, a.b.c.gram or c.gram, beside the importer or at its root."""
        folder = Path(importer.source).parent
        root = folder.joinpath(*[".."] * importer.name.count("."))
        stems = (grammar.replace(".", "/"), grammar, grammar.rpartition(".")[2])
        options = [base / (s + end) for base in (folder, root) for s in stems for end in _SUFFIXES]
        path = next((path for path in options if self._reads_files and os.path.isfile(path)), None)
        if path is None and f"{grammar}." == builtins.PREFIX:
            return _BUILTIN
        if not self._reads_files:
            raise place.error(f"'{grammar}' is another file, and none is read; copy its rules here")
        if path is None:
            raise place.error(f"the grammar '{grammar}' is not found; put it at {options[0]}")
        if path.resolve() not in self._files:
            if len(self._files) >= tree.MAX_FILES:
                raise place.error(f"more than {tree.MAX_FILES} files are imported; merge some")
            taken = any(file.prefix == f"{grammar}." for file in self._files.values())
            prefix = f"{path}." if taken else f"{grammar}."
            file = _Parser(read_grammar_text(path), _File(str(path), prefix)).file()
            self._files[path.resolve()] = file
            self._pending.append(file)
        return self._files[path.resolve()]


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text)


class _Parser(ExpressionParser):
    def __init__(self, text: str, file: _File) -> None:
        super().__init__(_TOKENS, text, file.source)
        self._file = file
        self._defined = file.places
        self._has_script = False

    def file(self) -> _File:
        self._file.name = Path(self._file.source).stem
        if self.token.text.upper() == "#JSGF":
            line = self.token.place.line
            header = []  # #JSGF, the version, the encoding and the locale
            while self.token.place.line == line and (word := self.accept("word")):
                header.append(word.text)
            self._file.language = "".join(header[3:4])
            self.expect(";", "';' to end the #JSGF header")
        if self.accept("word", "grammar"):
            self._file.name = self.expect("word", "the grammar's name").text
            self.end_statement()
        while self.token.kind != "end":
            if self.accept("word", "import"):
                self._import()
            else:
                self._rule()
        return self._file

    def _import(self) -> None:
        _, name, place = self.expect("rule", "a name such as <grammar.rule> or <grammar.*>")
        grammar, _, rule = name.strip().rpartition(".")
        if not grammar:
            raise place.error(f"an import names a rule too; write <{name}.*> or <{name}.rule>")
        self._file.imports.append((grammar, rule, place))
        self.end_statement()

    def _rule(self) -> None:
        public = self.accept("word", "public")
        _, name, place = self.expect("rule", "a rule such as '<name> = words;'")
        name = name.strip()
        if name in _SPECIAL or not name:
            raise place.error(f"<{name}> cannot be defined; choose another name")
        if name in self._defined:
            raise place.error(
                f"<{name}> is on line {self._defined[name].line} too; join them with |"
            )
        self._defined[name] = place
        self.expect("=", f"'=' after <{name}>")
        self._file.rules[name] = tree.definition(name, self.alternatives())
        self.end_statement()
        if public:
            self._file.public.append(name)

    def atom(self) -> Expansion | None:
        if token := self.accept("word") or self.accept("quoted"):
            text = _unescaped(token.text)
            return tree.wildcard(token.place) if text == "..." else tree.words(text, token.place)
        if token := self.accept("rule"):
            name = token.text.strip()
            if name in _SPECIAL:
                return _SPECIAL[name]
            if name == "GARBAGE":
                self._file.rules.setdefault(name, tree.wildcard(token.place))
            self._file.uses.setdefault(name, token.place)
            return tree.Ref(self._file.prefix + name, token.place)
        return None

    def suffixed(self, item: Expansion) -> Expansion:
        while True:
            if token := self.accept("*") or self.accept("+"):
                item = tree.Repeat(item, int(token.kind == "+"), None)
            elif token := self.accept("tag"):
                if not self._has_script and looks_like_script(token.text):
                    self._has_script = True
                    log.warning(
                        "%s: the tag '%.60s' looks like a script, but JSGF's tags are data; write "
                        "{slot} or {slot=value}, or use SRGS with a tag-format",
                        token.place, " ".join(token.text.split()),
                    )  # fmt: skip
                item = tree.tagged(item, _unescaped(token.text))
            else:
                return item
