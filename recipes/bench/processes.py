"""Whole processes: how soon a command answers, and what a second job adds."""

import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from recipes.common.harness import Report

_GRAMMARS = Path(__file__).parents[2] / "grammars"
_COMMAND = [sys.executable, "-m", "wfst_asr"]


def _medians(commands: Mapping[str, Sequence[object]], rounds: int) -> dict[str, float]:
    """Seconds on the clock. The commands take turns."""
    times: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            start = time.perf_counter()
            subprocess.run(list(map(str, command)), check=True, capture_output=True)
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(found)) for name, found in times.items()}


def startup(folder: Path, report: Report) -> None:
    grammar = _GRAMMARS / "voice-dialling.gram"
    commands: dict[str, Sequence[object]] = {
        "import torch": [sys.executable, "-c", "import torch"],
        "decode": [*_COMMAND, "decode", "--grammar", grammar, _GRAMMARS / "demo.flac"],
        "compile": [*_COMMAND, "compile", grammar, "-o", report.out / "G.fst"],
        "parse": [*_COMMAND, "parse", grammar, "call the doctor"],
    }
    rows = [[name, f"{seconds:.2f}"] for name, seconds in _medians(commands, 9).items()]
    report.table("Whole processes", ["command", "seconds"], rows)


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
        one, two = _medians(
            {n: [*_COMMAND, "decode", "--jobs", n, *task] for n in "12"}, 1
        ).values()
        rows.append([name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}x"])
    report.table("A second job", ["batch", "seconds, 1 job", "2 jobs", "throughput"], rows)
