"""Lattices, against OpenFst, brute force and other searches. The demo is synthetic speech."""

import json
import math
import pickle
import random
from pathlib import Path

import numpy as np
import pynini
import pytest
from machines import all_paths, best_sequences, random_fst
from rapidfuzz.distance import Levenshtein
from search.test_decoder import random_hmms, random_scores, search, trellis

from wfst_asr import InputError, Lattice, Recognizer, sweep_weights
from wfst_asr.audio.audio import read_audio
from wfst_asr.fst.flat import STEP, FlatFst, labelled, symbol_table
from wfst_asr.grammar.linker import Linked
from wfst_asr.lattice.table import Timing
from wfst_asr.network.context import Part

SAID = "please call the doctor at the office"
LOOSE = "public <a> = please call (/{}/ the | /1/ a) (doctor | daughter) at (the | an) office;\n"
WORDS = Linked(None, ["<eps>", "1", "2", "3"], {}, {}, [], None)
STORED = Path(__file__).parents[1] / "stored"


def searched(network, hmms, scores, beam, timing=None):
    steps = np.frombuffer(search(network.machine, hmms, scores, lattice_beam=beam).lattice(), STEP)
    return Lattice.from_traceback(steps, WORDS, beam, timing)


def paths_of(lattice, state=0):
    onward = [arc for arc in lattice.arcs if arc.source == state]
    return [[arc, *rest] for arc in onward for rest in paths_of(lattice, arc.target) or [[]]]


def words_of(path):
    return [step.word for step in path if step.word]


def cost_of(path, lattice):
    return sum(arc.graph + arc.acoustic / lattice.language_weight for arc in path)


def lattice_of(arcs, final, words):
    symbols = symbol_table(["<eps>", *words], "wfst-asr-lattice 1 words")
    rows = [(source, label, label, cost, target) for source, label, cost, target in arcs]
    return Lattice(labelled(FlatFst.from_arcs(rows, {final: 0}).to_fst(), symbols, symbols))


def random_lattices(count):
    """Each with its paths and their probabilities."""
    symbols = symbol_table(WORDS.symbols, "wfst-asr-lattice 1 words")
    for seed in range(count):
        fst = random_fst(random.Random(seed), 7, 18, acyclic=True).to_fst().project("input")
        lattice = Lattice(labelled(fst, symbols, symbols))
        if paths := paths_of(lattice):
            assert len(paths) == len(all_paths(fst))
            chances = np.exp([-cost_of(path, lattice) for path in paths])
            yield lattice, paths, chances / chances.sum()


def test_each_sentence_within_the_beam_is_there_once_at_its_best_cost():
    total = 0
    for seed in range(60):
        rng = random.Random(seed)
        network, hmms, scores = random_fst(rng), random_hmms(rng), random_scores(seed, 6)
        looping = searched(network, hmms, scores, 3).nbest(3)
        truth = best_sequences(trellis(network.to_fst(), hmms, scores), 3)
        assert all(x[1] > y[1] - 0.01 for x, y in zip(looping, truth, strict=False))
        # Cycles of epsilon arcs are followed only a few times, so the rest is tested without.
        kept = (network.arcs["input"] > 0) | (network.arcs["next"] > network.sources)
        network = FlatFst.from_arrays(network.finals, network.sources[kept], network.arcs[kept])
        lattice = searched(network, hmms, scores, 3)
        expected = best_sequences(trellis(network.to_fst(), hmms, scores), 12)
        close = {
            " ".join(map(str, s)): cost for s, cost in expected if cost < expected[0][1] + 2.99
        }
        assert dict(lattice.nbest(len(close))) == pytest.approx(close, abs=0.01)
        assert dict(Lattice(lattice.fst).nbest(len(close))) == pytest.approx(close, abs=0.01)
        texts = [text for text, _ in lattice.nbest(50)]
        assert len(set(texts)) == len(texts)
        total += len(close)
    assert total > 100


