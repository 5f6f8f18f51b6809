"""Machines as people write them, in files and by hand, and what they get wrong."""

import math

import numpy as np
import pynini
import pytest

from wfst_asr import InputError, Model, Recognizer, compose

TOKENS = ["<blank>", "g", "n", "o"]
WORDS = "<eps> 0\ngo 1\nno 2\n"
# The arcs that end k2's paths are not the last of the file, nor those of the last state.
K2 = """0 0 0 0 0
0 1 1 1 -0.5
0 1 2 2 -0.5
1 1 0 0 0
1 2 3 0 0
2 3 -1 -1 0
2 2 0 0 0
3
"""
K2_L = "0 1 1 1 0\n0 1 2 2 0\n0 2 -1 -1 0\n1 0 3 0 0\n2\n"


@pytest.fixture(scope="module")
def ctc():
    return Model.ctc(TOKENS)


def heard(model, machines, grammar=None, frames="__n_o__"):
    scores = np.log(0.01 + 0.96 * np.eye(4)[["_gno".index(token) for token in frames]])
    result = Recognizer(grammar, model, machines=machines).decode_scores(scores)
    assert result.confidence > 0.9
    return [(word.word, round(word.start, 2)) for word in result.words]


def table(*symbols):
    found = pynini.SymbolTable()
    for symbol in symbols:
        found.add_symbol(symbol)
    return found


def lexicon():
    tokens, words = table("<eps>", "o", "n", "g"), table("<eps>", "go", "no")
    types = {"input_token_type": tokens, "output_token_type": words}
    fst = pynini.string_map([("g o", "go"), ("n o", "no")], **types).closure()
    return fst.set_input_symbols(tokens).set_output_symbols(words)


NO = [("no", 0.04)]


@pytest.mark.parametrize(
    ("stage", "text", "tokens"),
    [
        ("HCLG", K2, None),
        ("HCLG", K2, "<eps> 0\ng 1\nn 2\no 3\n"),
        ("HCLG", "0 0 0 0\n0 1 1 1\n0 1 2 2\n1 1 0 0\n1 0 3 0\n0\n", "<blk> 0\ng 1\nn 2\no 3\n"),
        ("HCLG", "0 0 1 0\n0 1 2 1\n0 1 3 2\n1 1 1 0\n1 0 4 0\n0\n", "<eps> 0\ng 1\nn 2\no 3\n"),
        ("LG", K2_L, "<blk> 0\ng 1\nn 2\no 3\n#0 4\n"),
        ("LG", "0 1 2 1\n0 1 3 2\n1 0 4 0\n0\n", "<eps> 0\n<blank> 1\ng 2\nn 3\no 4\n"),
        ("LG", "0 1 g 1\n0 1 n 2\n1 0 o 0\n0\n", None),
        ("HCLG", "0 0 1 <eps>\n0 1 2 go\n0 1 3 no\n1 1 1 <eps>\n1 0 4 <eps>\n0\n", None),
    ],
)
def test_text_files(stage, text, tokens, ctc, write):
    write("words.txt", WORDS)
    if tokens:
        write("tokens.txt", tokens)
    assert heard(ctc, {stage: write("graph.txt", text)}) == NO


@pytest.mark.parametrize("text", ["0 1 no\n1\n", "0 1 no 0.5\n0 1 go 1\n1\n", "0 1 2 0.5\n1\n"])
def test_an_acceptor_s_text_in_a_list(text, ctc, write):
    write("words.txt", WORDS)
    assert heard(ctc, {"LG": [lexicon(), write("G.txt", text)]}) == NO


def test_a_ctc_model_s_lexicon_need_not_read_the_blank(ctc, caplog):
    words = heard(ctc, {"L": lexicon()}, ["no go", "go"], "__n_o__go_")
    assert words == [*NO, ("go", 0.14)] and not caplog.text


def test_a_rule_without_symbols_has_its_neighbour_s(ctc):
    rule = pynini.union("[1]", "[2]", "[3]").closure()
    for given in ([rule, lexicon()], compose(rule, lexicon())):
        assert heard(ctc, {"LG": given}) == NO


