"""The Java Speech Grammar Format, version 1.0."""

import re
from pathlib import Path

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.scanner import SKIPPED, ExpressionParser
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


def read_jsgf(text: str, source: str) -> RuleSet:
    return _Parser(text, source).grammar()


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text)


class _Parser(ExpressionParser):
    def __init__(self, text: str, source: str) -> None:
        super().__init__(_TOKENS, text, source)
        self._result = RuleSet(Path(source).stem, source)
        self._defined: dict[str, Place] = {}

    def grammar(self) -> RuleSet:
        if self.token.text.upper() == "#JSGF":
            line = self.token.place.line
            while self.token.place.line == line and self.accept("word"):
                pass
            self.expect(";", "';' to end the #JSGF header")
        if self.accept("word", "grammar"):
            self._result.name = self.expect("word", "the grammar's name").text
            self.end_statement()
        while self.token.kind != "end":
            self._rule()
        if not self._result.public:
            raise Place(self._result.source).error(
                "no rule is public, so nothing can be said; write 'public' before a rule"
            )
        return self._result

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
        self._result.rules[name] = self.alternatives()
        self.end_statement()
        if public:
            self._result.public.append(name)

    def atom(self, before: list[Expansion]) -> Expansion | None:
        if token := self.accept("word") or self.accept("quoted"):
            return tree.words(_unescaped(token.text), token.place)
        if token := self.accept("rule"):
            name = token.text.strip()
            return _SPECIAL.get(name) or tree.Ref(name, token.place)
        return None

    def suffixed(self, item: Expansion) -> Expansion:
        while True:
            if token := self.accept("*") or self.accept("+"):
                item = tree.Repeat(item, int(token.kind == "+"), None)
            elif token := self.accept("tag"):
                item = tree.tagged(item, _unescaped(token.text))
            else:
                return item