def test_arcs_have_the_costs_of_their_frames_and_paths_those_of_the_network():
    total, timing = 0, Timing(np.full(3, Part.LAST), np.arange(7), 0.01, 1.0)
    for seed in range(30):
        rng = random.Random(seed)
        network, hmms, scores = random_fst(rng), random_hmms(rng), random_scores(seed, 7)
        network = network.relabelled(network.arcs["input"], network.arcs["input"])  # a word an HMM
        lattice = searched(network, hmms, scores, 2, timing)
        for arc in (arc for arc in lattice.arcs if arc.word):
            word = pynini.accep(chr(int(arc.word)))
            [(_, cost)] = best_sequences(trellis(word, hmms, scores[arc.start : arc.end]), 1)
            assert arc.acoustic == pytest.approx(cost, abs=1e-3)
            total += 1
        for path in paths_of(lattice)[:10]:
            sentence = pynini.accep("".join(chr(int(word)) for word in words_of(path)))
            [(_, cost)] = best_sequences(sentence @ network.to_fst(), 1)
            assert sum(arc.graph for arc in path) == pytest.approx(cost, abs=1e-3)
            assert [0, *(arc.end for arc in path)] == [*(arc.start for arc in path), 7]
    assert total > 100


def test_posteriors_pruning_and_the_oracle_agree_with_brute_force():
    for lattice, paths, chances in random_lattices(30):
        for arc in lattice.arcs:
            assert arc.posterior == pytest.approx(chances[[arc in path for path in paths]].sum())
        near = [path for path, p in zip(paths, chances, strict=True) if p * math.e > chances.max()]
        kept = {arc.graph for path in near for arc in path}
        assert {arc.graph for arc in lattice.prune(1).arcs} == kept
        said = ["1", "3", "x", "2"]
        least = min(Levenshtein.distance(said, words_of(path)) for path in paths)
        assert Levenshtein.distance(said, lattice.oracle(said).split()) == least


def test_least_risk_is_as_good_as_the_best_path_by_brute_force():
    risks = []
    for lattice, paths, chances in random_lattices(60):
        sentences = list(map(words_of, paths))
        risk = [
            chances @ [Levenshtein.distance(chosen, sentence) for sentence in sentences]
            for chosen in (words_of(lattice.best()), words_of(lattice.best(mbr=True)), *sentences)
        ]
        risks.append([*risk[:2], min(risk[2:])])
        slots = lattice.confusion_network()
        assert all(sum(c.posterior for c in slot) == pytest.approx(1, abs=1e-3) for slot in slots)
    cheapest, chosen, least = np.mean(risks, axis=0)
    assert chosen < cheapest and chosen < 1.02 * least


def test_least_risk_may_choose_a_sentence_that_is_no_path_also_in_a_long_lattice():
    # "a b c" has 0.4, and "a d x" and "a d y" 0.3 each; all that 40 times over.
    b, d, half = -math.log(0.4), -math.log(0.6), math.log(2)
    part = [
        (0, 1, 0, 1),
        (1, 2, b, 2),
        (2, 3, 0, 4),
        (1, 4, d, 3),
        (3, 5, half, 4),
        (3, 6, half, 4),
    ]
    arcs = [(s + 4 * n, word, cost, t + 4 * n) for n in range(40) for s, word, cost, t in part]
    lattice = lattice_of(arcs, 160, "abcdxy")
    assert words_of(lattice.best()) == list("abc" * 40)
    assert words_of(lattice.best(mbr=True)) == list("adc" * 40)
    assert [c.posterior for c in lattice.best()] == pytest.approx([1, 0.4, 0.4] * 40)
    last = {choice.word: choice.posterior for choice in lattice.confusion_network()[-1]}
    assert last == pytest.approx({"c": 0.4, "x": 0.3, "y": 0.3})


@pytest.fixture(scope="module")
def lattice(model, demo):
    recognizer = Recognizer(LOOSE.format(1e-9), model, beam=50, lattice_beam=30)
    return recognizer.recognize(demo, lattice=True).lattice


