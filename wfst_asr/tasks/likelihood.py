"""The likelihood of scores under a grammar or a text, summed over all paths, with gradients."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from wfst_asr.acoustic.scorer import unpadded
from wfst_asr.errors import InputError, Place
from wfst_asr.fst.flat import EPSILON, FlatFst
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.markers import check_word
from wfst_asr.grammar.punctuation import bare_words
from wfst_asr.network.frames import frame_machine
from wfst_asr.network.graph import Graph
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.search.forward_backward import log_total
from wfst_asr.util.extras import installed

with installed():
    import torch

_machines: WeakKeyDictionary[Graph, FlatFst] = WeakKeyDictionary()


def log_likelihood(
    pipeline: Pipeline, scores: Any, text: str | Sequence[str] | None, lengths: Any
) -> torch.Tensor:
    """Returns one number for a matrix of scores, and one for each utterance of a batch."""
    if not isinstance(scores, torch.Tensor):
        scores = torch.from_numpy(np.array(scores, float))
    columns, is_ctc = pipeline.model.tied_states, pipeline.model.kind == "ctc"
    if scores.ndim not in (2, 3) or scores.shape[-1] != columns or not scores.is_floating_point():
        raise InputError(
            f"the scores have the shape {tuple(scores.shape)}; give floats as [rows, {columns}], "
            f"or as [utterances, rows, {columns}]"
        )
    each = unpadded(scores, lengths)
    texts = [text] * len(each) if text is None or isinstance(text, str) else list(text)
    if len(texts) != len(each) or not all(isinstance(one, str | None) for one in texts):
        raise InputError(f"there are {len(each)} utterances; give one text, or a string for each")
    if not all((one < torch.inf).all() for one in each):
        raise InputError("a score is NaN or infinite; check the network that made it")
    graphs = {one: _graph(pipeline.graph, one) for one in set(texts)}
    for graph in graphs.values():
        if graph not in _machines:
            _machines[graph] = frame_machine(graph, is_ctc)
    totals = [log_total(_machines[graphs[t]], one) for t, one in zip(texts, each, strict=True)]
    if scores.ndim == 2:
        return totals[0]
    return torch.stack(totals) if totals else scores.sum(dim=(1, 2))


def _graph(graph: Graph, text: str | None) -> Graph:
    if text is None:
        return graph
    if graph.stages and graph.stages.whole:
        raise InputError(
            f"{graph.stages.whole.source} has its grammar built in, so it takes no text; for the "
            "likelihood of a text, give its stages H, C and L as machines"
        )
    labels = {EPSILON: 0}
    for word in (words := bare_words(text)):
        check_word(word, Place("text"))
        labels.setdefault(word, len(labels))
    arcs = [(n, labels[word], labels[word], 0.0, n + 1) for n, word in enumerate(words)]
    line = Grammar("text", "text", list(labels), {MAIN: FlatFst.from_arcs(arcs, {len(arcs): 0})})
    return Graph(graph.cascade, stages=graph.stages).with_grammar(line, "text")
