"""Whole processes: how soon they answer, the memory that they take, what a second job adds."""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from recipes.bench import probe
from recipes.bench.peer import PEER
from recipes.common import corpora
from recipes.common.harness import MODELS, Report
from wfst_asr.util.files import write_atomically

_SYSTEMS = (PEER, *MODELS)
_ROUNDS = {PEER: 5, "en-neural": 5, "en-us": 1}  # the last is nearly all torch's import


def startup(folder: Path, report: Report) -> None:
    """The systems take turns. Each model's first run has an empty cache, and fills it."""
    order, word = probe.as_wavs(
        [corpora.coffee(folder)[0].path, corpora.commands(folder)[0].path], report.out / "short"
    )
    write_atomically(words := report.out / "ten.gram", corpora.word_grammar(corpora.COMMAND_WORDS))
    soundfile.write(brief := report.out / "brief.wav", np.zeros(1600), 16000)
    tasks = {
        "one coffee order": (folder / "coffee/coffee.gram", [order]),
        "one of ten commands": (words, [word]),
        "dictation, until a first result": (None, [brief]),
    }
    rows, first = [], []
    with tempfile.TemporaryDirectory(dir=report.out) as scratch:
        for name, task in tasks.items():
            caches = {system: Path(scratch, system, name) for system in _SYSTEMS}
            first.append([name, *(probe.decode(model, *task, caches[model]) for model in MODELS)])
            runs: dict[str, list[probe.Run]] = {system: [] for system in _SYSTEMS}
            for turn in range(max(_ROUNDS.values())):
                for system in (system for system in _SYSTEMS if turn < _ROUNDS[system]):
                    runs[system].append(probe.decode(system, *task, caches[system]))
            cpu = {s: statistics.median(run.cpu for run in own) for s, own in runs.items()}
            cells = (
                f"{cpu[s]:.2f} ({statistics.median(run.clock for run in runs[s]):.2f})"
                for s in _SYSTEMS
            )
            rows.append([name, *cells, f"{cpu['en-neural'] / cpu[PEER]:.2f}"])
    header = ["task", *_SYSTEMS, "en-neural over the peer"]
    report.table("A whole process, in CPU seconds (and on the clock)", header, rows)
    report.table("The first run, with an empty cache", ["task", *MODELS], first)


def footprint(folder: Path, report: Report) -> None:
    """Enough speech to fill the cache of composed states. The peer's memory does not grow."""
    tasks = {
        "coffee": (folder / "coffee/coffee.gram", corpora.coffee(folder)[::5]),
        "dictation": (None, corpora.librispeech(folder)[::4]),
    }
    rows = []
    for name, (grammar, items) in tasks.items():
        paths = probe.as_wavs([item.path for item in items], report.out / name)
        for model in MODELS:
            probe.warm(model, grammar)
        runs = [probe.decode(s, grammar, paths[:3] if s == PEER else paths) for s in _SYSTEMS]
        rows.append([f"{name}, {len(paths)} files", *(run.megabytes for run in runs)])
    report.table("Peak memory, in MB", ["task", *_SYSTEMS], rows)


def jobs(folder: Path, report: Report) -> None:
    """Start-up counts too."""
    tasks = {
        "coffee, ten times": [
            "--grammar",
            folder / "coffee/coffee.gram",
            *[folder / "coffee/audio"] * 10,
        ],
        "dictation, twice": ["--lm", "en-us", *[folder / "librispeech"] * 2],
    }
    rows = []
    for name, task in tasks.items():
        one, two = (probe.command("decode", "--jobs", n, *task).clock for n in (1, 2))
        rows.append([name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}x"])
    report.table("A second job", ["batch", "seconds, 1 job", "2 jobs", "throughput"], rows)