@pytest.mark.parametrize("name", ["en-us", "en-neural"])
def test_a_lattice_has_the_times_and_costs_of_other_searches(name, model, demo):
    def recognizer(**options):
        own = model if name == "en-us" else name
        return Recognizer(LOOSE.format(1), own, beam=90, lattice_beam=60, **options)

    speech = read_audio(demo)
    audio = np.concatenate([speech.samples, np.zeros(2 * speech.rate)] * 2)[len(speech.samples) :]
    plain = recognizer(skip_silence=True)
    lattice = plain.recognize(audio, speech.rate, lattice=True).lattice
    nbest = plain.recognize(audio, speech.rate, nbest=4).nbest
    assert dict(lattice.nbest(4)) == pytest.approx({h.text: h.cost for h in nbest}, abs=0.01)
    paths = {" ".join(words_of(path)): path for path in paths_of(lattice)}
    for hypothesis in nbest:
        frames = [(arc.start, arc.end) for arc in paths[hypothesis.text] if arc.word]
        seconds = [(word.start, word.end) for word in hypothesis.words]
        assert np.array(frames) * lattice.frame_step == pytest.approx(np.array(seconds))
    assert [c[:3] for c in lattice.best()] == [(w.word, w.start, w.end) for w in nbest[0].words]

    weight = 1.1 * lattice.language_weight
    other = recognizer(skip_silence=True, acoustic_scale=1 / weight, word_cost=2.5)
    again = other.recognize(audio, speech.rate)
    assert lattice.reweight(weight, 1).nbest() == [
        (again.text, pytest.approx(again.cost, abs=0.05))
    ]


def test_oracle_rescoring_and_the_sweep(lattice, model, demo):
    fair = Recognizer(LOOSE.format(1), model).recognize(demo)
    assert lattice.nbest()[0][0] != SAID == lattice.oracle(SAID.upper() + " now")
    rescored = lattice.rescore(LOOSE.format(1e-9), LOOSE.format(1))
    assert rescored.nbest() == [(SAID, pytest.approx(fair.cost, abs=0.01))]
    assert [c[:3] for c in rescored.best()] == [(w.word, w.start, w.end) for w in fair.words]
    assert lattice.rescore(LOOSE.format(1), ["no"]).arcs == []
    for mbr in (False, True):
        rates = sweep_weights({"a": SAID}, {"a": lattice}, [0.1, 8], mbr=mbr)
        assert {pair: rate.errors for pair, rate in rates.items()} == {(0.1, 0): 0, (8, 0): 1}


def test_a_stored_lattice_keeps_its_arcs_also_through_openfst(lattice, tmp_path):
    def numbers(path):
        return np.array([arc[3:7] for arc in path if arc.word])

    lattice.save(tmp_path / "a.fst")
    ours = {tuple(words_of(path)): numbers(path) for path in paths_of(lattice)}
    fst = pynini.Fst.read(str(tmp_path / "a.fst"))
    for copy, count in (
        (Lattice.load(tmp_path / "a.fst"), len(ours)),
        (pickle.loads(pickle.dumps(lattice)), len(ours)),
        (Lattice(pynini.shortestpath(fst, nshortest=2)), 2),
    ):
        assert (copy.frame_step, copy.language_weight, len(paths_of(copy))) == (0.01, 8, count)
        for path in paths_of(copy):
            assert numbers(path) == pytest.approx(ours[tuple(words_of(path))], abs=1e-3)


def test_kaldi_s_text_and_slf_have_the_same_paths(lattice):
    numbers = {"<eps>": 0, "office": 7}
    key, *rows, final = lattice.to_kaldi("my call", numbers).removesuffix("\n\n").split("\n")
    assert (key, final, numbers["office"]) == ("my_call ", str(lattice.arcs[-1].target), 7)
    assert len(set(numbers.values())) == len(numbers) and rows[0].startswith("0 ")
    for row, arc in zip(rows, lattice.arcs, strict=True):
        *fields, weight = row.split()
        graph, acoustic, frames = weight.split(",")
        assert list(map(int, fields)) == [arc.source, arc.target, numbers[arc.word or "<eps>"]]
        assert [float(graph), float(acoustic)] == pytest.approx([arc.graph, arc.acoustic], abs=1e-4)
        assert len(frames.split("_") if frames else []) == arc.end - arc.start

    lines = [dict(f.split("=") for f in line.split()) for line in lattice.to_slf("a").splitlines()]
    nodes, links = ([line for line in lines if key in line] for key in "IJ")
    assert lines[3] == {"N": str(len(nodes)), "L": str(len(links))}
    for link, arc in zip(links, lattice.arcs, strict=True):
        times = [float(nodes[int(link[side])]["t"]) for side in "SE"]
        score = float(link["a"]) + float(lines[2]["lmscale"]) * float(link["l"])
        assert times == pytest.approx([arc.start / 100, arc.end / 100])
        assert score == pytest.approx(-8 * cost_of([arc], lattice), abs=0.01)
        assert link["W"] == (arc.word or "!NULL")
    odd = lattice_of([(0, 1, 0, 1), (1, 2, 0, 2)], 2, ["'em", "it's a\\b"]).to_slf("a")
    assert r" W=\'em " in odd and r" W=it's\040a\\b " in odd


