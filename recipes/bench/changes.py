"""How long changes between two utterances take."""

import logging
import random
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import wfst_asr
from recipes.common.harness import Report

_GRAMMAR = Path(__file__).parents[2] / "grammars" / "voice-dialling.gram"


def changes(folder: Path, report: Report) -> None:
    logging.getLogger("wfst_asr").setLevel(logging.ERROR)
    recognizer, rng = wfst_asr.Recognizer(_GRAMMAR), random.Random(0)
    words = [word for word in recognizer.model.dictionary if word.isalpha()]
    silence = np.zeros(160)

    def names(suffix: str) -> Callable[[], None]:
        entries = [f"{rng.choice(words)} {rng.choice(words)}{suffix}".title() for _ in range(1000)]
        return lambda: recognizer.set_list("contacts", entries)

    def switch() -> Callable[[], None]:
        action = rng.choice([recognizer.enable, recognizer.disable])
        return lambda: action("voice_dialling", "dial")

    def milliseconds(action: Callable[[], object]) -> float:
        start = time.perf_counter()
        action()
        return 1000 * (time.perf_counter() - start)

    cases: dict[str, Callable[[], Callable[[], None]]] = {
        "none": lambda: lambda: None,
        "switch a rule": switch,
        "replace 1,000 names": lambda: names(""),
        "the same, each surname guessed": lambda: names("ovski"),
    }
    rows = []
    for name, prepare in cases.items():
        times = [
            (milliseconds(prepare()), milliseconds(lambda: recognizer.recognize(silence, 16000)))
            for _ in range(15)
        ]
        rows.append(
            [name, *(f"{statistics.median(part):.3f}" for part in zip(*times, strict=True))]
        )
    report.table(
        "Changes at run time (medians)", ["change", "ms", "ms for the next, empty utterance"], rows
    )
