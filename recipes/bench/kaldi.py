"""The search alone, beside Kaldi's FasterDecoder on our HCLG and the same scores."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import wfst_asr
from recipes.common import corpora, plots
from recipes.common.harness import Report, percent, quietly, race
from wfst_asr.pipeline.recording import analyse
from wfst_asr.search.options import SearchOptions
from wfst_asr.search.search import Request, Search

_BEAMS = (6, 8, 10, 12, 14, 17)
# It links another OpenFst than pynini's, so it has a process of its own. A line is a request.
_PEER = """
import json, sys, time
import kaldi_decoder, kaldifst, numpy
graph = kaldifst.StdVectorFst.read(sys.argv[1])
for line in sys.stdin:
    beam, path = json.loads(line)
    scores = kaldi_decoder.DecodableCtc(numpy.load(path))
    decoder = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(beam=beam))
    start = time.process_time()
    decoder.decode(scores)
    best = decoder.get_best_path()[1]
    spent = time.process_time() - start
    print(json.dumps([spent, kaldifst.get_linear_symbol_sequence(best)[2]]), flush=True)
"""


def kaldi(folder: Path, report: Report) -> None:
    """Both get the frames that are not silence, and the columns that the grammar can use."""
    recognizer = wfst_asr.Recognizer(folder / "coffee" / "coffee.gram")
    pipeline, (grammar,) = recognizer.pipeline, recognizer.grammars.values()
    states = np.union1d(pipeline.graph.tied_states(), pipeline.engine.loop.states)
    with quietly():
        graph = recognizer.machines("HCLG")["HCLG"]
    symbols, network = graph.output_symbols(), pipeline.graph.network()
    hmms = pipeline.engine.hmm_set(network.units)
    graph.set_input_symbols(None).relabel_pairs([(s + 1, n + 1) for n, s in enumerate(states)])
    graph.write(str(graph_path := report.out / "HCLG.fst"))
    command, path = [sys.executable, "-c", _PEER, str(graph_path)], report.out / "scores.npy"

    def is_right(words: list[str], item: corpora.Item) -> bool:
        parse = grammar.parse(" ".join(word for word in words if word[0] != "{"))
        return parse is not None and parse.slots == item.truth

    def ours(task: tuple[float, np.ndarray]) -> list[int]:
        search = Search(network, hmms, SearchOptions(beam=task[0]), Request(), states)
        search.advance(task[1], last=True)
        return [
            label for found in search.paths() for label in found.steps["output"].tolist() if label
        ]

    rows, audio = [], 0.0  # for each file and beam: Kaldi's seconds and success, and ours
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        assert peer.stdin and peer.stdout
        for item in corpora.coffee(folder):
            features, scorer = (
                analyse(pipeline, item.path),
                pipeline.model.open_scorer(pipeline.engine.scoring),
            )
            searched = scorer.feed(features.frames, last=True)[features.searched_rows(1)]
            scores = scorer.score(searched, states).numpy()
            np.save(path, scores * recognizer.options.acoustic_scale)
            audio += len(features.frames) * features.step
            ours((_BEAMS[-1], scores))  # warms the cache
            for beam in _BEAMS:
                print(json.dumps([beam, str(path)]), file=peer.stdin, flush=True)
                spent, labels = json.loads(peer.stdout.readline())
                found, seconds = race({"": ours}, [(beam, scores)])
                words = [network.words.symbols[label] for label in found[""][0]]
                rows.append(
                    [
                        spent,
                        is_right(list(map(symbols.find, labels)), item),
                        seconds[""],
                        is_right(words, item),
                    ]
                )
    table = np.array(rows).reshape(-1, len(_BEAMS), 2, 2).transpose(1, 2, 3, 0)
    report.table(
        "Search alone, in CPU ms for a second of audio",
        ["beam", "Kaldi, right", "Kaldi, CPU", "ours, right", "ours, CPU"],
        [
            [
                beam,
                *(x for s, right in row for x in (percent(right), f"{1000 * s.sum() / audio:.3f}")),
            ]
            for beam, row in zip(_BEAMS, table, strict=True)
        ],
    )
    curves = {
        name: [(spent.sum() / audio, 100 - 100 * right.mean()) for spent, right in table[:, n]]
        for n, name in enumerate(("Kaldi's FasterDecoder", "wfst-asr"))
    }
    plots.curves(
        curves, "CPU seconds for a second of audio", "wrong orders (%)", report.out / "search.png"
    )