def test_no_sentence_gives_an_empty_lattice(model, tmp_path):
    empty = Recognizer([SAID], model).recognize(np.zeros(800), 16000, lattice=True).lattice
    empty.save(tmp_path / "a.fst")
    for lattice in (empty, Lattice.load(tmp_path / "a.fst").reweight(3, 1).prune(2)):
        assert lattice.arcs == lattice.nbest() == lattice.best() == lattice.best(mbr=True) == []
        assert (lattice.oracle(SAID), lattice.fst.num_states()) == ("", 0)
        assert lattice.to_kaldi("a", {}) == "a \n\n" and "N=0 L=0" in lattice.to_slf("a")
        assert lattice.rescore([SAID], [SAID]).arcs == []


def test_lattices_from_the_command_line(run, python, demo, write, tmp_path):
    old, new = write("old.gram", LOOSE.format(1e-14)), write("new.gram", LOOSE.format(1))
    folder, ref, out = tmp_path / "lat", write("ref", f"demo {SAID}"), tmp_path / "out"
    options = ["--model", "en-neural", "--beam", 50, "--lattice-beam", 40, "--lattices", folder]
    first = python("-m", "wfst_asr", "decode", "--grammar", old, *options, "--jobs", 2, demo, demo)
    assert SAID not in first and run("lattice", folder).stdout * 2 == first
    assert "WER 0.00%" in run("score", ref, folder).stdout
    assert run("rescore", folder, "--old", old, "--new", new).stdout == f"demo {SAID}\n"
    swept = run("sweep", ref, folder, "--language-weights", "0.01,1").stdout
    assert "14.29%" in swept and "best: WER 0.00%, with --acoustic-scale 100 and +0" in swept

    light = [folder / "demo.fst", "--language-weight", 0.01, "--mbr", "--format"]
    assert " ".join(run("lattice", *light, "ctm").stdout.split()[4::6]) == SAID
    record = json.loads(run("lattice", *light, "json").stdout)
    assert [slot[0] for slot in record["confusion_network"]] == record["words"]
    for form in ("kaldi", "slf", "dot", "fst"):
        assert run("lattice", folder, "--prune", 0, "--format", form, "-o", out).exit_code == 0
    assert len(Lattice.load(out / "demo.fst").nbest(5)) == 1
    assert all("doctor" in (out / n).read_text() for n in ("words.txt", "demo.slf", "demo.dot"))
    assert (out / "lat.txt").read_text().startswith("demo \n0 1 ")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lattice-1.fst", "--format", "ctm"], "'lattice-1' is of version 1"),
        (["lattice-2.fst", "--format", "slf"], "give -o DIR"),
        (["lattice-2.fst", "--language-weight", "nan"], "language weight must be"),
        (["lattice-2.fst", "--prune", "-1"], "from 0 up"),
        (["grammar-1.fst"], "not a lattice"),
        (["speakers-1"], "no lattices here"),
    ],
)
def test_what_cannot_be_done_is_refused(run, arguments, message):
    done = run("lattice", STORED / arguments[0], *arguments[1:])
    assert done.exit_code == 2 and message in done.stderr


@pytest.mark.parametrize(("old", "new"), [(b"step=0.0", b"step=-.0"), (b"0,", b"0;")])
def test_damaged_frames_are_refused(write, old, new):
    with pytest.raises(InputError, match=r"a\.fst: damaged"):
        Lattice.load(write("a.fst", (STORED / "lattice-2.fst").read_bytes().replace(old, new)))
