"""Users' own machines in the cascade."""

import pickle

import numpy as np
import pynini
import pytest

import wfst_asr
from recipes.cascade import machines as by_hand
from wfst_asr import InputError, Model, Recognizer, compose
from wfst_asr.audio.audio import read_audio

SAID = "please call the doctor at the office"
TOKENS = ["<blank>", "|", "g", "n", "o"]
GO = np.log(0.01 + 0.95 * np.eye(5)[[0, 2, 2, 0, 4, 1, 0]])
TLG = [(0, 0, 1, 0), (0, 1, 3, 1), (0, 2, 4, 2), (1, 1, 3, 0), (2, 2, 4, 0), (1, 3, 1, 0),
       (2, 3, 1, 0), (1, 4, 5, 0), (2, 4, 5, 0), (3, 3, 1, 0), (3, 4, 5, 0), (4, 4, 5, 0),
       (4, 0, 2, 0)]  # fmt: skip


@pytest.fixture(scope="module")
def ours(dialling, neural):
    return Recognizer(dialling, neural)


@pytest.fixture(scope="module")
def exported(ours):
    return ours.machines("G", "L", "L_disambig", "C", "H", "LG", "CLG", "HCLG")


def times(result):
    return [time for word in result.words for time in (word.start, word.end)]


@pytest.mark.parametrize(
    "names", ["L", "L_disambig", "C", "C L", "G L L_disambig C", "H", "LG", "C LG", "CLG", "HCLG"]
)
def test_exported_machines_decode_as_the_cascade_does(names, ours, exported, dialling, demo):
    given = {name: exported[name] for name in names.split()}
    own = Recognizer(None if "G" in names else dialling, ours.model, machines=given)
    own, expected = pickle.loads(pickle.dumps(own)), ours.recognize(demo)
    result = own.recognize(demo)
    assert (result.text, result.slots, result.rejected) == (SAID, expected.slots, False)
    assert result.cost == pytest.approx(expected.cost, abs=0.05)
    assert times(result) == pytest.approx(times(expected), abs=1e-6)
    best, theirs = own.recognize(demo, nbest=2).nbest, ours.recognize(demo, nbest=2).nbest
    assert [h.text for h in best] == [h.text for h in theirs]
    assert own.recognize(demo, lattice=True).lattice.nbest(1)[0][0] == SAID
    with own.stream() as stream:
        events = stream.feed(np.pad(read_audio(demo).samples, (0, 24000)))
    assert all(SAID.startswith(event.stable) for event in events if event.kind == "partial")
    assert (events[-1].kind, events[-1].text) == ("final", SAID)


def test_files_on_the_command_line(run, exported, dialling, demo, tmp_path):
    import pywrapfst

    pywrapfst.convert(exported["HCLG"], "const").write(str(graph := tmp_path / "graph.fst"))
    done = run("decode", "--model", "en-neural", "--machine", f"HCLG={graph}", demo)
    assert done.stdout == f"demo {SAID}\n"
    done = run("decode", "--machine", f"HCLG={graph}", demo)
    assert done.exit_code == 2 and "use the model that it was made for" in done.stderr
    assert "--machine" in run("decode", "--grammar", graph, demo).stderr

    bare = exported["L_disambig"].copy()
    bare.input_symbols().write_text(str(tmp_path / "phones.txt"))
    bare.output_symbols().write_text(str(tmp_path / "words.txt"))
    bare.set_input_symbols(None).set_output_symbols(None).write(str(tmp_path / "L.fst"))
    arguments = ["--model", "en-neural", "--grammar", dialling, "--machine", f"L={tmp_path}/L.fst"]
    assert run("decode", *arguments, demo).stdout == f"demo {SAID}\n"


@pytest.mark.parametrize("form", ["wenet", "k2"])
def test_a_ctc_graph(form, run, write, tmp_path):
    lines = [" ".join(map(str, arc)) for arc in TLG] + ["4", "0"]
    if form == "k2":
        lines = [f"{a} {b} {read - 1} {word} -0.5" for a, b, read, word in TLG]
        lines += ["0 5 -1 -1 0", "4 5 -1 -1 0", "5"]
    graph = write("TLG.txt", "\n".join(lines))
    write("words.txt", "<eps> 0\ngo 1\nno 2\n#0 3\n")
    np.save(tmp_path / "a.npy", GO)
    tokens = write("tokens.txt", "\n".join(TOKENS))
    assert (
        run("decode", "--ctc", tokens, "--machine", f"HCLG={graph}", tmp_path / "a.npy").stdout
        == "a go\n"
    )
    result = Recognizer(None, Model.ctc(TOKENS), machines={"HCLG": graph}).decode_scores(
        GO, nbest=2
    )
    assert (result.text, len(result.nbest)) == ("go", 2) and times(result) == [0.02, 0.1]
    assert result.cost == pytest.approx(-14 * np.log(0.96) + 3.5 * (form == "k2"), abs=1e-3)


def hand_made(neural, plain=False):
    words = by_hand._table([*SAID.split(), "daughter"])
    ways = {w: [way.phones for way in neural.dictionary[w]] for n, w in words if n}
    lexicon = by_hand.lexicon(words, ways)
    if plain:
        old = list(lexicon.input_symbols())[1:]
        table = by_hand._table(symbol.partition("_")[0] for _, symbol in old)
        pairs = [(label, table.find(symbol.partition("_")[0])) for label, symbol in old]
        lexicon.set_input_symbols(None).relabel_pairs(ipairs=pairs).set_input_symbols(table)
    return lexicon


