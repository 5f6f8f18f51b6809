import random

import numpy as np
import pynini
import pytest
from machines import all_paths, random_fst, written_out

from wfst_asr import InputError, _core, compose
from wfst_asr.fst.flat import FlatFst, labelled, make_arcs, symbol_table


def plain(left, right):
    return _core.Composition(left.machine, right.machine)


def output_sorted(left, right):
    return plain(FlatFst.from_fst(left.to_fst().arcsort("olabel")), right)


def look_ahead(left, right):
    return _core.LookAheadComposition(_core.Forest(left.machine), right.machine)


def assert_same_paths(ours, theirs):
    ours, theirs = all_paths(ours), all_paths(theirs)
    assert [path[:2] for path in ours] == [path[:2] for path in theirs]
    assert [path[2] for path in ours] == pytest.approx([path[2] for path in theirs], abs=1e-3)
    return len(ours)


@pytest.mark.parametrize("compose", [plain, output_sorted, look_ahead])
def test_same_paths_as_openfst_and_each_only_once(compose):
    paths = 0
    for seed in range(300):
        rng = random.Random(seed)
        left = random_fst(rng, states=rng.randint(3, 12), acyclic=True, epsilon=0.4)
        right = random_fst(rng, acyclic=True)
        expected = pynini.compose(left.to_fst(), right.to_fst())
        paths += assert_same_paths(written_out(compose(left, right)), expected)
    assert paths > 1000


@pytest.mark.parametrize("compose", [plain, output_sorted, look_ahead])
def test_cyclic_machines_give_openfst_s_costs(compose):
    def cost(fst, inputs, outputs):
        ends = [pynini.accep("".join(f"[{label}]" for label in side)) for side in (inputs, outputs)]
        best = all_paths(pynini.shortestpath(ends[0] @ fst @ ends[1]))
        return best[0][2] if best else np.inf

    accepted = 0
    for seed in range(150):
        rng = random.Random(seed)
        left, right = (random_fst(rng, states=4, arcs=9, labels=2) for _ in range(2))
        ours, theirs = written_out(compose(left, right)), left.to_fst() @ right.to_fst()
        for _ in range(15):
            pair = [rng.choices([1, 2], k=rng.randint(0, 3)) for _ in range(2)]
            assert cost(ours, *pair) == pytest.approx(cost(theirs, *pair), abs=1e-3)
            accepted += cost(theirs, *pair) < np.inf
    assert accepted > 100


def test_lazy_operands_on_either_side():
    for seed in range(100):
        rng = random.Random(seed)
        a, b, c = (random_fst(rng, labels=2, acyclic=True, arcs=10) for _ in range(3))
        expected = a.to_fst() @ b.to_fst() @ c.to_fst()
        assert_same_paths(written_out(_core.Composition(plain(a, b), c.machine)), expected)
        assert_same_paths(written_out(_core.Composition(a.machine, plain(b, c))), expected)


def test_look_ahead_enters_no_dead_branch_and_pays_early():
    # Words 7 = 1 2 3, 8 = 1 2 4, 9 = 5 6. The grammar has 7 and 8.
    arcs = [(0, 1, 0, 0, 1), (1, 2, 0, 0, 2), (2, 3, 7, 0, 0), (2, 4, 8, 0, 0)]
    tree = FlatFst.from_arcs([*arcs, (0, 5, 0, 0, 3), (3, 6, 9, 0, 0)], {0: 0})
    grammar = FlatFst.from_arcs([(0, 7, 7, 2.0, 1), (0, 8, 8, 5.0, 1)], {1: 0})
    machine = look_ahead(tree, grammar)
    assert [arc[:3] for arc in machine.arcs(machine.start())] == [(1, 0, 2.0)]
    fst = written_out(machine)
    assert fst.num_states() == fst.copy().connect().num_states()


def test_states_are_made_on_demand_and_once():
    machine = plain(*(random_fst(random.Random(seed), arcs=30) for seed in (1, 2)))
    assert machine.expansions == 0
    assert machine.arcs(machine.start()) == machine.arcs(machine.start())
    assert machine.expansions == 1


@pytest.mark.parametrize(
    "arc", [(1, 1, 0, 2), (-1, 1, 0, 1), (1, 1, np.nan, 1), (1, 1, -np.inf, 1)]
)
def test_the_core_refuses_impossible_arcs(arc):
    flat = FlatFst(0, np.zeros(2, np.float32), np.array([0, 1, 1]), make_arcs(*np.array([arc]).T))
    with pytest.raises(ValueError, match=r"arc|label"):
        _ = flat.machine


def test_an_unsorted_right_operand_is_refused():
    arcs = make_arcs(np.array([2, 1]), 1, 0, 0)
    unsorted = FlatFst(0, np.zeros(1, np.float32), np.array([0, 2]), arcs)
    with pytest.raises(ValueError, match="sorted"):
        plain(unsorted, unsorted)


class InPython:
    symbols = ("<eps>", "a", "b", "c")

    def __init__(self, flat):
        self.start, self.final_weight = flat.machine.start, flat.machine.final_weight
        self.arcs = flat.machine.arcs


@pytest.mark.parametrize("seed", range(60))
def test_compose_has_the_paths_of_pynini_s(seed):
    rng = random.Random(seed)
    flats = [random_fst(rng, acyclic=True, labels=2) for _ in range(3)]
    a, b, c = (flat.to_fst() for flat in flats)
    operands = [(a, b, c), (compose(a, b), c), (a, compose(InPython(flats[1]), c))][seed % 3]
    lazy = compose(*operands)
    assert lazy.expanded == 0
    found, expected = all_paths(lazy.to_fst()), all_paths(a @ b @ c)
    assert [path[:2] for path in found] == [path[:2] for path in expected]
    assert [path[2] for path in found] == pytest.approx([path[2] for path in expected], abs=1e-3)


def test_compose_refuses_tables_that_do_not_match():
    one, other = (symbol_table(["<eps>", *names], "") for names in ("ab", "ba"))
    fst = FlatFst.from_arcs([(0, 1, 1, 0.0, 1)], {1: 0.0}).to_fst()
    with pytest.raises(InputError, match="label 1 is 'a' among the outputs of machine 1, and 'b'"):
        compose(labelled(fst.copy(), one, one), labelled(fst.copy(), other, other))
