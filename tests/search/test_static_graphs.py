"""Static graphs, and pictures of machines."""

import json

import numpy as np
import pynini
import pytest

from wfst_asr import Recognizer
from wfst_asr.fst.flat import FlatFst

SAID = "please call the doctor at the office"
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
