"""A CTC model under an n-gram: exact costs, unknown words, likely tokens and many tokens."""

import itertools
import string

import numpy as np
import pytest

import wfst_asr
from wfst_asr import Model, Recognizer
from wfst_asr.lm.arpa import read_arpa

LETTERS = ["<pad>", "|", *string.ascii_lowercase]
TEXT = "the boat is red\nthe red boat\nthe boot is off\nred is the boat\n"


def said(tokens, columns, noise=0.0, seed=0):
    rows = 14.0 * np.eye(len(tokens))[[tokens.index(token) for token in columns]]
    rows += np.random.default_rng(seed).normal(0, noise, rows.shape)
    return (rows - np.logaddexp.reduce(rows, axis=1, keepdims=True)).astype("f4")


def spelt(text, blanks=3):
    return [t for letter in text.replace(" ", "|") + "|" for t in (letter, *["<pad>"] * blanks)]


@pytest.fixture(scope="module")
def lm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lm")
    (folder / "text.txt").write_text(TEXT)
    wfst_asr.estimate_language_model(folder / "text.txt", folder / "lm.arpa")
    return folder / "lm.arpa"


def test_a_sentence_costs_what_the_n_gram_and_its_frames_do(lm):
    model, recognizer = read_arpa(lm.read_text(), "lm"), Recognizer(lm=lm, model=Model.ctc(LETTERS))
    for words in itertools.permutations(["the", "boot", "is", "red"], 3):
        scores, cost = said(LETTERS, spelt(" ".join(words))), 0.0
        state = np.zeros(1, np.int32)
        for word in ("<s>", *words, "</s>"):
            state, step = model.step(state, np.array([model.vocabulary.index(word)]))
            cost += step[0] if word != "<s>" else 0
        result = recognizer.decode_scores(scores)
        assert result.text == " ".join(words)
        assert result.cost == pytest.approx(cost - 2 * scores.max(axis=1).sum(), abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_skipping_changes_no_word_time_or_cost(lm, seed):
    scores = said(LETTERS, ["<pad>"] * 9 + spelt("the zorblat boot", seed + 1), 1.5, seed)
    fast, whole = (
        Recognizer(lm=lm, model=Model.ctc(LETTERS), token_beam=beam).decode_scores(scores)
        for beam in (5, np.inf)
    )
    assert fast.text == "the zorblat boot" and fast.words == whole.words
    assert fast.cost == pytest.approx(whole.cost, abs=1e-3)


def test_unknown_words_are_spelt_in_lattices_and_free_speech_unless_that_is_forbidden(lm):
    model, scores = Model.ctc(LETTERS), said(LETTERS, spelt("the zorblat boat"))
    lattice = Recognizer(lm=lm, model=model).decode_scores(scores, lattice=True).lattice
    assert lattice.nbest()[0][0] == "the zorblat boat"
    grammar = "#JSGF V1.0; public <a> = the <builtin.dictation> {what};"
    result = Recognizer(grammar, model, dictation=lm).decode_scores(scores)
    assert result.slots == {"what": "zorblat boat"}
    closed = Recognizer(lm=lm, model=model, spelling_cost=np.inf).decode_scores(scores)
    assert set(closed.text.split()) <= set(TEXT.split())


@pytest.mark.parametrize("seed", range(3))
def test_unknown_words_in_a_row_stay_apart_in_lattices_and_under_rescoring(lm, seed):
    text, model = "the zorblat qux frobnitz boat", Model.ctc(LETTERS)
    scores = said(LETTERS, spelt(text, seed + 1), 1.0, seed)
    plain = Recognizer(lm=lm, model=model).decode_scores(scores, lattice=True)
    assert plain.text == plain.lattice.nbest()[0][0] == text
    rescoring = Recognizer(lm=lm, model=model, rescore=lambda texts: [0.0] * len(texts))
    words = rescoring.decode_scores(scores).words
    assert [word.word for word in words] == text.split()
    assert [w.start for w in words] == pytest.approx([w.start for w in plain.words], abs=0.07)


@pytest.mark.parametrize("seed", range(4))
def test_parted_words_take_time_and_give_each_sentence_once(lm, seed):
    scores = said(LETTERS, spelt("the zq k vvv j boat", 2), 2.5, seed)
    lattice = (
        Recognizer(lm=lm, model=Model.ctc(LETTERS)).decode_scores(scores, lattice=True).lattice
    )
    texts, arcs = [text for text, _ in lattice.nbest(30)], lattice._table.arcs
    assert len(set(texts)) == len(texts) and max(text.count("vvv") for text in texts) == 1
    assert (arcs["start"] < arcs["end"])[arcs["word"] > 0].all()


def test_a_path_that_is_cornered_inside_a_word_does_not_swallow_the_next(write, tmp_path):
    wfst_asr.estimate_language_model(write("text.txt", TEXT + "the quickly\n"), tmp_path / "lm")
    recognizer = Recognizer(lm=tmp_path / "lm", model=Model.ctc(LETTERS), spelling_cost=20)
    text = recognizer.decode_scores(said(LETTERS, spelt("the quickl is the red boat"))).text
    assert text.startswith("the quickly") and text.endswith("the red boat")


def test_five_thousand_pieces(lm):
    stems = map("".join, itertools.product(string.ascii_lowercase, repeat=3))
    pieces = [*string.ascii_lowercase, "▁the", "▁red", *itertools.islice(stems, 2600)]
    tokens = ["<blk>", *pieces, *(f"▁{piece}" for piece in pieces if piece[0] != "▁")]
    model = Model.ctc(tokens)
    scores = said(tokens, ["▁the", "▁the", "<blk>", "▁the", "▁boa", "t", "▁abc", "abd", "<blk>"])
    assert len(tokens) > 5000
    assert Recognizer(lm=lm, model=model).decode_scores(scores).text == "the the boat abcabd"
    words = Recognizer("#JSGF V1.0; public <a> = (the | boat | abcabd)+;", model)
    assert words.decode_scores(scores).text == "the the boat abcabd"


def test_unknown_words_in_a_row_stay_apart():
    columns = spelt(text := "ask oluwaseun adeyemi okonkwo today", 1)
    scores = np.log(4e-5 + 0.999 * np.eye(len(LETTERS))[[LETTERS.index(t) for t in columns]])
    words = Recognizer(lm="en-us", model=Model.ctc(LETTERS)).decode_scores(scores).words
    assert [word.word for word in words] == text.split()
    assert words[2].start == pytest.approx(0.04 * text.index("adeyemi"))


def test_a_term_with_phones_is_spelt_instead(lm, write, caplog):
    terms = write("terms.txt", "zorblat = Z AO R B L AE T")
    recognizer = Recognizer(lm=lm, model=Model.ctc(LETTERS), boost=terms)
    assert recognizer.decode_scores(said(LETTERS, spelt("the zorblat"))).text == "the zorblat"
    assert "so it is spelt" in caplog.text
