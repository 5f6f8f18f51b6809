"""Pronunciations from recordings of a word."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np

from wfst_asr import _core
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scorer import score_block
from wfst_asr.errors import InputError
from wfst_asr.grammar.linker import link
from wfst_asr.grammar.phrases import phrase_grammar
from wfst_asr.network.network import Network
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features
from wfst_asr.search.search import Request, Search
from wfst_asr.search.states import segments_of
from wfst_asr.speaker.baseforms import Phonotactics

WEIGHTS = (1.0, 0.25, 0.5, 0.75, 1.5, 2.0)  # of the bigram against the acoustics
_LONGEST_SECONDS = 30


@lru_cache(maxsize=1)
def _phonotactics(model: Model) -> Phonotactics:
    return Phonotactics(model)


def pronunciations(
    pipeline: Pipeline,
    recordings: Sequence[Features],
    weights: Sequence[float] = WEIGHTS,
    filtered: bool = True,
) -> list[str]:
    """Every distinct one that some recording gives at some weight."""
    rules, context = _phonotactics(pipeline.model), pipeline.graph.cascade.context
    hmms, table = context.units.hmms, pipeline.engine.hmm_set(context.units)
    no_words = link({"none": phrase_grammar("none", "none", [])}, {})
    states = np.arange(pipeline.model.tied_states)
    found: dict[str, None] = {}
    for features in recordings:
        model = pipeline.voice.model(features.bandwidth)
        searched = features.searched_rows(model.emissions.stride)
        if len(searched) * pipeline.step > _LONGEST_SECONDS:
            raise InputError("a recording is too long to be one word; cut the word out of it")
        scorer = model.open_scorer(pipeline.engine.scoring)
        rows = features.rows(scorer, model.emissions.stride)[searched]
        scores = score_block(scorer.score, rows, states)
        for weight in weights:
            machine = _core.Composition(
                context.fst.machine, rules.machine(hmms.phones, weight).machine
            )
            network = Network(machine, no_words, context.units)
            search = Search(network, table, pipeline.options, Request(), states, (), pipeline.step)
            search.advance(scores, last=True)
            for path in search.paths():
                heard = [hmms.phones.names[n] for n in segments_of(path, network)["phone"]]
                found[_spelt(rules.filtered(heard) if filtered else heard, pipeline.model)] = None
    if not any(found):
        raise InputError("no word can be heard in the recordings; say it alone, and clearly")
    return list(filter(None, found))


def _spelt(heard: Sequence[str], model: Model) -> str:
    """Pauses within a word become one silence."""
    phones = model.hmms.phones
    runs = [" ".join(run) for pause, run in groupby(heard, phones.pauses.__contains__) if not pause]
    return f" {phones.silence} ".join(runs)
