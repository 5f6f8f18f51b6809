"""python -m recipes.tiny --out DIR"""

import io
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from recipes.common.experiment import Experiment, Task, experiment_options
from recipes.common.harness import recipe
from wfst_asr.corpus.recordings import Recording
from wfst_asr.util.files import write_atomically

RATE = 8000
# Each phone's two resonances in hertz, and whether it is voiced.
_SOUNDS = {
    "a": (750, 1200, True), "i": (300, 2300, True), "u": (320, 800, True), "e": (520, 1850, True),
    "m": (230, 1300, True), "s": (3000, 3500, False), "x": (1500, 2100, False),
}  # fmt: skip
WORDS = ["sa", "mi", "xu", "ase", "sum", "emi"]
SYSTEMS: dict[str, dict[str, Any]] = {
    "monophone": {"units": "monophone", "iterations": 2},
    "sat": {"iterations": 2, "lda": True, "sat": True},
}


def speak(words: list[str], tract: float, rng: np.random.Generator) -> np.ndarray:
    """Synthetic speech: pulses or noise through two resonances, which `tract` scales."""
    pieces = [np.zeros(1200)]
    for word in words:
        for phone in word:
            *resonances, voiced = _SOUNDS[phone]
            size = int(rng.integers(600, 1100))
            source = (
                np.arange(size) % rng.integers(50, 80) == 0 if voiced else rng.normal(size=size)
            )
            hz = np.fft.rfftfreq(size, 1 / RATE)
            shape = sum(1 / (1 + ((hz - tract * peak) / 90) ** 2) for peak in resonances)
            sound = np.fft.irfft(np.fft.rfft(source) * shape, size)
            pieces.append(0.1 * sound / sound.std() * np.hanning(size) ** 0.3)
        pieces.append(np.zeros(rng.choice([0, 800])))
    samples = np.concatenate([*pieces, pieces[0]])
    return samples + rng.normal(0, 0.002, len(samples))


def synthesise(folder: Path, speakers: int = 8, each: int = 10) -> list[Recording]:
    """Writes audio with text files beside it, `lexicon.dict` and `words.gram`."""
    rng, recordings = np.random.default_rng(0), []
    for speaker in range(speakers):
        tract = rng.uniform(0.92, 1.08)
        for take in range(each):
            words, data = rng.choice(WORDS, 4).tolist(), io.BytesIO()
            path = folder.absolute() / f"voice{speaker}" / f"voice{speaker}-{take}.wav"
            soundfile.write(data, speak(words, tract, rng), RATE, format="WAV")
            write_atomically(path, data.getvalue())
            write_atomically(path.with_suffix(".txt"), " ".join(words))
            recordings.append(Recording(path.stem, path, path.parent.name, tuple(words)))
    write_atomically(folder / "lexicon.dict", "".join(f"{w} {' '.join(w)}\n" for w in WORDS))
    write_atomically(folder / "words.gram", f"#JSGF V1.0;\npublic <a> = ({' | '.join(WORDS)})+;\n")
    return recordings


@recipe
@experiment_options
def main(corpus: Path | None, out: Path, start: str, stop: str, **cluster: Any) -> None:
    """Train and test on a toy language, in speech that is synthesised here."""
    folder = corpus or out / "speech"
    recordings, grammar = synthesise(folder), folder / "words.gram"
    tuning, test = Task(recordings[50:60], grammar), Task(recordings[60:], grammar)
    Experiment(
        out, recordings[:60], tuning, {"test": test}, folder / "lexicon.dict", SYSTEMS, **cluster
    ).run(start, stop)
