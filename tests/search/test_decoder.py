import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pytest
import reference_decoder
from machines import best_sequences, random_fst

from wfst_asr import Duration, _core
from wfst_asr.fst.flat import STEP, FlatFst
from wfst_asr.search.search import Request, Search

TIED = 5


def random_hmms(rng, count=3):
    def state():
        skip = rng.random() if rng.random() < 0.3 else math.inf
        return rng.randrange(TIED), [rng.random(), rng.random(), skip]

    return [[state() for _ in range(rng.randint(1, 3))] for _ in range(count)]


def random_scores(seed, frames):
    return np.random.default_rng(seed).normal(-3, 2, (frames, TIED)).astype(np.float32)


def search(machine, hmms, scores, roles=(), insertion=None, durations=None, **options):
    states = [state for hmm in hmms for state in hmm]
    hmm_set = _core.HmmSet(
        np.array([(sum(map(len, hmms[:n])), len(hmm), n, -1, 1) for n, hmm in enumerate(hmms)]),
        np.array([tied for tied, _ in states]),
        np.array([costs for _, costs in states], np.float32),
        insertion or [0] * len(hmms),
        durations or [[]] * len(hmms),
    )
    defaults = {"beam": math.inf, "max_active": 10**9, "acoustic_scale": 1, "nbest": 1}
    defaults |= {"lattice_beam": 0, "cache_bytes": 10**9}
    decoder = _core.Decoder.create(
        machine, hmm_set, np.array(roles, np.uint8), **defaults | options
    )
    for block in np.array_split(scores, 3):
        decoder.advance(block, np.arange(scores.shape[1]))
    return decoder


def sequences(decoder, keep=bool):
    return [
        (tuple(filter(keep, np.frombuffer(steps, STEP)["output"].tolist())), cost)
        for cost, complete, steps in decoder.best()
        if complete
    ]


def trellis(network, hmms, scores):
    """Scores o H o network, by OpenFst."""
    frames = [(t, 1, s + 1, -row[s], t + 1) for t, row in enumerate(scores) for s in range(TIED)]
    h, first = [], 1
    for label, hmm in enumerate(hmms, 1):
        h.append((0, hmm[0][0] + 1, label, 0, first))
        for at, (_, costs) in enumerate(hmm):
            for to, cost in enumerate(costs, at):
                if to <= len(hmm) and cost < math.inf:
                    tied, target = (hmm[to][0] + 1, first + to) if to < len(hmm) else (0, 0)
                    h.append((first + at, tied, 0, cost, target))
        first += len(hmm)
    acoustic = FlatFst.from_arcs(frames, {len(scores): 0}).to_fst()
    return acoustic @ FlatFst.from_arcs(h, {0: 0}).to_fst() @ network


def assert_same(found, expected, tolerance=2e-3):
    assert [cost for _, cost in found] == pytest.approx([c for _, c in expected], abs=tolerance)
    costs = dict(expected)
    assert len(dict(found)) == len(found)
    for labels, cost in found:  # only a tie for the last place may be broken either way
        assert costs.get(labels, expected[-1][1]) == pytest.approx(cost, abs=tolerance)


@pytest.mark.parametrize("n", [1, 2, 7])
def test_n_best_equals_openfst_and_the_python_decoder(n):
    total = 0
    for seed in range(80):
        rng = random.Random(seed)
        network, hmms, scores = random_fst(rng), random_hmms(rng), random_scores(seed, 7)
        found = sequences(search(network.machine, hmms, scores, nbest=n))
        assert_same(found, best_sequences(trellis(network.to_fst(), hmms, scores), n))
        assert_same(found, reference_decoder.decode(network.machine, hmms, scores, n))
        total += len(found)
    assert total > 50 * n


def test_only_significant_labels_tell_paths_apart():
    for seed in range(40):
        rng = random.Random(seed)
        network, hmms, scores = random_fst(rng), random_hmms(rng), random_scores(seed, 7)
        decoder = search(network.machine, hmms, scores, roles=[0, 0, 1, 1], nbest=4)
        expected = reference_decoder.decode(network.machine, hmms, scores, 4, lambda x: x > 1)
        assert_same(sequences(decoder, lambda label: label > 1), expected)


