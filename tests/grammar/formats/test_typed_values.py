"""A value is what was typed, or there is an error with its line."""

import json
import math

import pynini
import pytest

from wfst_asr import InputError, estimate_language_model, load_grammar
from wfst_asr.grammar.lists import list_grammar
from wfst_asr.grammar.punctuation import bare_words

INTENT = "language: en\nintents:\n  Set:\n    data:\n      - sentences: ['set {s}']\n"
SRGS = '<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="a">\n'
SAPI = '<GRAMMAR LANGID="409" {}>\n<RULE NAME="a" TOPLEVEL="ACTIVE">{}</RULE></GRAMMAR>'
FSG = "FSG_BEGIN\nN 2\nS 0\nF 1\n{}\nFSG_END\n"
TEXTS = ["9:45", "0042", "+4420", "1_000", "0x1F", "no", "On", "2031-02-30", ".inf", "1e3", "="]
VALUES = {text: text for text in [*TEXTS, "0.12345678901234567890"]}
VALUES |= {"7": 7, "-2.50": -2.5, "true": True, "False": False, "'7'": "7", "!!str 7": "7"}


@pytest.mark.parametrize("typed", VALUES)
def test_yaml_values(typed, write):
    entry = f"- in: it\n      out: {typed}\n"
    grammar = load_grammar(f"{INTENT}lists:\n  s:\n    values:\n    {entry}")
    listed = load_grammar(INTENT).parse("set it", lists={"s": write("s.yaml", f"    {entry}")})
    for parse in grammar.parse("set it"), listed:
        assert repr(parse.meaning) == repr({"s": VALUES[typed]})


@pytest.mark.parametrize("typed", ["9:45", "0042", "no", "True", "null", "1.10", "12"])
def test_yaml_words(typed, write):
    assert list_grammar("s", write("s.yaml", f"- {typed}\n")).words == [typed]
    assert typed in load_grammar(f"{INTENT}lists:\n  s:\n    values:\n    - {typed}\n").words


def test_yaml_flags_ranges_and_merges():
    assert load_grammar(INTENT + "lists: {s: {wildcard: yes}}").has_dictation
    with pytest.raises(InputError, match=":6: the list 's' has no"):
        load_grammar(INTENT + "lists: {s: {wildcard: no}}")
    lists = "lists: {t: {range: &r {from: 010, to: 11}}, s: {range: {<<: *r, to: 12}}}"
    grammar = load_grammar(INTENT + lists)
    assert grammar.parse("set twelve").meaning == {"s": 12} and not grammar.parse("set eight")
    with pytest.raises(InputError, match=":6: a range needs whole numbers"):
        load_grammar(INTENT + "lists: {s: {range: {from: 0.5, to: 3}}}")


def test_json_keeps_its_numbers_tabs_and_surrogates(write):
    path = write("s.json", '[\n\t{"in": "a", "out": [1e3, "1e3", "\\ud83d\\ude00"]}]')
    parse = load_grammar(INTENT).parse("set a", lists={"s": path})
    assert parse.meaning == {"s": [1000, "1e3", "😀"]}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", INTENT + "  Set:\n    data: []\n", ":6: 'Set' is on line 3 too"),
        ("a.json", '{\n\t"intents": {},\n\t"intents": {}}', ":3: 'intents' is on line 2 too"),
        ("a.yaml", INTENT.replace("{s}", "{1..10000000000000000:n}"), ":5: .* 999,999,999,999,999"),
        ("a.ini", "[A]\ngo (1..10000000000000000)\n", ":2: .*limit is 999,999,999,999,999"),
        ("a.ini", "[A]\ngo (0.5..2)\n", ":2: .*no range of whole numbers"),
        ("a.ini", "[A]\nb = x\nb = y\ngo <b>\n", ":3: the rule b is at .*a.ini:2 too"),
        ("a.fsg", FSG.format("F 0"), ":5: FINAL_STATE is on line 4 too"),
        ("a.xml", SAPI.format('LEXDELIMITER="ab"', "go"), ":1: LEXDELIMITER must be one sign"),
    ],
)
def test_errors_name_their_lines(name, text, message, write):
    with pytest.raises(InputError, match=name + message):
        load_grammar(write(name, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (INTENT + "        slot: {a: b}\n", ":6: the key 'slot' of a block is not used; did you"),
        (INTENT + "settings: {ignore_case: true}\n", ":6: the key 'ignore_case'"),
        (INTENT + "lists: {s: {values: [{in: a, ot: b}]}}\n", ":6: an entry's key 'ot'"),
        (INTENT + "lists: {s: {range: {from: 1, to: 2, by: 1}}}\n", ":6: the key 'by' of a range"),
        (SRGS + '<rule id="a"><item repeats="2">a</item></rule></grammar>', "mean 'repeat'?"),
        (SRGS + '<lexicon uri="a.pls"/><rule id="a">a</rule></grammar>', ":2: the lexicon 'a.pls'"),
        (SRGS + '<rule id="a"><item weight="2">a</item></rule></grammar>', ":2: a weight outside"),
        ("#ABNF 1.0;\nlanguage en;\nroot $a;\n$a = oui!fr;", ":4: the language 'fr'"),
        (SAPI.format("", '<P PRON="g ow">go</P>'), ":2: the attribute PRON of <P>"),
        ("[Grammar]\nColour=red\n[<Start>]\n<Start>=go\n", ":2: the key 'colour'"),
        (FSG.format("T 0 1 1.0 go home"), ":5: 'home' is not used"),
    ],
)
def test_what_is_not_used_is_named(text, message, caplog):
    caplog.set_level("WARNING", "wfst_asr")
    load_grammar(text)
    assert len(caplog.messages) == 1 and message in caplog.text


