import html
import re

import pytest

from wfst_asr import InputError, load_grammar
from wfst_asr.grammar.formats.encoding import read_grammar_text

# The cases that docs/grammars.md lists, with its reasons.
KNOWN = {
    "conformance-3.gram:2", "conformance-3.grxml:2", "conformance-4.gram:2",
    "conformance-4.grxml:2",
    "conformance-5.grxml:1", "lang-ruleref.gram:1", "lang-ruleref.grxml:1",
}  # fmt: skip
META = re.compile(r"""["'](in|out)\.(\d+)["']\s+(?:is|content\s*=)\s*("[^"]*"|'[^']*')""")


def test_the_w3c_suite(corpora):
    wrong, total = set(), 0
    for path in sorted((corpora / "srgs").iterdir()):
        meta = {(side, n): text[1:-1] for side, n, text in META.findall(read_grammar_text(path))}
        try:
            grammar = load_grammar(path)
        except InputError:
            grammar = None
        for (side, n), sentence in meta.items():
            if side == "in":
                accepted = bool(grammar and grammar.parse(html.unescape(sentence)))
                total += 1
                if accepted == (meta["out", n].strip() == "REJECT"):
                    wrong.add(f"{path.name}:{n}")
    assert total > 300
    assert wrong == KNOWN


def xml(rules, before=""):
    return (
        f'{before}<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" '
        f'root="a">\n{rules}</grammar>'
    )


def test_both_forms_with_references_tags_and_repeats(write):
    write("size.gram", '#ABNF 1.0;\nlanguage en;\npublic $size = big {out.size="L";} | small;')
    grammar = load_grammar(
        write(
            "order.grxml",
            xml(
                '<rule id="a"><item repeat="1-2">very</item><ruleref uri="size.gram#size"/>'
                '"green tea"<tag>drink</tag></rule><rule id="b" scope="public">stop</rule>'
            ),
        )
    )
    assert grammar.parse("very very big green tea").slots == {"size": "L", "drink": "green tea"}
    assert not grammar.parse("very very very big green tea")
    assert not grammar.parse("stop")
    assert grammar.parse("stop", rules=["b"]).rule == "b"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (xml('<rule id="a">&x;</rule>', '<!DOCTYPE g [<!ENTITY x "y">]>'), ":1: .*not expanded"),
        (xml('<rule id="a"><ruleref uri="http://localhost/g"/></rule>'), ":2: .*not a local file"),
        (xml('<rule id="a"><item repeat="5000">x</item></rule>'), ":2: .*at most 1000"),
        (xml('<rule id="a"><item>x</rule>'), ":2: this is not XML"),
        ("#ABNF 1.0;\nlanguage en;\npublic $a = x*;", r":3: '\*' does not belong"),
    ],
)
def test_errors(text, message, write):
    with pytest.raises(InputError, match=message):
        load_grammar(write("g.grxml", text))
