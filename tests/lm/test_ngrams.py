import gzip
import math
import random

import numpy as np
import pocketsphinx
import pynini
import pytest
from machines import all_paths

from recipes.common.corpora import librispeech
from wfst_asr import InputError, Recognizer, error_rate, estimate_language_model, load_grammar
from wfst_asr.lm import arpa, kneser_ney, texts
from wfst_asr.util.default_data import default_data

ARPA = """Some prose, which mentions \\data\\ too.

\\data\\
ngram 1=5
ngram 2=3
ngram 3=2

\\1-grams:
-99 <s> -0.5
-1.0 </s>
-0.5 a -0.25
-0.7 b -0.3
-2 <unk>

\\2-grams:
-0.1 <s> a -0.2
-0.3 a b -0.1
-0.2 b </s>

\\3-grams:
-0.05 <s> a b
-0.01 b a a

\\end\\
"""


def log_probabilities(model, words, history=("<s>",)):
    node, found = np.zeros(1, np.int32), []
    for word in (*history, *words):
        node, cost = model.step(node, np.array([model.vocabulary.index(word)]))
        found.append(-float(cost[0]))
    return found[len(history) :]


@pytest.mark.parametrize(
    ("sentence", "log10"),
    [
        ("a b", -0.1 - 0.05 - 0.1 - 0.2),
        ("b", -0.5 - 0.7 - 0.2),
        ("b a a", -0.5 - 0.7 - 0.3 - 0.5 - 0.01 - 0.25 - 1.0),  # "b a" was pruned
    ],
)
def test_g_gives_the_arpa_file_s_probabilities(sentence, log10, write):
    fst = load_grammar(write("lm.arpa.gz", gzip.compress(ARPA.encode()))).to_fst()
    words = pynini.accep(sentence, token_type=fst.input_symbols())
    ((_, _, cost),) = all_paths(pynini.shortestpath(words @ fst))
    assert cost == pytest.approx(-log10 * math.log(10), abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("-0.3 a b", "x a b", ":17: expected"), ("\\end\\", "", "cut off"), ("2=3", "2=4", "counts")],
)
def test_arpa_errors(old, new, message, write):
    with pytest.raises(InputError, match=message):
        load_grammar(write("lm.arpa", ARPA.replace(old, new)))


def sentences(count):
    rng = random.Random(0)
    return [
        rng.choices("abcdefghijkl", range(12, 0, -1), k=rng.randint(1, 6)) for _ in range(count)
    ]


def estimated(text, order):
    words = ["<s>", "</s>"]
    numbers = texts.learnt_text(map(" ".join, text), "text", words)
    return kneser_ney.estimate_from_numbers(words, numbers, order)


@pytest.mark.parametrize(("order", "count"), [(1, 50), (2, 3), (3, 300), (5, 300)])
def test_kneser_ney_sums_to_one_and_survives_arpa(order, count):
    model = estimated(sentences(count), order)
    reread = arpa.read_arpa("".join(arpa.format_arpa(model)), "lm")
    for history in sentences(3):
        history = ["<s>", *history]
        found = [log_probabilities(model, [w], history)[0] for w in model.vocabulary[1:]]
        assert np.exp(found).sum() == pytest.approx(1, abs=1e-4)
        again = [log_probabilities(reread, [w], history)[0] for w in model.vocabulary[1:]]
        assert again == pytest.approx(found, abs=1e-4)


def test_kneser_ney_prefers_words_that_follow_many_others():
    text = [["san", "francisco"]] * 20 + [[word, "glasses"] for word in "abcd"]
    model = estimated(text, 2)
    glasses, francisco = (
        log_probabilities(model, [w], ["glasses"]) for w in ("glasses", "francisco")
    )
    assert glasses > francisco


def test_the_binary_trie_agrees_with_the_peer():
    path = default_data() / "en-us-phone.lm.bin"
    ours, theirs = (
        arpa.read_trie(path.read_bytes(), "lm"),
        pocketsphinx.NGramModel.readfile(str(path)),
    )
    rng = random.Random(0)
    for _ in range(300):
        words = rng.choices([word for word in ours.vocabulary if word[0] != "<"], k=3)
        expected = theirs.prob(words[::-1]) * math.log(1.0001)
        assert log_probabilities(ours, words[2:], words[:2])[0] == pytest.approx(expected, abs=1e-3)
    with pytest.raises(InputError, match="cut off"):
        arpa.read_trie(path.read_bytes()[:800_000], "lm")


def test_a_class_model_takes_lists_and_added_words(model, demo, write, tmp_path):
    text = write("text.txt", "Please call [who] at the office.\nplease call [who] at home\n" * 3)
    estimate_language_model(text, tmp_path / "lm.arpa")
    recognizer = Recognizer(model=model, lm=tmp_path / "lm.arpa")
    assert "doctor" not in recognizer.recognize(demo).text
    recognizer.set_list("who", ["the dentist", "the doctor"])
    assert recognizer.recognize(demo).text == "please call the doctor at the office"
    recognizer.set_list("who", [])
    recognizer.add_word("Doc_T", "D AA K T ER")
    assert "Doc_T" in recognizer.recognize(demo).text


def test_dictation_with_the_full_trigram(model, demo):
    result = Recognizer(model=model, lm="en-us").recognize(demo, lattice=True)
    assert result.text == result.lattice.nbest()[0][0] == "please call the doctor at the office"


def test_dictation_of_real_speech(corpora, model):
    recognizer, items = Recognizer(model=model, lm="en-us"), librispeech(corpora)[::12]
    found = {item.path: recognizer.recognize(item.path).text for item in items}
    assert error_rate({item.path: item.truth for item in items}, found).wer < 0.35
