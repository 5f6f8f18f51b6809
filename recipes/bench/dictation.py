"""Dictation with the 72,000-word trigram, beside PocketSphinx."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

import wfst_asr
from recipes.bench.peer import PEER, Peer, speeds, text_of
from recipes.common import corpora
from recipes.common.harness import MODELS, Report, race
from wfst_asr import _core
from wfst_asr.network.cascade import Cascade
from wfst_asr.search.search import Request, Search, hmm_set


def dictation(folder: Path, report: Report) -> None:
    items = corpora.librispeech(folder)
    ours = {model: wfst_asr.Recognizer(lm="en-us", model=model) for model in MODELS}
    ours["en-us"].recognize(np.zeros(1000), 16000)  # loads torch
    systems: dict[str, Callable[[Path], str]] = {
        PEER: Peer().recognize,
        f"{PEER}, one pass": Peer(None, 1e-48, None, fwdflat=False, bestpath=False).recognize,
        **{model: partial(text_of, recognizer) for model, recognizer in ours.items()},
    }
    texts, seconds = race(systems, [item.path for item in items])
    audio = sum(soundfile.info(item.path).duration for item in items)
    everyone = {str(item.path): item.truth for item in items}
    others = {str(item.path): item.truth for item in corpora.librispeech_halves(folder)[1]}
    rows = []
    for name, speed in speeds(seconds, audio).items():
        found = dict(zip(everyone, texts[name], strict=True))
        rates = [f"{wfst_asr.error_rate(part, found).wer:.1%}" for part in (everyone, others)]
        rows.append([name, *rates, *speed])
    header = ["system", "WER", "held-out speakers", "CPU s per audio s", "less CPU"]
    report.table(f"Dictation ({len(items)} files)", header, rows)


def expansion(folder: Path, report: Report) -> None:
    """The states of L o G that one utterance expands from a cold start, against all of them.

    The search joins C to those as it goes, and expands no state of the whole network.
    """
    recognizer, grammars = wfst_asr.Recognizer(), {"lm": wfst_asr.load_grammar("en-us")}
    model, options = recognizer.model, recognizer.options
    cascade = Cascade(model.hmms, model.pronouncer(), options.lexicon_costs)
    units, counts = hmm_set(cascade.context.units, options), []
    for item in corpora.librispeech(folder)[::4]:
        network = cascade.network(grammars)
        search = Search(network, units, options, Request(), np.arange(model.tied_states))
        search.advance(recognizer.scores(item.path), last=True)
        assert isinstance(network.words.machine, _core.LazyMachine)
        counts.append(network.words.machine.expansions)
    whole = cascade.network(grammars).words.machine.write_out(2**31 - 1)
    assert whole is not None
    size = len(whole[0]) // 4
    rows = [
        [name, f"{count:,.0f}", f"{count / size:.2%}"]
        for name, count in (("mean", np.mean(counts)), ("most", max(counts)))
    ]
    title = f"States expanded by one utterance, of {size:,} ({len(counts)} files)"
    report.table(title, ["utterance", "states", "share"], rows)
