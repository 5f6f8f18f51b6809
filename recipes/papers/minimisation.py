"""python -m recipes.minimisation --out DIR"""

import logging
from functools import partial
from pathlib import Path

import numpy as np
import pynini

import wfst_asr
from recipes.common import corpora, plots
from recipes.common.harness import Report, corpora_folder, fewer, quietly, race, recipe
from wfst_asr import _core
from wfst_asr.fst.flat import STEP, FlatFst

GRAMMARS = Path(__file__).parents[2] / "grammars"


def search(
    graph: FlatFst, scale: float, beam: float, scores: np.ndarray
) -> tuple[float, list[int]]:
    """The best cost and outputs of an HCLG. Each arc is an HMM that lasts one frame."""
    states = np.arange(scores.shape[1], dtype=np.int32)
    units = np.stack(np.broadcast_arrays(states, 1, 0, -1, 0), axis=1)
    hmms = _core.HmmSet(units, states, np.tile([np.inf, 0, np.inf], (len(states), 1)), [0], [[]])
    decoder = _core.Decoder.create(
        graph.machine, hmms, np.zeros(0, np.uint8), beam, 10**9, scale, 1, 0, 0
    )
    decoder.advance(scores, states)
    cost, _, steps = decoder.best()[0]
    return cost, [label for label in np.frombuffer(steps, STEP)["output"].tolist() if label]


def graphs(recognizer: wfst_asr.Recognizer) -> dict[str, FlatFst]:
    with quietly():
        made = {
            name: recognizer.machines("HCLG", minimise=name == "minimised")["HCLG"]
            for name in ("initial", "minimised")
        }
    return {name: FlatFst.from_fst(pynini.arcsort(fst)) for name, fst in made.items()}


@recipe
def main(corpus: Path | None, out: Path) -> None:
    """The HMM graphs of the sample grammars, before and after minimisation.

    They are timed on spoken digits, which most of them do not expect, so the beam stays full.
    """
    folder, model, rows, sizes = corpora_folder(corpus, "fsdd"), wfst_asr.Model.load(), [], {}
    items = [
        item for speaker in corpora.FSDD_SPEAKERS for item in corpora.fsdd(folder, speaker, [0])
    ]
    with quietly(logging.ERROR):
        digits = list(map(wfst_asr.Recognizer(model=model).scores, (item.path for item in items)))
    strings = [np.concatenate(digits[at : at + 10]) for at in range(0, len(digits), 10)] * 5
    for path in sorted(GRAMMARS.glob("*.gram")):
        recognizer = wfst_asr.Recognizer(path, model)
        made, options = graphs(recognizer), recognizer.options
        _, seconds = race(
            {
                k: partial(search, g, options.acoustic_scale, 2 * options.beam)
                for k, g in made.items()
            },
            strings,
        )
        before, after = (len(graph.finals) for graph in made.values())
        audio = sum(map(len, strings)) * model.front_end.frame_step
        rows.append(
            [
                path.stem,
                before,
                after,
                fewer(before, after),
                *(f"{s / audio:.4f}" for s in seconds.values()),
            ]
        )
        sizes[path.stem] = {"minimised": after / before}
    header = ["grammar", "initial states", "minimised", "fewer", "CPU, initial", "CPU, minimised"]
    Report(out).table("Minimisation (IBM: 38% to 75% fewer states)", header, rows)
    plots.error_rates(sizes, out / "minimisation.png", "states that remain (%)")


if __name__ == "__main__":
    main()
