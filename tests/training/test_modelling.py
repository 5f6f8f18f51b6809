import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch

import wfst_asr
from recipes.papers import minimisation
from wfst_asr import InputError, Model, Recognizer
from wfst_asr.acoustic.gaussian.run_lengths import RunLengths
from wfst_asr.training.gaussian import bic, mmi
from wfst_asr.training.gaussian.ranks import rank_table

BROAD = "front: i e\nback: a u\nnasal: m\nfricative: s x\n"


@pytest.fixture(scope="module")
def train(synthetic, tmp_path_factory):
    folder = tmp_path_factory.mktemp("modelling")

    def train(**options):
        options = {"iterations": 3, "work_dir": folder / "work", "calibration": 0, **options}
        return wfst_asr.train(
            synthetic / "train", synthetic / "lexicon.dict", folder / "model", **options
        )

    train.path = folder / "model"
    return train


def sizes(model):
    return np.count_nonzero(model.mixtures.weights[:, 0], axis=1)


def test_bic_is_the_penalised_likelihood():
    # With 2 dimensions and 100 frames, a Gaussian costs 5 * log(100) / 2 = 11.5 times the weight.
    likelihoods, counts = np.array([[0.0], [30], [40]]), np.array([[1], [2], [3]])
    chosen = [
        bic.best_sizes(likelihoods, counts, np.array([100]), 2, w)[0] for w in (0.8, 0.9, 2.6, 2.7)
    ]
    assert chosen == [2, 1, 1, 0]


def test_bic_spreads_evenly_what_is_left_at_a_weight_of_one():
    # A Gaussian costs 11.5. The first state gains 20 from each, the second 9, and the third 1.
    counts = np.arange(1, 5)[:, None].repeat(3, axis=1)
    table = counts * np.array([20.0, 9, 1]), counts, np.array([101, 100, 99]), 2
    chosen = [(1 + bic.rungs_for_total(*table, total)).tolist() for total in (3, 6, 7, 8, 12)]
    assert chosen == [[1, 1, 1], [4, 1, 1], [4, 2, 1], [4, 2, 2], [4, 4, 4]]


def test_bic_meets_a_total_or_a_weight(train, wer):
    fixed = {"allocation": "bic", "realignments": 0}
    assert (
        sizes(train(bic_weight=0.3, **fixed).model).sum()
        > sizes(train(bic_weight=2, **fixed).model).sum()
    )
    uniform = train(allocation="uniform", realignments=0, gaussians=200)
    total = int(sizes(uniform.model).sum())
    chosen = train(gaussians=total, **fixed)
    assert sizes(chosen.model).sum() == pytest.approx(total, rel=0.03)
    assert chosen.history[-1]["log_likelihood"] > uniform.history[-1]["log_likelihood"]
    assert (
        train(allocation="bic", gaussians=total).history[-1]["log_likelihood"]
        > chosen.history[-1]["log_likelihood"]
    )
    assert wer(train.path) < 0.1


def test_forward_backward_against_brute_force():
    rng = torch.Generator().manual_seed(0)
    moves, scores = (
        torch.rand(3, 3, generator=rng),
        [torch.randn(n, 3, generator=rng) for n in (4, 2)],
    )
    results = mmi.state_posteriors(moves.to_sparse(), scores)
    for rows, (found, total) in zip(scores, results, strict=True):
        expected, times = torch.zeros_like(rows), range(len(rows))
        for path in itertools.product(range(3), repeat=len(rows)):
            expected[times, path] += (
                rows[times, path].sum().exp() * moves[path[1:], path[:-1]].prod()
            )
        np.testing.assert_allclose(found, expected / expected.sum(1, keepdim=True), atol=1e-5)
        assert total == pytest.approx(float(expected[0].sum().log()), abs=1e-4)


def test_hybrid_mmi_trains_only_the_target_words_phones(train, wer):
    before = train(target_words="sum, Emi").model
    report = train(target_words="sum, Emi", mmi=3)
    after, objective = (
        report.model,
        [r["log_likelihood"] for r in report.history if r["stage"] == "mmi"],
    )
    assert after.dictionary["sum"][0].phones == ("s*", "u*", "m*") and after.dictionary["sa"][
        0
    ].phones == ("s", "a")
    changed = np.flatnonzero(
        abs(after.mixtures.means - before.mixtures.means).max(axis=(1, 2)) > 1e-4
    )
    phones = after.hmms.phone[
        after.hmms.offsets.searchsorted(after.hmms.roots()[changed], "right") - 1
    ]
    assert {after.hmms.phones.names[phone] for phone in phones} == {"s*", "u*", "m*", "e*", "i*"}
    assert len(objective) > 1 and objective == sorted(objective) and wer(train.path) < 0.1


def test_mmi_keeps_no_iteration_that_harms_the_speech_set_aside(train, monkeypatch):
    def harm(mixtures, *_):
        return replace(mixtures, means=mixtures.means[::-1].copy())

    monkeypatch.setattr(mmi, "extended_baum_welch", harm)
    report = train(mmi=3)
    assert [r["iteration"] for r in report.history if r["stage"] == "mmi"] == [0]
    np.testing.assert_array_equal(report.model.mixtures.means, train().model.mixtures.means)