def test_common_slips_are_named(ctc, write):
    endless = lexicon()
    for state in endless.states():
        endless.set_final(state, math.inf)
    for given, message in [
        (lexicon().set_input_symbols(None), "L has no table of phones"),
        (lexicon().set_output_symbols(table("go", "no", "oh")), "L: 'go' has the label 0"),
        (lexicon().delete_states(), "L has no start state"),
        (compose(pynini.Fst(), lexicon()), "machine 1 of L has no start state"),
        (endless, "L has no final state"),
        (write("HLG.pt", b"PK\3\4\0"), "k2.to_str"),
        (write("L.txt", "0 1 1 1\n1 0 3 -1\n0\n"), "L.txt:2: expected"),
    ]:
        with pytest.raises(InputError, match=message):
            Recognizer(["no"], ctc, machines={"L": given})
    with pytest.raises(InputError, match="a wildcard needs the model's own L"):
        Recognizer("public <a> = no <GARBAGE>;\n", ctc, machines={"L": lexicon()})
    with pytest.raises(InputError, match="takes no text"):
        Recognizer(None, ctc, machines={"LG": lexicon()}).log_likelihood(np.zeros((2, 4)), "no")


class Loop:
    def __init__(self, *symbols, **changes):
        vars(self).update({"symbols": ["<eps>", *symbols]} | changes)

    def start(self):
        return 0

    def final_weight(self, state):
        return 0

    def arcs(self, state):
        for label in range(1, len(self.symbols)):
            yield label, label, 0.0, 0


USES = [
    lambda ctc, **changes: heard(ctc, None, Loop("go", "no", **changes)),
    lambda ctc, **changes: heard(ctc, {"LG": [Loop("o", "n", "g", **changes), lexicon()]}),
    lambda ctc, **changes: compose(Loop("o", "n", "g", **changes), lexicon()).to_fst(),
]


@pytest.mark.parametrize("use", USES)
def test_the_faults_of_a_machine_in_python_are_named(use, ctc):
    use(ctc)
    for changes, message in [
        ({"start": lambda: (0, 0)}, r"Loop.start\(\) gave \(0, 0\); number the states"),
        ({"final_weight": lambda _: False}, r"final_weight\(0\) gave False; give a cost"),
        ({"final_weight": lambda _: None}, "gave None; give a cost"),
        ({"arcs": lambda _: None}, r"Loop.arcs\(0\) gave None; give a list"),
        ({"arcs": lambda _: [(1, 1, 0)]}, r"give \(input, output, cost, next\)"),
        ({"arcs": lambda _: [(9, 9, 0, 0)]}, "a label must be"),
        ({"arcs": lambda _: [(1, 1, math.nan, 0)]}, "cannot be NaN"),
        ({"symbols": table("<eps>", "go")}, "Loop.symbols must be a list of strings"),
    ]:
        with pytest.raises(InputError, match=message):
            use(ctc, **changes)
    with pytest.raises(KeyError) as raised:
        use(ctc, arcs=lambda state: ({}[state] for _ in "1"))
    assert raised.value.__notes__ == ["The machine raised this in Loop.arcs(0)."]


def test_a_grammar_in_python_may_write_other_words(ctc):
    grammar = Loop("go", "no", output_symbols=["<eps>", "los", "nein"])
    result = Recognizer(grammar, ctc).decode_scores(np.log(0.01 + 0.96 * np.eye(4)[[2, 3]]))
    assert (result.text, result.slots) == ("no", {"output": "nein"})


def test_a_grammar_s_word_at_label_0_gets_a_warning(ctc, caplog):
    words = table("go", "no")
    fst = pynini.accep("").add_arc(0, pynini.Arc(1, 1, 0, 0)).add_arc(0, pynini.Arc(0, 0, 0, 0))
    for grammar in (Loop(symbols=["go", "no"]), fst.set_input_symbols(words)):
        Recognizer(grammar, ctc)
    assert caplog.text.count("'go' has the label 0, which is epsilon") == 2


def test_our_own_graph_is_read_as_fstprint_writes_it(neural, demo, dialling, write):
    graph = Recognizer(dialling, neural).machines("HCLG")["HCLG"]
    recognizer = Recognizer(None, neural, machines={"HCLG": write("HCLG.txt", graph.print())})
    assert recognizer.recognize(demo).text == "please call the doctor at the office"
