"""The cheapest paths of a stored machine."""

import heapq
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from wfst_asr.fst.flat import FlatFst

Path = tuple[list[int], float]  # the labels that it writes, and its cost


def cheapest_paths(flat: FlatFst, most: int) -> list[Path]:
    """Returns up to `most` paths, the cheapest first. OpenFst finds them, if it is installed."""
    try:
        import pynini
    except ModuleNotFoundError:
        return list(islice(paths_by_cost(flat), most))

    best = pynini.shortestpath(flat.to_fst(), nshortest=most)
    found, paths = [], best.paths()
    while best.num_states() and not paths.done():
        found.append(([label for label in paths.olabels() if label], float(paths.weight())))
        paths.next()
    return sorted(found, key=lambda path: path[1])


def paths_by_cost(flat: FlatFst) -> Iterator[Path]:
    """Yields all paths by A*, guided by each state's exact cost to the end (Bellman and Ford).

    No cycle may have a negative cost.
    """
    rest, sources, arcs = flat.finals.astype(float), flat.sources, flat.arcs
    for _ in range(len(rest)):
        before = rest.copy()
        np.minimum.at(rest, sources, before[arcs["next"]] + arcs["weight"])
        if (rest == before).all():
            break
    if flat.start < 0 or rest[flat.start] == np.inf:
        return
    # Of equal paths the oldest is first, so that a free cycle cannot hold the search.
    ages = count()
    heap: list[tuple[float, int, float, int, tuple[int, ...]]] = [(0, 0, 0, flat.start, ())]
    while heap:
        _, _, cost, state, written = heapq.heappop(heap)
        if state < 0:
            yield list(written), cost
            continue
        ways = [(0, 0, float(flat.finals[state]), -1), *flat.arcs_of(state).tolist()]
        for _, output, weight, target in ways:
            if (total := cost + weight + (rest[target] if target >= 0 else 0)) < np.inf:
                more = (*written, output) if output else written
                heapq.heappush(heap, (total, next(ages), cost + weight, target, more))