@pytest.mark.parametrize("plain", [False, True])
def test_a_lexicon_by_hand_with_a_list(plain, ours, neural, demo):
    text = "public <a> = please call <who> {who} at the office; <who> = <VOID>;\n"
    own = Recognizer(text, neural, machines={"L": hand_made(neural, plain)})
    own.set_list("who", ["the daughter", "the doctor"])
    result = own.recognize(demo)
    assert result.slots == {"who": "the doctor"}
    assert times(result) == pytest.approx(times(ours.recognize(demo)), abs=0.061)
    with pytest.raises(InputError, match="L does not write these words: nurse"):
        own.add_grammar("public <a> = call the nurse;\n")


def test_a_rule_between_c_and_l_changes_what_is_heard(neural, demo):
    lexicon, phrases = hand_made(neural), [SAID, SAID.replace("doctor", "daughter")]
    phones = lexicon.input_symbols()
    rule = by_hand._machine(phones, phones)  # K is never said, so "doctor" cannot be
    for label, symbol in list(phones)[1:]:
        rule.add_arc(0, pynini.Arc(label, label, 90 * (symbol == "K_I"), 0))
    lazy, c = compose(rule, lexicon), by_hand.context(phones)
    for given in ({"L": [rule, lexicon]}, {"L": lazy}, {"C": [c, rule]}, {"C": c, "L": lazy}):
        assert Recognizer(phrases, neural, machines=given).recognize(demo).text == phrases[1]
    assert (
        lazy.expanded
        and Recognizer(phrases, neural, machines={"C": c}).recognize(demo).text == SAID
    )


def test_what_does_not_fit_is_refused_by_name(neural, exported, dialling):
    strange = hand_made(neural)
    table = strange.input_symbols().copy()
    strange.add_arc(0, pynini.Arc(table.add_symbol("QQ_B"), 0, 0, 0)).set_input_symbols(table)
    for given, message in [
        ({"L": strange}, "L reads QQ_B, which the model's C does not have"),
        ({"C": exported["L"]}, "symbol tables do not match: C writes"),
        ({"L": exported["L"], "LG": exported["LG"]}, "L and LG overlap"),
        ({"LG": exported["LG"]}, "has its grammar built in"),
        ({"X": strange}, "no stage named"),
        ({"L": 3}, "L is a int"),
        ({"L": exported["L"].copy().set_output_symbols(None)}, "no table of words"),
    ]:
        with pytest.raises(InputError, match=message):
            Recognizer(dialling, neural, machines=given)
    for name in ("LG", "HCLG"):
        with pytest.raises(InputError, match="machines="):
            Recognizer(exported[name], neural)


def test_a_lexicon_may_be_a_dict_but_no_transducer(neural, exported, demo):
    phrases = [SAID.replace("doctor", word) for word in ("daughter", "boss")]
    assert (
        Recognizer(phrases, neural, lexicon={"boss": "D AA K T ER"}).recognize(demo).text
        == phrases[1]
    )
    with pytest.raises(InputError, match="machines="):
        Recognizer(phrases, neural, lexicon=exported["L"])
    with pytest.raises(InputError, match="as 'B AO S'"):
        Recognizer(phrases, neural, lexicon={"boss": ["B", "AO", "S"]})


def test_a_composition_as_a_grammar_means_what_its_fst_does(ours, neural, exported, demo):
    table = exported["G"].output_symbols()
    renaming = by_hand._machine(table, table)
    for label, symbol in list(table)[1:]:
        renaming.add_arc(
            0, pynini.Arc(label, table.find("mom") if symbol == "doctor" else label, 0, 0)
        )
    identity = renaming.copy().project("input")
    for right in (identity, renaming):
        lazy, eager = compose(exported["G"], right), compose(exported["G"], right).to_fst()
        result, expected = (Recognizer(g, neural).recognize(demo) for g in (lazy, eager))
        assert (result.text, result.meaning) == (SAID, expected.meaning)
        assert 0 < lazy.expanded < eager.num_states()
    assert "mom" in result.slots["output"]


def test_a_static_trigram_graph_has_the_lazy_one_s_best_path(neural, demo, write, tmp_path):
    rng, words = np.random.default_rng(0), [*SAID.split(), "a", "i", "eye", "to", "two", "oh"]
    text = "\n".join([SAID, *(" ".join(rng.choice(words, 6)) for _ in range(40))])
    wfst_asr.estimate_language_model(write("a.txt", text), tmp_path / "a.arpa")
    lazy = Recognizer(None, neural, lm=tmp_path / "a.arpa", beam=30)
    static = Recognizer(None, neural, machines=lazy.machines("HCLG"), beam=30).recognize(demo)
    assert static.text == SAID
    assert static.cost == pytest.approx(lazy.recognize(demo).cost, abs=0.05)


def test_the_cascade_recipe(corpora, python, tmp_path):
    printed = python("-m", "recipes.cascade", "--corpus", corpora, "--out", tmp_path, "--files", 3)
    assert "| static | 100.0%" in printed and "| lazy | 100.0%" in printed
