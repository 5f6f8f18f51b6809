"""Random machines, and ways to compare machines."""

import pynini

from wfst_asr.fst.flat import FlatFst


def random_fst(rng, states=6, arcs=14, labels=3, acyclic=False, epsilon=0.3):
    def label():
        return 0 if rng.random() < epsilon else rng.randint(1, labels)

    rows = []
    for _ in range(arcs):
        source = rng.randrange(states - 1 if acyclic else states)
        target = rng.randrange(source + 1 if acyclic else 0, states)
        rows.append((source, label(), label(), rng.uniform(0.1, 3), target))
    finals = {rng.randrange(states): rng.random(), states - 1: rng.random()}
    return FlatFst.from_arcs(rows, finals)


def all_paths(fst):
    """Input labels, output labels and cost of each path of an acyclic machine, sorted."""
    found, paths = [], fst.copy().connect().paths()
    while not paths.done():
        sides = [tuple(filter(None, labels)) for labels in (paths.ilabels(), paths.olabels())]
        found.append((*sides, float(paths.weight())))
        paths.next()
    return sorted(found)


def best_sequences(fst, count):
    """The cheapest distinct output sequences, by OpenFst: (labels, cost), cheapest first."""
    outputs = fst.copy().project("output").rmepsilon()
    best = pynini.shortestpath(outputs, nshortest=count, unique=True, delta=1e-7)
    return sorted(((labels, cost) for _, labels, cost in all_paths(best)), key=lambda pair: pair[1])


def written_out(machine):
    return FlatFst.from_machine(machine, 1_000_000).to_fst()
