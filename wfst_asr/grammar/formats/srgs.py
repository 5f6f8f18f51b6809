"""SRGS 1.0: joining a grammar with the local files that it refers to."""

import os
from pathlib import Path
from urllib.parse import unquote, urlsplit

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.formats.encoding import read_grammar_text
from wfst_asr.grammar.formats.srgs_abnf import read_abnf
from wfst_asr.grammar.formats.srgs_document import Document, ExternalReference
from wfst_asr.grammar.formats.srgs_xml import read_xml
from wfst_asr.grammar.tree import RuleSet


def read_srgs(text: str, source: str, files: bool = True) -> RuleSet:
    """The root rule is on, and the other public ones off. With no root, those are all on.

    Without `files`, no other file may be referred to.
    """
    top = _read(text, source, "")
    result = RuleSet(Path(source).stem, source, public=top.public, places=top.places)
    result.language = top.language or ""
    if top.root is not None:
        result.off = set(top.public) - {top.root}
        result.public = [top.root, *(name for name in top.public if name != top.root)]
    if not result.public:
        raise Place(source).error("there is no root and no public rule; declare one")

    documents, pending = {Path(source).resolve(): top}, [top]
    while pending:
        document = pending.pop()
        result.rules |= {document.prefix + name: body for name, body in document.rules.items()}
        result.opening += document.header()
        for name, link in document.links.items():
            if not files:
                raise link.place.error(
                    f"'{link.uri}' is another file, and none is read; copy its rules here"
                )
            path = _local_file(link, document)
            if path.resolve() not in documents:
                if len(documents) >= tree.MAX_FILES:
                    raise link.place.error(f"over {tree.MAX_FILES} files are used; merge some")
                pending.append(_read(read_grammar_text(path), str(path), f"{path}#"))
                documents[path.resolve()] = pending[-1]
            target = _target_rule(link, document, documents[path.resolve()])
            result.rules[name] = tree.Ref(target, link.place)
    return result


def _read(text: str, source: str, prefix: str) -> Document:
    document = (read_xml if text.lstrip().startswith("<") else read_abnf)(text, source, prefix)
    document.check()
    return document


def _local_file(link: ExternalReference, document: Document) -> Path:
    """Looked for below the declared base, and then beside the grammar."""
    try:
        target, base = urlsplit(link.uri), urlsplit(document.base or "")
    except ValueError:
        raise link.place.error(f"'{link.uri}' or the base is no URI; mend it") from None
    if target.scheme not in ("", "file") or target.netloc not in ("", "localhost"):
        raise link.place.error(
            f"'{link.uri}' is not a local file, and nothing is fetched; save that grammar beside "
            "this one and refer to it by its file name"
        )
    folders = [Path(document.source).parent]
    if base.scheme in ("", "file"):
        folders.insert(0, folders[0] / os.path.dirname(unquote(base.path)))
    options = [folder / unquote(target.path) for folder in folders]
    for path in options:
        if os.path.isfile(path):
            return path
    raise link.place.error(f"'{link.uri}' is not found; put it at {options[0]}")


def _target_rule(link: ExternalReference, document: Document, other: Document) -> str:
    if link.media_type not in (None, other.media_type):
        raise link.place.error(f"{other.source} is of type {other.media_type}; say that here")
    if other.mode != document.mode:
        raise link.place.error(f"{other.source} has the mode {other.mode}; both must have one mode")
    rule = unquote(urlsplit(link.uri).fragment)
    if rule and rule not in other.public:
        raise link.place.error(f"{other.source} has no public rule '{rule}'; make it public there")
    if not rule and other.root is None:
        raise link.place.error(f"{other.source} has no root; name a rule, as in '{link.uri}#rule'")
    return f"{other.prefix}{rule or other.root}"
