import itertools
import math
import random
import subprocess

import pynini
import pytest
from conftest import ROOT
from machines import all_paths

from wfst_asr import InputError, load_grammar


def jsgf(rules):
    return load_grammar(f"#JSGF V1.0;\ngrammar test;\n{rules}\n")


LONGEST = 4


def random_rule(rng, depth, languages):
    """An expansion's text, and a function from the rules' sentences to its own."""

    def joined(left, right):
        return {a + b for a in left for b in right if len(a + b) <= LONGEST}

    def starred(items):
        found = {""}
        for _ in range(LONGEST):
            found |= joined(found, items)
        return found

    kind = rng.choice("wwwrrn" if depth == 0 else "wrsssaaao*+t")
    if kind == "w":
        word = rng.choice("ab")
        return word, lambda: {word}
    if kind == "r":
        rule = rng.choice(list(languages))
        return f"<{rule}>", lambda: languages[rule]
    if kind == "n":
        return rng.choice([("<NULL>", lambda: {""}), ("<VOID>", set)])
    (x, first), (y, second) = (random_rule(rng, depth - 1, languages) for _ in range(2))
    return {
        "s": (f"({x} {y})", lambda: joined(first(), second())),
        "a": (f"({x} | {y})", lambda: first() | second()),
        "o": (f"[{x}]", lambda: first() | {""}),
        "*": (f"({x})*", lambda: starred(first())),
        "+": (f"({x})+", lambda: joined(first(), starred(first()))),
        "t": (f"({x}){{t}}", first),
    }[kind]


@pytest.mark.parametrize("seed", range(150))
def test_random_recursive_grammars_accept_what_brute_force_derives(seed):
    rng = random.Random(seed)
    languages = {"x": set(), "y": set()}
    rules = {name: random_rule(rng, 3, languages) for name in languages}
    while (grown := {name: derive() for name, (_, derive) in rules.items()}) != languages:
        languages.update(grown)
    grammar = jsgf(f"public <x> = {rules['x'][0]}; <y> = {rules['y'][0]};")
    sentences = ["".join(s) for n in range(LONGEST + 1) for s in itertools.product("ab", repeat=n)]
    assert {s for s in sentences if grammar.parse(" ".join(s))} == languages["x"]


@pytest.mark.parametrize(
    ("rules", "sentence", "slots"),
    [
        ("public <a> = a (big | very big) {size} cup;", "a very big cup", {"size": "very big"}),
        ("public <a> = (big {size=L} | small {size = 'x s'});", "small", {"size": "x s"}),
        ("public <a> = tea [hot] {heat} [please] {polite=yes};", "tea", {}),
        ("public <a> = one two {last};", "one two", {"last": "two"}),
        ("public <a> = ((a b) {in} c) {out};", "a b c", {"in": "a b", "out": "a b c"}),
        ("public <a> = (one {n=1} | two {n=2})+;", "two one two", {"n": "2 1 2"}),
        ("public <a> = (one | two)+ {n} go;", "two one go", {"n": "two one"}),
        ("public <a> = go {__import__('os')};", "go", {"__import__('os')": "go"}),
        ("public <a> = please <a> {polite=yes} | go;", "please go", {"polite": "yes"}),
        ("public <a> = (one [<a>]) {n};", "one one one", {"n": "one one one"}),
        ("public <a> = x <a> {rest} | y;", "x x y", {"rest": "x y"}),
        ("public <a> = <a> {start} x | y;", "y x x", {"start": "y x"}),
        ('public <a> = "New  York" {city};', "new york.", {"city": "New York"}),
    ],
)
def test_slots_also_survive_a_compiled_file(rules, sentence, slots, tmp_path):
    jsgf(rules).save(tmp_path / "G.fst")
    for grammar in (jsgf(rules), load_grammar(tmp_path / "G.fst")):
        parse = grammar.parse(sentence)
        assert (parse.slots, parse.grammar, parse.rule) == (slots, "test", "a")


def test_weights_become_probabilities():
    fst = jsgf("public <a> = /3/ yes | /1/ (no | nope) | /0/ never;").to_fst()
    words = fst.input_symbols()
    found = {words.find(inputs[0]): math.exp(-cost) for inputs, _, cost in all_paths(fst)}
    assert found == pytest.approx({"yes": 0.75, "no": 0.125, "nope": 0.125}, abs=1e-4)


