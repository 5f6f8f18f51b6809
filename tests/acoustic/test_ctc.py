import itertools
import json

import numpy as np
import pynini
import pytest
from search.test_static_graphs import KALDI

from wfst_asr import InputError, Model, Recognizer

TOKENS = ["<blk>", "a", "b", "c"]
WORDS = ["a", "aa", "ab", "bb", "cab", "bca"]
GRAMMAR = f"#JSGF V1.0; public <s> = ({' | '.join(WORDS)})+;"


def log_softmax(x):
    return (x - np.logaddexp.reduce(x, axis=1, keepdims=True)).astype("f4")


def peaked(tokens, said):
    return log_softmax(8.0 * np.eye(len(tokens))[[tokens.index(token) for token in said.split()]])


def textbook_graph(g):
    """T o L o G by OpenFst. Input label n is column n - 1."""
    t, lexicon = pynini.Fst(), pynini.Fst()
    t.add_states(len(TOKENS))
    for last, token in itertools.product(range(len(TOKENS)), repeat=2):
        t.add_arc(last, pynini.Arc(token + 1, token * (token != last), 0, token)).set_final(last)
    t.set_start(0)
    lexicon.set_start(lexicon.add_state()).set_final(0)
    for word in WORDS:
        state = 0
        for at, letter in enumerate(word, 1):
            target = 0 if at == len(word) else lexicon.add_state()
            written = g.input_symbols().find(word) * (at == 1)
            lexicon.add_arc(state, pynini.Arc(TOKENS.index(letter), written, 0, state := target))
    return (t @ (lexicon @ g.copy().set_input_symbols(None)).arcsort()).rmepsilon()


@pytest.mark.parametrize("seed", range(3))
def test_kaldi_s_decoder_agrees_on_the_textbook_graph(python, tmp_path, seed):
    rng = np.random.default_rng(seed)
    weighted = " | ".join(f"/{rng.uniform(0.1, 1)}/ {word}" for word in WORDS)
    recognizer = Recognizer(
        f"#JSGF V1.0; public <s> = ({weighted})+;", Model.ctc(TOKENS), beam=60, acoustic_scale=1
    )
    g = recognizer.machines("G")["G"]
    textbook_graph(g).write(str(tmp_path / "TLG.fst"))
    np.save(tmp_path / "scores", scores := log_softmax(rng.normal(0, 2, (40, len(TOKENS)))))
    final, labels, cost = json.loads(
        python("-c", KALDI, tmp_path / "TLG.fst", tmp_path / "scores.npy")
    )
    result, words = recognizer.decode_scores(scores), map(g.output_symbols().find, labels)
    assert final and result.cost == pytest.approx(cost, abs=1e-3)
    assert sorted(result.text.split()) == sorted(word for word in words if word[0] != "{")


def test_a_repeated_token_needs_a_blank():
    recognizer = Recognizer("#JSGF V1.0; public <s> = a | aa;", Model.ctc(TOKENS))
    assert recognizer.decode_scores(peaked(TOKENS, "a a a")).text == "a"
    twice = recognizer.decode_scores(peaked(TOKENS, "<blk> a <blk> a"))
    assert (twice.text, twice.words[0].start, twice.words[0].end) == ("aa", 0.02, 0.08)
    assert twice.confidence > 0.99 and recognizer.decode_scores(peaked(TOKENS, "b c b")).rejected


@pytest.mark.parametrize(
    ("listing", "said"),
    [
        ("<pad>\n|\nC\nA\nL\nM\nO\n", "C A L <pad> L | M O M |"),
        ("▁ca 1\nll 2\n▁mom 3\n▁m 4\nom 5\n<blk> 0\n#0 6\n", "▁ca ll <blk> ▁m om"),
    ],
)
def test_letters_and_pieces_from_the_command_line(run, write, tmp_path, listing, said):
    path, grammar = (
        write("tokens.txt", listing),
        write("g.gram", "#JSGF V1.0; public <s> = call (mom {who});"),
    )
    np.save(tmp_path / "x.npy", peaked(list(Model.ctc(path).hmms.phones.names), said))
    done = run(
        "decode", "--ctc", path, "--grammar", grammar, "--format", "json", tmp_path / "x.npy"
    )
    assert json.loads(done.stdout)["slots"] == {"who": "mom"}


def test_what_a_ctc_model_cannot_do_is_explained(demo, write):
    with pytest.raises(InputError, match="'zoo' is not in the dictionary"):
        Recognizer("#JSGF V1.0; public <s> = zoo;", Model.ctc(TOKENS))
    with pytest.raises(InputError, match="no audio"):
        Recognizer(GRAMMAR, Model.ctc(TOKENS)).recognize(demo)
    with pytest.raises(InputError, match="column 1 has no token"):
        Model.ctc(write("tokens.txt", "a 0\nb 2\n"))
