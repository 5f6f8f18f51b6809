"""Where the time goes, and how near scoring comes to the processor's matrix-product rate."""

import cProfile
import pstats
from pathlib import Path

import numpy as np
import torch

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import Report, race

# A function's file and name.
_STAGES = {
    "reading audio": ("audio.py", "read_audio"),
    "front end": ("recording.py", "analyse"),
    "scoring": ("scorer.py", "score_block"),
    "search": ("search.py", "advance"),
    "rejection path": ("rejection.py", "advance"),
    "results": ("utterance.py", "finish"),
}


def stages(folder: Path, report: Report) -> None:
    tasks = {
        "coffee": (folder / "coffee" / "coffee.gram", corpora.coffee(folder)[::2]),
        "dictation": ("en-us", corpora.librispeech(folder)[::4]),
    }
    rows, square = [], torch.randn(1024, 1024)
    for name, (grammar, items) in tasks.items():
        recognizer, profile = wfst_asr.Recognizer(grammar), cProfile.Profile()
        recognizer.recognize(items[0].path)
        for item in items:
            profile.runcall(recognizer.recognize, item.path)
        found = pstats.Stats(profile).stats  # type: ignore[attr-defined]
        spent = {(Path(file).name, function): row[3] for (file, _, function), row in found.items()}
        shares = [
            f"{spent[key] / spent['recognizer.py', 'recognize']:.0%}" for key in _STAGES.values()
        ]

        pipeline, mixtures = recognizer.pipeline, recognizer.model.mixtures
        states = np.union1d(pipeline.grammars.tied_states(), pipeline.loop.states)
        block, score = (
            recognizer.features(items[0].path)[:128],
            recognizer.model.open_scorer().score,
        )
        systems = {"scoring": lambda _: score(block, states), "product": lambda _: square @ square}  # noqa: B023
        seconds = race(systems, range(200))[1]
        products = 2 * mixtures.means.size + len(states) * mixtures.weights[0].size
        ours, peak = (
            200 * 2e-9 * len(block) * products / seconds["scoring"],
            200 * 2e-9 * 1024**3 / seconds["product"],
        )
        rows.append([name, *shares, f"{ours:.0f} of {peak:.0f} ({ours / peak:.0%})"])
    report.table("Where the time goes", ["task", *_STAGES, "scoring's GFLOPS"], rows)
