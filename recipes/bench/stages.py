"""Where the time goes, and how near scoring comes to the processor's rate for matrix products."""

import signal
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from types import FrameType

import numpy as np
import torch

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import MODELS, Report, race
from wfst_asr import _core

# The innermost of these files or folders on the stack says what a sample belongs to.
_STAGES = {
    "reading audio": ("corpus/",),
    "front end": ("frontend/",),
    "scoring": ("acoustic/gaussian/", "acoustic/neural/", "acoustic/scorer.py"),
    "search": ("search/search.py",),
    "rejection path": ("search/rejection.py",),
    "results": ("search/hypotheses.py",),
}
_SAMPLED_SECONDS = 4
# A lane takes one product of floats or four of bytes, but without VNNI in two multiplications.
_BYTES_OVER_FLOATS = {"AVX-512 VNNI": 4.0, "AVX-512": 2.0, "AVX2": 2.0, "plain": 1.0}


def stages(folder: Path, report: Report) -> None:
    tasks = {
        "coffee": (folder / "coffee" / "coffee.gram", corpora.coffee(folder)),
        "ten commands": (corpora.COMMAND_WORDS, corpora.commands(folder)),
        "dictation": ("en-us", corpora.librispeech(folder)),
    }
    rows = [
        [name, model, *_shares(wfst_asr.Recognizer(grammar, model), items)]
        for name, (grammar, items) in tasks.items()
        for model in MODELS
    ]
    report.table("Where the time goes", ["task", "model", *_STAGES, "the rest"], rows)


def _shares(recognizer: wfst_asr.Recognizer, items: Sequence[corpora.Item]) -> list[str]:
    """By sampling the stack, since a tracing profiler makes small calls seem dear.

    Signals during one native call arrive as one, so a sample weighs the time since the last.
    """
    counts: Counter[str] = Counter()
    before = 0

    def sample(_: int, frame: FrameType | None) -> None:
        nonlocal before
        stage = ""
        while frame and not stage:
            file = frame.f_code.co_filename.rpartition("wfst_asr/")[2]
            stage = next((name for name, own in _STAGES.items() if file.startswith(own)), "")
            frame = frame.f_back
        now = time.process_time_ns()
        counts[stage] += now - before
        before = now

    recognizer.recognize(items[0].path)
    before = time.process_time_ns()
    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, 0.004, 0.004)
    for item in np.random.default_rng(0).integers(len(items), size=100_000):
        if counts.total() >= 1e9 * _SAMPLED_SECONDS:
            break
        recognizer.recognize(items[item].path)
    signal.setitimer(signal.ITIMER_PROF, 0)
    return [f"{counts[stage] / counts.total():.0%}" for stage in (*_STAGES, "")]


def peak(folder: Path, report: Report) -> None:
    """All of en-neural's scoring, and each kernel on one of its layers, beside torch's floats."""
    recognizer, rng = wfst_asr.Recognizer(model="en-neural"), np.random.default_rng(0)
    model, frames = recognizer.model, recognizer.features(corpora.coffee(folder)[0].path)
    matrices = [w for w in model.emissions.stored()[1].values() if w.dtype == np.int8]
    layer, square, states = matrices[0], torch.randn(1024, 1024), np.arange(model.tied_states)
    x, ones = rng.random((64, layer.shape[1]), np.float32), np.ones(len(layer), np.float32)
    y = np.empty((len(x), len(layer)), np.float32)

    def score(_: int) -> np.ndarray:
        scorer = model.open_scorer()
        return scorer.score(scorer.feed(frames, last=True), states)

    def multiply(kernel: int) -> Callable[[int], object]:
        linear = _core.Linear8(layer, ones, ones, kernel)

        def repeat(_: int) -> None:
            for _ in range(20):
                linear.apply(x, y)

        return repeat

    kernels = _core.kernels()
    systems: dict[str, Callable[[int], object]]
    systems = {"torch, 32 bits": lambda _: square @ square, "all of scoring": score}
    products = [1024**3, len(score(0)) * sum(w.size for w in matrices)]
    systems |= {name: multiply(number) for number, name in enumerate(kernels)}
    products += [20 * len(x) * layer.size] * len(kernels)
    rounds = [race(systems, [0])[1] for _ in range(50)]
    rates = {
        name: 1e-9 * count / min(seconds[name] for seconds in rounds)
        for name, count in zip(systems, products, strict=True)
    }
    most = rates["torch, 32 bits"] * _BYTES_OVER_FLOATS[kernels[0]]
    rows = [[name, f"{rate:.0f}", f"{rate / most:.0%}"] for name, rate in rates.items()]
    report.table(
        "Products, in the best of fifty rounds",
        ["by", "billions a second", f"of {kernels[0]}'s peak"],
        rows,
    )
