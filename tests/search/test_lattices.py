"""Lattices and static graphs."""

import json
import random

import numpy as np
import pynini
import pytest
from machines import best_sequences, random_fst
from search.test_decoder import random_hmms, random_scores, search, trellis

from wfst_asr import Lattice, Recognizer
from wfst_asr.fst.flat import STEP, FlatFst
from wfst_asr.grammar.linker import Linked

SAID = "please call the doctor at the office"
LOOSE = "public <a> = please call (/{}/ the | /1/ a) (doctor | daughter) at (the | an) office;\n"


def test_lattices_hold_the_best_path_and_no_path_cheaper_than_it_is():
    words = Linked(None, ["<eps>", "1", "2", "3"], {}, {}, [], None)
    exact = total = 0
    for seed in range(60):
        rng = random.Random(seed)
        network, hmms, scores = random_fst(rng), random_hmms(rng), random_scores(seed, 6)
        steps = np.frombuffer(search(network.machine, hmms, scores, lattice_beam=3).lattice(), STEP)
        found = dict(Lattice.from_traceback(steps, words, 3).nbest(5))
        expected = best_sequences(trellis(network.to_fst(), hmms, scores), 200)
        truth = {" ".join(map(str, labels)): cost for labels, cost in expected}
        assert list(found)[:1] == list(truth)[:1]
        assert all(cost > truth[text] - 0.01 for text, cost in found.items())
        close = [text for text in list(truth)[:4] if truth[text] < expected[0][1] + 2.5]
        exact += sum(abs(found.get(text, np.inf) - truth[text]) < 0.01 for text in close)
        total += len(close)
    assert total > 100 and exact > 0.9 * total


def test_oracle_and_rescoring(model, demo):
    def lattice(weight):
        recognizer = Recognizer(LOOSE.format(weight), model, beam=50, lattice_beam=30)
        return recognizer.recognize(demo, lattice=True).lattice

    biased, fair = lattice(1e-9), lattice(1)
    assert biased.nbest()[0][0] != SAID == biased.oracle(SAID.upper() + " now")
    ((text, cost),) = biased.rescore(LOOSE.format(1e-9), LOOSE.format(1)).nbest()
    assert (text, cost) == (SAID, pytest.approx(fair.nbest()[0][1], abs=0.01))


def test_lattices_from_the_command_line(run, python, demo, write, tmp_path):
    old, new = write("old.gram", LOOSE.format(1e-9)), write("new.gram", LOOSE.format(1))
    options = ["--beam", 50, "--lattice-beam", 30, "--lattices", tmp_path / "lat", "--jobs", 2]
    assert SAID not in python("-m", "wfst_asr", "decode", "--grammar", old, *options, demo, demo)
    assert "WER 0.00%" in run("score", write("ref", f"demo {SAID}"), tmp_path / "lat").stdout
    assert run("rescore", tmp_path / "lat", "--old", old, "--new", new).stdout == f"demo {SAID}\n"


KALDI = """
import json, sys
import kaldi_decoder, kaldifst, numpy
graph = kaldifst.StdVectorFst.read(sys.argv[1])
decoder = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(beam=60))
decoder.decode(kaldi_decoder.DecodableCtc(numpy.load(sys.argv[2])))
_, _, words, cost = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])
print(json.dumps([decoder.reached_final(), words, cost.value1 + cost.value2]))
"""


@pytest.mark.parametrize("kind", ["grammar", "n-gram with homophones"])
def test_kaldi_s_decoder_finds_our_path_in_the_static_graph(
    kind, run, python, model, dialling, demo, write, tmp_path
):
    source = dialling
    if kind != "grammar":
        source = tmp_path / "lm.arpa"
        run(
            "ngram",
            write("text", f"{SAID}\npleas call two\ncall to the doctor too\n"),
            "-o",
            source,
        )
    done = run("graph", source, "-o", tmp_path / "HCLG.fst")
    assert all(step in done.stderr for step in ("det(LG)", "min(CLG)", "min(HCLG)"))

    recognizer = Recognizer(source, model, beam=60)
    np.save(tmp_path / "scores", recognizer.scores(demo) * recognizer.options.acoustic_scale)
    final, labels, cost = json.loads(
        python("-c", KALDI, tmp_path / "HCLG.fst", tmp_path / "scores.npy")
    )
    graph = pynini.Fst.read(str(tmp_path / "HCLG.fst"))
    words = [graph.output_symbols().find(label) for label in labels]
    assert final and " ".join(word for word in words if word[0] != "{") == SAID
    assert cost == pytest.approx(recognizer.recognize(demo).cost, abs=0.05)
    assert FlatFst.from_fst(graph).arcs["input"].max() <= model.tied_states


@pytest.mark.needs("dot")
def test_drawing_keeps_words_as_text(run, write, tmp_path):
    grammar = write("a.txt", 'say "hi"\\ <b>&amp;\n')
    assert run("graph", grammar, "--draw", tmp_path / "g.svg").exit_code == 0
    picture = (tmp_path / "g.svg").read_text()
    assert "&quot;hi&quot;\\" in picture and "&lt;b&gt;&amp;amp;" in picture