def test_ranks(train, wer, demo):
    assert (np.diff(rank_table(np.random.default_rng(0).integers(0, 50, 101), 500)) <= 0).all()
    model = train(ranks=True, calibration=1).model
    ranked, exact = (Recognizer(model=m).scores(demo) for m in (model, replace(model, ranks=None)))
    places = (-exact).argsort(axis=1).argsort(axis=1)
    assert (ranked == model.ranks[places.clip(max=100)]).mean() > 0.999 and wer(train.path) < 0.1


@pytest.mark.parametrize("seed", range(10))
def test_run_lengths_are_lossless_and_never_longer(seed):
    rng = np.random.default_rng(seed)
    palette, codebook = rng.random(rng.choice([1, 3, 224])).astype("f4"), rng.integers(3, size=700)
    weights = palette[
        rng.integers(len(palette), size=(700, 2, 5))
        * (rng.random((700, 2, 5)) < 10.0 ** -(seed % 4))
    ]
    runs = RunLengths.encode(weights, codebook)
    assert len(runs.codes) <= weights.size
    np.testing.assert_array_equal(runs.decode(codebook, 2, 5), weights)


def test_tied_mixtures_score_alike_from_their_runs(train, wer, model, demo, tmp_path):
    own = train(codebooks=4, codewords=32, calibration=1).model
    assert own.kind == "semi-continuous" and own.mixtures.weights.shape[1:] == (4, 32)
    assert wer(train.path) == wer(train.path, "--run-lengths") < 0.15
    for tied in (own, model):
        dense, runs = (Recognizer(model=tied, run_lengths=on).scores(demo) for on in (False, True))
        np.testing.assert_allclose(runs, dense, atol=2e-3)
    model.save(tmp_path / "en-us")
    np.testing.assert_array_equal(
        Model.load(tmp_path / "en-us").mixtures.weights, model.mixtures.weights
    )


def test_the_cslu_recogniser(train, wer, write, synthetic):
    with pytest.raises(InputError, match="no broad context has"):
        train(units="cslu")
    model = train(
        units="cslu", questions=str(write("broad", BROAD)), network="cslu", calibration=1
    ).model
    parts = dict(zip(model.hmms.phones.names, np.diff(model.hmms.offsets), strict=False))
    assert (parts["a"], parts["s"]) == (3, 2) and model.hmms.table.shape[2:] == (5, 5)
    shapes = [w.shape for name, w in model.network.weights.items() if name.endswith("weight")]
    assert sorted(shapes) == [(len(model.network.states) + 1, 200), (200, 130)]
    assert wer(train.path) < 0.1

    recognizer, path = (
        Recognizer(synthetic / "words.gram", model),
        synthetic / "voice6/voice6-0.wav",
    )
    result = recognizer.recognize(path)
    assert (
        recognizer.transcribe(path)[0].text == result.text == "sa emi sa emi"
        and not result.rejected
    )
    assert [hit.phrase for hit in recognizer.spot(path, phrases=["emi", "xu"], threshold=0.1)] == [
        "emi"
    ] * 2
    with pytest.raises(InputError, match="adaptation changes Gaussians"):
        recognizer.adapt([path], [result.text])


def test_the_time_delay_network(train, wer):
    assert train(network="tdnn", epochs=1).model.kind == "neural" and wer(train.path) < 0.1


def test_a_users_network_is_imported_only_when_they_name_it(
    train, run, wer, write, synthetic, monkeypatch
):
    code = "from torch.nn import *\nmake = lambda t, f, n: Sequential(Flatten(), Linear(t*f, n))"
    monkeypatch.syspath_prepend(write("my_net.py", code).parent)
    train(network="my_net:make")
    refused = run(
        "decode", "--model", train.path, "--grammar", synthetic / "words.gram", synthetic / "test"
    )
    assert refused.exit_code == 2 and "--network" in refused.stderr
    assert wer(train.path, "--network", "my_net:make") < 0.2
    with pytest.raises(InputError, match="must map"):
        train(network=lambda *_: torch.nn.Flatten())
    with pytest.raises(InputError, match="no network 'absent:f'"):
        train(network="absent:f")


@pytest.mark.parametrize("name", ["digits", "voice-dialling"])
def test_minimisation_changes_no_result_of_an_unpruned_search(model, demo, name):
    recognizer = Recognizer(minimisation.GRAMMARS / f"{name}.gram", model)
    initial, minimised = minimisation.graphs(recognizer).values()
    assert len(minimised.finals) < 0.8 * len(initial.finals)
    speech = recognizer.scores(demo)
    for scores in (speech, np.random.default_rng(0).normal(0, 8, speech.shape).astype("f4")):
        (a, said), (b, also) = (
            minimisation.search(g, 0.125, np.inf, scores) for g in (initial, minimised)
        )
        assert said == also and a == pytest.approx(b, abs=0.02)