def test_a_grammar_whose_determinisation_explodes_compiles_without_it():
    grammar = jsgf("public <a> = (a | b)* a" + " (a | b)" * 30 + ";")
    assert grammar.to_fst().num_states() < 100
    assert grammar.parse("b a" + " b" * 30)
    assert not grammar.parse("b" + " b" * 30)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("public <a> = (x | y;", r":3: expected '\)' to close the '\(' on line 3"),
        ("public <a> = x\n<b> = y;", r":4: .*end the one before with ';'"),
        ("public <a> = x", r":3: expected ';'"),
        ("public <a> = x | | y;", r":3: expected a word"),
        ("public <a> = <colour>;\n<color> = red;", r":3: .*<colour> is not defined; did you mean"),
        ("public <a> = x;\n<a> = y;", r":4: <a> is on line 3 too"),
        ("public <a> = /-1/ x | /2/ y;", r":3: '-1' is no weight"),
        ("public <a> = x {tag;", r":3: '\{' begins a tag that never ends"),
        ("<a> = x;", "no rule is public"),
        ("public <a> = " + "(" * 500 + "x" + ")" * 500 + ";", "nest over 100 deep"),
    ],
)
def test_errors_name_the_line_and_the_cure(rules, message):
    with pytest.raises(InputError, match=message):
        jsgf(rules)


@pytest.mark.needs("fstprint")
def test_openfst_s_tools_read_and_write_compiled_grammars(tmp_path):
    jsgf("public <a> = big {size=extra large} cup | tea {drink};").save(tmp_path / "G.fst")
    script = (
        "fstprint --save_isymbols=words G.fst | fstcompile --isymbols=words --osymbols=words "
        "--keep_isymbols --keep_osymbols | fstconvert --fst_type=const > back.fst"
    )
    subprocess.run(["sh", "-c", script.replace("G.fst |", "G.fst > text && cat text |")],
                   cwd=tmp_path, check=True)  # fmt: skip
    assert load_grammar(tmp_path / "back.fst").parse("big cup").slots == {"size": "extra large"}


def test_pynini_machines_over_words_or_bytes():
    table = pynini.SymbolTable()
    for word in ("<eps>", "on", "off", "lights"):
        table.add_symbol(word)
    over_words = pynini.accep("lights on", token_type=table).set_input_symbols(table)
    over_bytes = "lights" + (" " + pynini.union("on", "off")).plus
    for fst in (over_words, over_bytes):
        assert load_grammar(fst).parse("lights on").text == "lights on"
        assert load_grammar(fst).parse("lights") is None
    assert load_grammar(over_bytes).parse("lights off on")
    with pytest.raises(InputError, match="no symbol table"):
        load_grammar(pynini.accep("lights on", token_type=table))


def test_cut_off_and_newer_files_are_refused(write):
    data = jsgf("public <a> = yes | no;").to_fst().write_to_string()
    for length in range(4, len(data), 7):
        with pytest.raises(InputError, match="cut off"):
            load_grammar(write("G.fst", data[:length]))
    with pytest.raises(InputError, match="upgrade"):
        load_grammar(write("G.fst", data.replace(b"grammar 3 ", b"grammar 9 ")))


@pytest.mark.parametrize(
    ("name", "sentence", "slots"),
    [
        ("digits", "four oh nine", {"digits": "4 0 9"}),
        (
            "phone-numbers",
            "five five five oh one hundred",
            {"number": "five five five oh one hundred"},
        ),
        ("dates-and-times", "may third at noon", {"month": "may", "day": "third", "hour": "noon"}),
        ("voice-dialling", "call mom at work", {"action": "call", "name": "mom", "place": "work"}),
        ("desktop", "switch to the browser", {"action": "focus", "program": "browser"}),
    ],
)
def test_the_grammars_that_we_ship(name, sentence, slots, model):
    grammar = load_grammar(ROOT / "grammars" / f"{name}.gram")
    assert grammar.parse(sentence).slots == slots
    assert [word for word in grammar.words if word not in model.dictionary] == []
