"""The tags of other engines' grammars."""

import pytest

from wfst_asr import InputError, load_grammar

MICROSOFT, NUANCE = "semantics-ms/1.0", "swi-semantics/1.0"


def abnf(tag_format, rules):
    declared = f"tag-format <{tag_format}>;\n" if tag_format else "\n"
    return f"#ABNF 1.0;\nlanguage en;\n{declared}root $a;\n{rules}"


# fmt: off
CASES = [
    ("semantics/1.0.2006", "$a = go {out = 1 + 2};", "go", 3),
    ("semantics/1.0.2006-literals", "$a = go {far};", "go", "far"),
    (MICROSOFT, '$a = $b {$.To = $b}; $b = up {$._value = "UP"};', "up", {"To": "UP"}),
    (MICROSOFT, "$a = $b {$._value = $b._value * 2}; $b = one {$ = 1};", "one", 2),
    (MICROSOFT, "$a = $b {$.x = $$; $.y = $b._value}; $b = up;", "up", {"x": "up", "y": "up"}),
    (MICROSOFT, "$a = $b {$.x = $b._attributes.text}; $b = up {$._value = 1};", "up", {"x": "up"}),
    (MICROSOFT, "$a = {n = 0} ($b {n += $b})<1-> {$ = n}; $b = two {$._value = 2};", "two two", 4),
    (MICROSOFT, "$a = go [$b] {$.far = !!$b}; $b = far;", "go", {"far": False}),
    (MICROSOFT, "$a = $b {$ = $b; $.y = $b.x._value}; $b = up {$.x = 1};", "up", {"x": 1, "y": 1}),
    (MICROSOFT, "{k = 3}; $a = $<builtin:number> {$.n = $$._value * k};", "two", {"n": 6}),
    (NUANCE, "$a = yes {SWI_meaning = 'Y'};", "yes", {"SWI_meaning": "Y"}),
    (NUANCE, "$a = ($d {V = V ? V + d.V : d.V})<1->; $d = one {V='1'};", "one one", {"V": "11"}),
    (NUANCE, "$a = $b {var t = b.SWI_literal; name = t + '!'}; $b = up;", "up", {"name": "up!"}),
    (NUANCE, "$a = $<builtin:number> {n = number.SWI_meaning};", "two", {"n": 2}),
]
# fmt: on


@pytest.mark.parametrize(("tag_format", "rules", "said", "meaning"), CASES)
def test_dialects(tag_format, rules, said, meaning, caplog):
    assert load_grammar(abnf(tag_format, rules)).parse(said).meaning == meaning
    assert not caplog.messages


def test_files_keep_their_own_dialects_when_compiled(write, tmp_path):
    write("way.gram", abnf(MICROSOFT, "$a = up {$._value = 1};"))
    top = write("top.gram", abnf(NUANCE, "$a = $<way.gram> {way = a.SWI_meaning};"))
    load_grammar(top).save(tmp_path / "top.fst")
    assert load_grammar(tmp_path / "top.fst").parse("up").meaning == {"way": 1}


def test_tags_as_attributes():
    grammar = load_grammar(
        f"""<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="a"
        tag-format="{NUANCE}"><rule id="a"><ruleref uri="#b" tag="size = b.V"/></rule>
        <rule id="b"><item tag="V = 3">large</item></rule></grammar>"""
    )
    assert grammar.parse("large").meaning == {"size": 3}


def test_the_standard_still_needs_var():
    with pytest.raises(InputError, match="without 'var'"):
        load_grammar(abnf("semantics/1.0", "$a = go {n = 1};")).parse("go")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (abnf("acme/2.0", "$a = go {x=1} on {y=2};"), ":5: the tag-format 'acme/2.0' is not run"),
        (abnf("", "$a = go {out = 3} on {$.x = $b};"), ":5: the tag 'out = 3' looks like a script"),
        (abnf(NUANCE, "$a = go {SWI_disallow = 1};"), ":5: SWI_disallow of swi-semantics/1.0 is"),
        ("#JSGF V1.0;\npublic <a> = go {out.x = rules.b};", ":2: the tag 'out.x = rules.b' looks"),
        (abnf("", "$a = go {price=$5} on {outside=yes} up {out};"), None),
    ],
)
def test_tags_that_are_not_run(text, message, caplog):
    load_grammar(text)
    assert [message in warning for warning in caplog.messages] == [True] * bool(message)
