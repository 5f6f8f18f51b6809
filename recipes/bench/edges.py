"""The edges of aligned phones, against those that Flite synthesised."""

import logging
import shutil
import subprocess
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import MODELS, Report, percent, quietly

_VOICES = ("rms", "awb", "kal16")  # no model was trained on the people behind these
Starts = list[tuple[str, float]]


def edges(folder: Path, report: Report) -> None:
    """The speech is synthetic, since no corpus at hand has the times of its phones."""
    if not shutil.which("flite"):
        raise wfst_asr.InputError("the program flite is missing; install Debian's package of it")
    spoken = []
    for number, item in enumerate(corpora.librispeech_halves(folder)[1]):
        path, text = report.out / f"edges-{number}.wav", item.truth.lower()
        spoken.append((path, text, _synthesise(text, _VOICES[number % len(_VOICES)], path)))
    rows = []
    for model in (*MODELS, "en-large"):
        recognizer, errors = wfst_asr.Recognizer(model=model), []
        for path, text, truth in spoken:
            with quietly(logging.ERROR):
                words = recognizer.align(path, text).words
            errors += _errors(truth, [(p.phone, p.start) for word in words for p in word.phones])
        sizes = np.abs(errors)
        within = [percent(list(sizes <= limit)) for limit in (20, 50)]
        rows.append([model, len(errors), f"{np.median(sizes):.0f}", *within])
    header = ["model", "edges", "median error, ms", "within 20 ms", "within 50 ms"]
    report.table(f"Phone edges in {len(spoken)} synthetic sentences", header, rows)


def _synthesise(text: str, voice: str, path: Path) -> Starts:
    """Writes the speech to `path`, and returns each phone with its start in seconds."""
    command = ["flite", "-voice", voice, "-psdur", "-t", text, "-o", str(path)]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    names, ends = zip(*(field.split(":") for field in printed.split()), strict=True)
    phones = ["AH" if name == "ax" else name.upper() for name in names]
    return list(zip(phones[1:], map(float, ends), strict=False))


def _errors(truth: Starts, found: Starts) -> list[int]:
    """Returns the error in milliseconds of each edge between two phones that both sides have."""
    matcher = SequenceMatcher(None, [p for p, _ in truth], [p for p, _ in found], autojunk=False)
    return [
        round(1000 * (found[there + n][1] - truth[here + n][1]))
        for here, there, length in matcher.get_matching_blocks()
        for n in range(1, length)
    ]
