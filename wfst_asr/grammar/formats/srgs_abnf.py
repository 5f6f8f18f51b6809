"""The ABNF form of SRGS 1.0."""

import re

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.formats.scanner import SKIPPED, ExpressionParser
from wfst_asr.grammar.formats.srgs_document import Document, repeated
from wfst_asr.grammar.tree import Expansion

MEDIA_TYPE = "application/srgs"
_HEADER = re.compile(r"#ABNF 1\.0(?: [\w-]+)?;[ \t]*(?=\n)")
_TOKENS = re.compile(
    SKIPPED
    + r"""
    | \$<(?P<uri>[^>]*)>
    | \$(?P<rule>[^\s;=|*+?<>()\[\]{}/"!$~]+)
    | <(?P<angled>[^>]*)>
    | (?P<language>![\w-]+)
    | (?P<quoted>"[^"]*"|'[^']*'(?=\s*;|\s+is\s))
    | (?P<tag>\{!\{.*?\}!\}|\{[^}]*\})
    | /(?P<weight>[^/*\n]+)/
    | (?P<sign>[;=|~()\[\]])
    | (?P<word>[^\s;=|*+?<>()\[\]{}/"!$~]+)
    """,
    re.VERBOSE | re.DOTALL,
)


def read_abnf(text: str, source: str, prefix: str) -> Document:
    header = _HEADER.match(text)
    if header is None:
        raise Place(source, 1).error("the first line must be '#ABNF 1.0;' or '#ABNF 1.0 UTF-8;'")
    return _Parser(text[header.end() :], Document(source, prefix, MEDIA_TYPE)).document()


def _content(tag: str) -> str:
    return tag[3:-3] if tag.startswith("{!{") else tag[1:-1]


class _Parser(ExpressionParser):
    def __init__(self, text: str, document: Document) -> None:
        super().__init__(_TOKENS, text, document.source)
        self._document = document
        self._declared: set[str] = set()
        self._rule = ""

    def document(self) -> Document:
        header = []
        while self.token.kind in ("word", "tag") and self.token.text not in ("public", "private"):
            if tag := self.accept("tag"):
                header.append(tag)
            else:
                self._declaration()
            self.end_statement()
        for tag in header:
            self._document.header_tag(_content(tag.text), tag.place)
        while self.token.kind != "end":
            public = self.accept("word", "public")
            if not public:
                self.accept("word", "private")
            _, name, place = self.expect("rule", "a rule such as '$name = words;'")
            self.expect("=", f"'=' after ${name}")
            self._rule = name
            self._document.define(name, self.alternatives(), bool(public), place)
            self.end_statement()
        return self._document

    def _declaration(self) -> None:
        _, keyword, place = self.expect("word", "a declaration")
        document = self._document
        if keyword in self._declared - {"lexicon", "meta", "http-equiv"}:
            raise place.error(f"'{keyword}' is declared twice; remove one")
        self._declared.add(keyword)
        match keyword:
            case "language":
                document.language = self.expect("word", "a language such as en-US").text
            case "mode":
                document.mode = self.expect("word", "voice or dtmf").text
            case "root":
                document.root = self.expect("rule", "a rule such as $main").text
            case "base":
                document.base = self.expect("angled", "a <URI>").text
            case "tag-format":
                document.tag_format = self.expect("angled", "a <URI>").text
                self._media_type()
            case "lexicon":
                document.lexicon(self.expect("angled", "a <URI>").text, place)
                self._media_type()
            case "meta" | "http-equiv":
                name = self.expect("quoted", "a quoted name").text[1:-1]
                if not self.accept("word", "is"):
                    raise self.expected("'is'")
                content = self.expect("quoted", "a quoted value").text[1:-1]
                document.meta(name if keyword == "meta" else keyword, content, place)
            case _:
                raise place.error(f"'{keyword}' is no declaration of SRGS; remove it")

    def _media_type(self) -> str | None:
        return self.expect("angled", "a <media type>").text if self.accept("~") else None

    def empty(self) -> Expansion:
        return (
            tree.NULL if self.previous.kind in "([" and self.token.kind in ")]" else super().empty()
        )

    def atom(self) -> Expansion | None:
        if token := self.accept("word"):
            return self._document.words(token.text, token.place)
        if token := self.accept("quoted"):
            return self._document.words(token.text[1:-1], token.place)
        if token := self.accept("rule"):
            return self._document.local(token.text, token.place)
        if token := self.accept("uri"):
            return self._document.reference(token.text, self._media_type(), token.place)
        if self._document.is_interpreted and (token := self.accept("tag")):
            return self._document.script(_content(token.text), self._rule, token.place)
        return tree.NULL if self.token.kind == "tag" else None

    def suffixed(self, item: Expansion) -> Expansion:
        while True:
            if token := self.accept("angled"):
                counts, *probability = token.text.split("/")
                item = repeated(item, counts, probability[0] if probability else None, token.place)
            elif not self._document.is_interpreted and (token := self.accept("tag")):
                item = self._document.tagged(item, _content(token.text), token.place)
            elif token := self.accept("language"):
                self._document.attached_language(token.text[1:], token.place)
            else:
                return item
