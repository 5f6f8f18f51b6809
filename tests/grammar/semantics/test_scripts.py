"""Each rule of SISR 1.0, in grammars of our own."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from wfst_asr import InputError, load_grammar
from wfst_asr.grammar.semantics import scripts


def abnf(rules, form="semantics/1.0", root="a"):
    return f"#ABNF 1.0;\nlanguage en; tag-format <{form}>; root ${root};\n{rules}"


def meaning(rules, sentence, **options):
    return load_grammar(abnf(rules, **options)).parse(sentence).meaning


@pytest.mark.parametrize(
    ("rules", "sentence", "expected"),
    [
        ("$a = x {};", "x", {}),
        ("$a = x {out.p = 1; out = 'v'};", "x", "v"),
        ("$a = x {out = 'v'; out.p = 1};", "x", "v"),
        ("$a = x {out.p = 'a'; out.q = 'b'; out = out.p + out.q};", "x", "ab"),
        ("$a = x {$.p = 1};", "x", {"p": 1}),
        ("$a = x {out = undefined};", "x", None),
        # Default assignment
        ("$a = green tea | milk {out = 1};", "green tea", "green tea"),
        ("$a = from $b to $c please; $b = x {out = 1}; $c = y {out = 2};", "from x to y please", 2),
        ("$a = $b $NULL {out.n = rules.latest()}; $b = x y;", "x y", {"n": "x y"}),
        ("$a = x $b; $b = [y];", "x", ""),
        # rules and meta
        ("$a = $b<1-> {out = rules.b}; $b = x | y;", "x y", "y"),
        ("$a = [$b] z {out = [rules.b || 0, typeof meta.b]}; $b = x;", "z", [0, "undefined"]),
        ("$a = {out = typeof rules.latest()} $b; $b = x;", "x", "undefined"),
        ("$a = $b {out = typeof rules.c}; $b = $c; $c = x;", "x", "undefined"),
        (
            "$a = go {out = [meta.current().text]} $b {out.push(meta.b.text, meta.latest().text)};"
            "$b = far off {out = 1};",
            "go far off",
            ["go far off", "far off", "far off"],
        ),
        ("$a = $b {rules.b.n++; out = rules.b}; $b = x {out.n = 1};", "x", {"n": 2}),
        # Order and scope
        ("$a = {out = ''} ($b {out += rules.b})<1-3> {out += 0}; $b = x | y;", "y x", "yx0"),
        ("$a = {var n = 1} (x {n *= 2})<0-> {out = n};", "x x x", 8),
        ("$a = {out = 0} x {out++}<2-5>;", "x", 1),
        ("$a = {var n = 1} $b {out = rules.b}; $b = x {out = typeof n};", "x", "undefined"),
        ("{var n = 2}; {!{function f(x) { return n * x; }}!}; $a = x {out = f(3) + n};", "x", 8),
        ("{var n = 2}; $a = x {out = [n]} {var n = 5; out.push(n)};", "x", [2, 5]),
        ("{const n = 2 // two\n}; $a = x {out = n};", "x", 2),
        # Built-in rules
        ("$a = $<builtin:number> cups {out = 2 * rules.number};", "twenty one cups", 42),
        ("$a = pin $<builtin:grammar/digits?length=2>;", "pin oh one", "01"),
        ("$a = note $<builtin:dictation> {out.s = rules.latest()};", "note a b", {"s": "a b"}),
        ("$a = x {out = [typeof std, typeof os, typeof begin]};", "x", ["undefined"] * 3),
    ],
)  # fmt: skip
def test_values(rules, sentence, expected):
    assert meaning(rules, sentence) == expected


def test_literals_are_not_scripts():
    rules = r"""{ignored}; $a = $b | x {1} {2}; $b = yes | yeah {yes} | ok {!{say "1 + 1"\t}!};"""
    loaded = load_grammar(abnf(rules, "semantics/1.0-literals"))
    found = [loaded.parse(sentence).meaning for sentence in ("yes", "yeah", "ok", "x")]
    assert found == ["yes", "yes", 'say "1 + 1"\t', "2"]


def test_tags_of_other_formats_are_data():
    parse = load_grammar(abnf("$a = x {out.n = 1 + 1;};", "other")).parse("x")
    assert parse.meaning == parse.slots == {"n": "1 + 1"}


@pytest.mark.parametrize(
    "rules",
    [
        "$a = {out = '('} [$a {out += rules.a}] $w {out += rules.w + ')'};",
        "$a = {out = '('} $w {out += rules.w} [$a {out += rules.a}] {out += ')'};",
        "$a = {out = '('} $w {out += rules.w} [$b {out += rules.b}] {out += ')'}; $b = $a;",
        "$a = {out = '('} $w {out += rules.w} [$a $w {out += rules.a + rules.w}] {out += ')'};",
    ],
    ids=["left", "right", "mutual", "middle"],
)
def test_recursion_keeps_the_order(rules, request):
    def nested(words):
        if len(words) == 1:
            return f"({words[0]})"
        if "left" in request.node.name:
            return f"({nested(words[:-1])}{words[-1]})"
        if "middle" in request.node.name:
            return f"({words[0]}{nested(words[1:-1])}{words[-1]})"
        return f"({words[0]}{nested(words[1:])})"

    loaded, rng = load_grammar(abnf(rules + "$w = x | y | z;")), random.Random(0)
    for length in (1, 3, 7, 41):
        words = rng.choices("xyz", k=length)
        assert loaded.parse(" ".join(words)).meaning == nested(words)


def test_files_keep_their_own_format_and_globals(write):
    write("n.gram", abnf("{var k = 2}; public $n = two {out = k};", root="n"))
    write("plain.gram", "#ABNF 1.0;\nlanguage en; root $p; $p = big {size=L} | small;")
    top = write(
        "top.grxml",
        '<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="a" '
        'tag-format="semantics/1.0"><tag>var k = 10;</tag><rule id="a"><ruleref uri="n.gram#n"/>'
        '<ruleref uri="plain.gram"/><ruleref uri="#who"/><tag><![CDATA[out.n = rules.n < k && k;]]>'
        '</tag><tag>out.who = rules.who; out.intent = "Go"</tag></rule>'
        '<rule id="who"><ruleref special="VOID"/></rule></grammar>',
    )
    lists = {"who": [{"in": "ann", "out": 7}]}
    for loaded in (load_grammar(top), load_grammar(load_grammar(top).to_fst())):
        parse = loaded.parse("two big ann", lists=lists)
        assert (parse.intent, parse.meaning) == ("Go", {"n": 10, "who": 7, "intent": "Go"})
        assert parse.slots == {"n": "10", "who": "7", "intent": "Go"}
    user = write("user.gram", "#ABNF 1.0;\nlanguage en; root $a; $a = take $<n.gram> {count};")
    assert load_grammar(user).parse("take two").meaning == {"count": 2}


@pytest.mark.parametrize(
    ("script", "problem"),
    [
        ("out = rules.none.x", "TypeError"),
        ("n = 1", "without 'var'"),
        ("k = 2", "read-only"),
        ("out.me = out", "circular"),
        ("(function f() { f(); })()", "call stack"),
        ("var s = 'x'.repeat(1 << 29)", "memory"),
        ("while (true) try { for (;;); } catch (e) {}", "ran for over"),
        ("/(a+)+b/.test('a'.repeat(99))", "ran for over"),
    ],
)
def test_a_tag_that_fails_is_named_and_the_next_sentence_works(script, problem, monkeypatch):
    if "over" in problem and "stack" not in problem:
        monkeypatch.setattr(scripts, "MAX_SECONDS", 0.1)
        scripts._sandbox.stop()
    loaded = load_grammar(abnf(f"{{var k = 1}}; $a = $b | y;\n$b = {{1}} x\n{{!{{{script}}}!}};"))
    with pytest.raises(InputError, match=f"grammar:5: a tag of the rule 'b' .*{problem}"):
        loaded.parse("x")
    monkeypatch.undo()
    assert loaded.parse("y").meaning == "y"


def test_a_syntax_error_is_found_on_loading():
    with pytest.raises(InputError, match=r"grammar:4: a tag of the rule 'b' .*SyntaxError"):
        load_grammar(abnf("$a = x {out = 1};\n$b = y {out = = 1};"))


def test_sentences_share_nothing_even_in_threads():
    loaded = load_grammar(
        abnf("{var seen = []}; $a = $w {seen.push(rules.w); out = seen}; $w = x | y;")
    )
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda word: loaded.parse(word).meaning, "xy" * 8))
    assert found == [["x"], ["y"]] * 8
