"""The search alone, on the same scores: Watson's claims about laziness and n-best."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import Report, race
from wfst_asr.network.cascade import Cascade
from wfst_asr.network.network import Network
from wfst_asr.search.search import Request, Search, hmm_set

_FILES, _ROUNDS = 60, 5


def search(folder: Path, report: Report) -> None:
    grammar = wfst_asr.load_grammar(folder / "coffee" / "coffee.gram")
    recognizer = wfst_asr.Recognizer(grammar)
    model, options = recognizer.model, recognizer.options
    cascade = Cascade(model.hmms, model.pronouncer(), options.lexicon_costs)
    lazy = cascade.network({"coffee": grammar})
    units, states = (
        hmm_set(cascade.context.units, options),
        np.union1d(lazy.tied_states(), model.hmms.tied_states_of(model.hmms.plain)),
    )
    items = corpora.coffee(folder)[:_FILES]
    scores = [recognizer.scores(item.path).take(states, axis=1) for item in items]

    def system(network: Network, nbest: int) -> Callable[[np.ndarray], list[np.ndarray]]:
        def run(matrix: np.ndarray) -> list[np.ndarray]:
            search = Search(network, units, options, Request(nbest), states)
            search.advance(matrix, last=True)
            return [path.steps["output"] for path in search.paths()]

        return run

    systems = {
        "precomposed, 1 best": system(lazy.precomposed(), 1),
        "lazy, 1 best": system(lazy, 1),
        "lazy, 10 best": system(lazy, 10),
        "lazy, 100 best": system(lazy, 100),
    }
    race(systems, scores)  # warms the cache
    outputs, seconds = race(systems, scores * _ROUNDS)
    audio = _ROUNDS * sum(map(len, scores)) * model.front_end.frame_step
    rows = []
    for name, found in outputs.items():
        words = [
            [
                tuple(label for label in path if label and label not in lazy.words.markers)
                for path in paths
            ]
            for paths in found
        ]
        duplicates = sum(len(paths) - len(set(paths)) for paths in words)
        ratio = seconds[name] / seconds["lazy, 1 best"]
        mean = np.mean([len(paths) for paths in found])
        rows.append(
            [name, f"{1000 * seconds[name] / audio:.2f}", f"{ratio:.2f}", f"{mean:.1f}", duplicates]
        )
    header = ["search", "CPU ms per audio s", "against lazy 1 best", "hypotheses", "duplicates"]
    report.table(f"Search alone ({_FILES} coffee orders)", header, rows)