@pytest.mark.parametrize("joined_in_search", [False, True])
@pytest.mark.parametrize("cache_bytes", [0, 10**9])
def test_lazy_networks_equal_precomposed_ones(cache_bytes, joined_in_search):
    total = 0
    for seed in range(60):
        rng = random.Random(seed)
        c, lexicon, g = (random_fst(rng, states=4, arcs=12, labels=2) for _ in range(3))
        hmms, scores = random_hmms(rng), random_scores(seed, 10)
        if joined_in_search:
            c = FlatFst.from_fst(c.to_fst().arcsort("olabel"))
        inner = _core.LookAheadComposition(_core.Forest(lexicon.machine), g.machine)
        lazy = _core.Composition(c.machine, inner)
        whole = FlatFst.from_fst((c.to_fst() @ lexicon.to_fst() @ g.to_fst()).arcsort())
        expected = sequences(search(whole.machine, hmms, scores, nbest=3))
        for _ in range(2):  # the second finds the first one's cache
            decoder = search(lazy, hmms, scores, nbest=3, cache_bytes=cache_bytes)
            assert_same(sequences(decoder), expected)
        total += len(expected)
    assert total > 60


def test_the_cache_is_kept_between_utterances_and_within_its_budget():
    rng = random.Random(3)
    parts = [random_fst(rng, states=100, arcs=500, epsilon=0.02) for _ in range(2)]
    hmms, scores = random_hmms(rng), random_scores(0, 100)
    roomy, tight = (_core.Composition(*(part.machine for part in parts)) for _ in range(2))
    expected = sequences(search(roomy, hmms, scores, beam=6))
    expansions = roomy.expansions
    assert sequences(search(roomy, hmms, scores, beam=6)) == expected
    assert roomy.expansions == expansions
    budget = roomy.cache_bytes // 4
    assert_same(sequences(search(tight, hmms, scores, beam=6, cache_bytes=budget)), expected)
    assert tight.cache_bytes <= budget


def test_dead_history_is_collected_without_harm():
    rng = random.Random(6)
    network, hmms = random_fst(rng, states=3, arcs=12, epsilon=0.1), random_hmms(rng)
    scores = random_scores(1, 1500)  # several collections at this n
    found = sequences(search(network.machine, hmms, scores, nbest=20))
    expected = reference_decoder.decode(network.machine, hmms, scores.astype(float), 3)
    assert len(found) == 20
    assert_same(found[:3], expected, tolerance=0.01)


LOOP = FlatFst.from_arcs([(0, 1, 1, 0, 0), (0, 2, 2, 0, 0)], {0: 0})
ONE_STATE = [[(0, [0, 0.01, math.inf])], [(1, [0, 0.01, math.inf])]]


def lengths(decoder):
    steps = np.frombuffer(decoder.best()[0][2], STEP)
    exits = steps[steps["unit"] > 0]
    return list(zip(exits["unit"].tolist(), np.diff([0, *exits["frame"]]).tolist(), strict=True))


def runs(*tied):
    return np.where(np.eye(2)[list(tied)] > 0, 0, -1).astype(np.float32)


def test_insertion_penalty():
    scores = runs(0, 0, 0, 1, 0, 0)
    assert lengths(search(LOOP.machine, ONE_STATE, scores)) == [(1, 3), (2, 1), (1, 2)]
    assert lengths(search(LOOP.machine, ONE_STATE, scores, insertion=[0, 2])) == [(1, 6)]


@pytest.mark.parametrize("n", [1, 3])
def test_duration_limits_and_penalty(n):
    def decode(scores, **limits):
        durations = [Duration(**limits).costs(), []]
        return search(LOOP.machine, ONE_STATE, scores, durations=durations, nbest=n)

    assert lengths(decode(runs(1, 1, 0, 1, 1), shortest=3)) == [(2, 5)]
    for unit, frames in lengths(decode(runs(*[0] * 9), longest=3)):
        assert unit == 2 or frames <= 3
    soft = decode(runs(*[0] * 9), longest=3, penalty=0.001)
    assert lengths(soft) == [(1, 9)]
    assert soft.best()[0][0] == pytest.approx(0.01 + 6 * 0.001, abs=1e-5)


