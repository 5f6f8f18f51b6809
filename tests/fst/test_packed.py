"""Packed machines and prefix trees, against the plain forms."""

import random

import numpy as np
import pytest

from wfst_asr import _core
from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.packed import PackedFst, packed
from wfst_asr.fst.prefix_tree import Sequences


def random_fst(rng, states, labels):
    arcs = []
    for _ in range(60):
        output, weight = rng.randrange(labels), rng.choice([0, np.inf, rng.uniform(-5, 30)])
        read = rng.choice([output, output, 0, rng.randrange(30)])
        arcs.append((rng.randrange(8), read, output, weight, rng.randrange(states)))
    return FlatFst.from_arcs(arcs, {states - 1: 0.25})


@pytest.mark.parametrize(("states", "labels"), [(8, 1), (8, 5), (1 << 16, 1 << 19)])
def test_a_packed_machine_has_the_same_arcs(states, labels):
    flat = random_fst(random.Random(labels), states, labels)
    small = packed(flat)
    assert isinstance(small, PackedFst)
    for field in ("input", "output", "next"):
        assert np.array_equal(small.arcs[field], flat.arcs[field])
    assert small.arcs["weight"] == pytest.approx(flat.arcs["weight"], rel=1 / 16_000)
    machine = small.machine
    assert [arc for state in range(8) for arc in machine.arcs(state)] == small.arcs.tolist()
    assert machine.arcs(3) == small.arcs_of(3).tolist()
    assert (machine.start(), machine.final_weight(states - 1)) == (0, 0.25)


def test_a_machine_that_leaves_too_few_bits_stays_flat():
    flat = random_fst(random.Random(0), 1 << 16, 1 << 30)
    assert packed(flat) is flat


@pytest.mark.parametrize(
    ("offsets", "arc"), [([0, 2], 0), ([1, 0], 0), ([0, 1], 1), ([0, 1], 0x7FC << 52)]
)
def test_the_core_refuses_impossible_arcs(offsets, arc):
    arrays = np.zeros(1, np.float32), np.array(offsets, np.uint32), np.array([arc], np.uint64)
    with pytest.raises(ValueError, match=r"state|NaN"):
        _core.PackedMachine(0, *arrays, (4, 4, 4)).arcs(0)


def test_a_prefix_tree_has_each_beginning_once():
    rng, sequences = random.Random(0), Sequences()
    written = [tuple(rng.choices([-1, 1, 2], k=rng.randrange(5))) for _ in range(50)]
    for labels in written:
        sequences.append(list(labels))
    nodes, ends = sequences.tree()
    spelt = [()]
    for parent, label, _ in nodes[1:].tolist():
        spelt.append((*spelt[parent], label))
    assert sorted(spelt) == sorted({own[:n] for own in written for n in range(5)})
    assert [spelt[end] for end in ends] == written == list(map(tuple, sequences))
    assert nodes["below"].tolist() == [sum(w[: len(s)] == s for w in set(written)) for s in spelt]