def costs(machine):
    paths, found = machine.to_fst(), {}
    walk = pynini.Fst.from_pywrapfst(paths).paths()
    while not walk.done():
        found[tuple(filter(None, walk.ilabels()))] = math.exp(-float(walk.weight()))
        walk.next()
    return found


def test_weights_of_entries():
    weights = {"ann": 4, "ann lee": 0.5, "bob": 2.5, "cy": 0}
    names = list_grammar("who", [*({"in": k, "weight": w} for k, w in weights.items()), "bob ray"])
    found = costs(names.machines[""])
    named = {" ".join(names.symbols[n] for n in labels): share for labels, share in found.items()}
    expected = {"ann": 4 / 8, "ann lee": 0.5 / 8, "bob": 2.5 / 8, "bob ray": 1 / 8}
    assert named == pytest.approx(expected, rel=1e-4)
    for best in (1, 2):
        twins = [{"in": "it", "out": n, "weight": 1 + (n == best)} for n in (1, 2)]
        grammar = load_grammar(INTENT + "lists: " + json.dumps({"s": {"values": twins}}))
        assert grammar.parse("set it").meaning == {"s": best}


def test_bad_entries(write, caplog):
    with pytest.raises(InputError, match="unknown key 'wieght'"):
        list_grammar("who", [{"in": "ann", "wieght": 2}])
    for weight in (-1, "much", math.nan, True):
        with pytest.raises(InputError, match="is no weight"):
            list_grammar("who", [{"in": "ann", "weight": weight}])
    assert list_grammar("who", write("who.yaml", "- in: ann\n  room: 2\n")).words == ["ann"]
    assert "who.yaml:2: an entry's key 'room' is not used" in caplog.text


@pytest.mark.parametrize("text", ["2 4 6\n8 10 12\n14", "1 2 3\n2", "0 1 2\n3", "10 20 cents\n5"])
def test_lists_of_numbers_are_phrases(text, write):
    grammar = load_grammar(write("codes.txt", text))
    assert [" ".join(words) for _, words in grammar.phrases] == text.split("\n")


def test_machines_of_numbers_are_still_machines(write, caplog):
    assert load_grammar(write("g.txt", "0\t1\t7\n1\n")).words == ["7"]
    assert "read as an OpenFst machine" in caplog.text
    write("words.txt", "<eps> 0\ngo 7\n")
    assert load_grammar(write("g.txt", "3 1 7\n1\n")).words == ["go"]


def test_keyword_lists(write, caplog):
    grammar = load_grammar(write("wake.list", "oh mighty one /1e-40/\nlamp/1.0/\nand/or\n"))
    assert grammar.words == ["oh", "mighty", "one", "lamp", "and/or"]
    assert len(caplog.messages) == 1 and "PocketSphinx" in caplog.text
    assert "spot --phrases" in caplog.text


def test_voicexml_names_of_builtins():
    assert load_grammar("builtin:grammar/number").parse("forty two").meaning == 42
    digits = load_grammar("builtin:grammar/digits?length=2")
    assert (digits.name, digits.parse("oh two").meaning) == ("digits", "02")


def test_the_delimiter_of_sapi():
    grammar = load_grammar(SAPI.format('LEXDELIMITER="|"', "<P>|1/2|half; ?|cup; a/b</P>"))
    assert set(grammar.words) == {"half", "cup", "a/b"}


@pytest.mark.parametrize("token_type", ["utf8", "byte"])
@pytest.mark.parametrize("text", ["schöne grüße", "добрый день", "お茶 を", "žluť é", "नमस्ते"])
def test_spelt_acceptors(text, token_type):
    assert load_grammar(pynini.accep(text, token_type=token_type)).parse(text).text == text


def test_numbers_of_words_are_no_spelling():
    with pytest.raises(InputError, match="no symbol table"):
        load_grammar(pynini.accep("[1040][20013][1575]"))


def test_punctuation_of_any_script(write, tmp_path):
    text = "猫，狗。「鳥」 كيف؟ نعم، ठीक। ‹oui› ‘tea’ dogs’ ինչո՞ւ ሰላም። $city [noise] 5% l’eau"
    words = "猫 狗 鳥 كيف نعم ठीक oui tea dogs’ ինչու ሰላም $city [noise] 5% l’eau"
    assert bare_words(text) == words.split()
    estimate_language_model(write("a.txt", "猫，狗。\nكيف؟\nठीक।\n"), tmp_path / "a.arpa")
    assert set(load_grammar(tmp_path / "a.arpa").words) == {"猫", "狗", "كيف", "ठीक"}


def test_phrases_that_begin_with_numbers_are_no_machine(write):
    assert load_grammar(write("lines.txt", "1 800 flowers\n800\n911\n")).parse("911")


def test_dashes_and_ellipses_part_words():
    text = "said—twice no...maybe wait…what well--yes x-ray"
    assert " ".join(bare_words(text)) == "said twice no maybe wait what well yes x-ray"