def test_beam_and_cap_limit_the_active_hmms():
    rng = random.Random(0)
    network, hmms = random_fst(rng, states=80, arcs=700, epsilon=0), random_hmms(rng)

    def active(**options):
        decoder = search(network.machine, hmms, random_scores(0, 40), **options)
        assert sequences(decoder) or options
        return np.frombuffer(decoder.activity(), np.int32).mean()

    assert active(beam=2) < active() / 2
    assert active(max_active=5) < active() / 4


def test_a_search_that_reaches_no_final_state_says_so():
    chain = FlatFst.from_arcs([(a, 1, 1, 0, b) for a, b in itertools.pairwise(range(6))], {5: 0})
    assert [complete for _, complete, _ in search(chain.machine, ONE_STATE, runs(0, 0)).best()] == [
        False
    ]


def test_bad_networks_and_scores_are_errors():
    cycle = FlatFst.from_arcs([(0, 0, 0, -1, 1), (1, 0, 0, 0, 0)], {0: 0})
    with pytest.raises(ValueError, match="negative"):
        search(cycle.machine, ONE_STATE, runs(0))
    with pytest.raises(ValueError, match="no HMM"):
        search(FlatFst.from_arcs([(0, 9, 0, 0, 0)], {0: 0}).machine, ONE_STATE, runs(0))
    with pytest.raises(ValueError, match="NaN"):
        search(LOOP.machine, ONE_STATE, runs(0) * np.nan)


def searched(recognizer, blocks, **options):
    pipeline, states = recognizer.pipeline, np.arange(recognizer.model.tied_states)
    network, options = pipeline.graph.network(), replace(pipeline.options, **options)
    search = Search(network, pipeline.engine.hmm_set(network.units), options, Request(), states)
    for block in blocks:
        search.advance(block, block is blocks[-1])
    return search.paths()[0], search.activity()


def test_the_look_ahead_does_not_depend_on_how_scores_are_cut(recognizer, demo):
    scores = recognizer.scores(demo)
    whole, activity = searched(recognizer, [scores])
    path, in_pieces = searched(recognizer, np.split(scores, [0, 1, 3, 9, 10, 23, 100, len(scores)]))
    assert len(activity) == len(scores)
    np.testing.assert_array_equal(in_pieces, activity)
    assert path.cost == whole.cost


def test_the_look_ahead_keeps_the_best_path_with_far_fewer_hmms(recognizer, demo):
    scores = [recognizer.scores(demo)]
    (path, few), (exact, many) = (searched(recognizer, scores, look_ahead=w) for w in (1.5, 0))
    assert path.cost == pytest.approx(exact.cost, abs=0.01)
    assert few.mean() < many.mean() / 2


def test_the_phone_loop_costs_what_the_decoder_finds():
    for seed in range(30):
        rng, scores = random.Random(seed), random_scores(seed, 12)
        hmms, bigram = random_hmms(rng), np.random.default_rng(seed).random((3, 3), np.float32)
        states = [state for hmm in hmms for state in hmm]
        units = np.array(
            [(sum(map(len, hmms[:n])), len(hmm), n, -1, 2 * (n == 0)) for n, hmm in enumerate(hmms)]
        )
        tied, costs = (np.array(column) for column in zip(*states, strict=True))
        plain = _core.HmmSet(units, tied, costs, [0] * 3, [[]] * 3, units)
        loop = _core.LoopSearch(_core.PhoneLoop(plain, bigram.ravel(), 0, 0.5), np.arange(TIED), 99)
        for block in np.array_split(scores, 3):
            loop.advance(block)
        totals = np.frombuffer(loop.totals(99)).reshape(-1, 2)
        arcs = [(a, b + 1, 0, bigram[a, b], b) for a in range(3) for b in range(3)]
        endless = FlatFst.from_arcs([*arcs, (3, 1, 0, 0, 3)], {3: 0})  # gives its best token
        cost = search(endless.machine, hmms, scores, acoustic_scale=0.5).best()[0][0]
        pause = scores[:, [tied for tied, _ in hmms[0]]].max(axis=1).sum()
        assert totals[-1] == pytest.approx([-cost / 0.5, pause], abs=1e-3)
