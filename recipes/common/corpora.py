"""The evaluation corpora, in the layout that docs/performance.md describes."""

import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import cycle, groupby
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.audio.audio import read_audio

DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
FSDD_SPEAKERS = ["george", "jackson", "lucas", "nicolas", "theo", "yweweler"]
COMMAND_WORDS = ["down", "go", "left", "no", "off", "on", "right", "stop", "up", "yes"]
_HISS = 3e-4  # of full scale
DRINK_GRAMMAR = """#JSGF V1.0;
public <order> = <GARBAGE> <drink> {coffeeDrink} <GARBAGE>;
<drink> = americano | cappuccino | espresso | latte | [iced] mocha | [drip | house | iced] coffee;
"""


def default_folder() -> Path:
    beside = Path(__file__).resolve().parents[3] / "shared" / "corpora"
    return Path(os.environ.get("WFST_ASR_CORPORA", beside))


@dataclass(frozen=True)
class Item:
    """A recording, and the slots or the text that it should give."""

    path: Path
    truth: Any


def held_out(items: list[Any]) -> list[Any]:
    """Defaults are tuned on the items at even positions, and never on these."""
    return items[1::2]


def word_grammar(words: list[str]) -> str:
    return f"#JSGF V1.0;\ngrammar words;\npublic <word> = {' | '.join(words)};\n"


def coffee(folder: Path) -> list[Item]:
    slots = json.loads((folder / "coffee" / "slots.json").read_text())
    return [
        Item(folder / "coffee" / "audio" / f"{name}.flac", slots[name]) for name in sorted(slots)
    ]


def commands(folder: Path) -> list[Item]:
    return [
        Item(path, word)
        for word in COMMAND_WORDS
        for path in sorted((folder / "commands" / word).glob("*.flac"))
    ]


def librispeech(folder: Path) -> list[Item]:
    """In the order of the speakers' names."""
    return [
        Item(path, text)
        for listing in sorted((folder / "librispeech").glob("*/*/*.trans.txt"))
        for name, _, text in (line.partition(" ") for line in listing.read_text().splitlines())
        if (path := listing.with_name(f"{name}.flac")).exists()
    ]


def fsdd(folder: Path, speaker: str, takes: Iterable[int]) -> list[Item]:
    """Takes 0 to 4 are the test set."""
    return [
        Item(folder / "fsdd" / "recordings" / f"{digit}_{speaker}_{take}.wav", word)
        for take in takes
        for digit, word in enumerate(DIGITS)
    ]


def by_speaker(items: Iterable[Item]) -> list[list[Item]]:
    return [list(run) for _, run in groupby(items, speaker_of)]


def speaker_of(item: Item) -> str:
    return item.path.name.partition("-")[0]


def others(folder: Path, kind: str) -> list[Path]:
    """Recordings that no command fits: "other words", "silences" or "noises"."""
    pattern = {
        "other words": "commands/_unknown_/*",
        "silences": "commands/_silence_/*",
        "noises": "noise/*/*",
    }
    return sorted(folder.glob(pattern[kind]))


def wakewords(folder: Path) -> list[Item]:
    return [
        Item(path, path.parent.name.replace("-", " "))
        for path in sorted(folder.glob("wakewords/*/*"))
    ]


def librispeech_halves(folder: Path) -> tuple[list[Item], list[Item]]:
    """The speakers for tuning, and those held out."""
    items = librispeech(folder)
    later = held_out(sorted(set(map(speaker_of, items))))
    return [i for i in items if speaker_of(i) not in later], [
        i for i in items if speaker_of(i) in later
    ]


def in_kitchen(folder: Path, paths: list[Path], db: float) -> Iterator[np.ndarray]:
    """Each with a seeded stretch of noise, whose loudest 2,048 samples are `db` below its own."""

    def loudest(x: np.ndarray) -> float:
        return (
            np.square(x[: len(x) // 2048 * 2048], dtype=float).reshape(-1, 2048).sum(axis=1).max()
        )

    kitchen, rng = read_audio(folder / "noise" / "kitchen.flac").samples, np.random.default_rng(0)
    for speech in (read_audio(path).samples for path in paths):
        noise = kitchen[rng.integers(len(kitchen) - len(speech)) :][: len(speech)]
        yield speech + noise * np.sqrt(loudest(speech) / loudest(noise) / 10 ** (db / 10))


def callers(folder: Path) -> list[Item]:
    numbers = json.loads((folder / "callers" / "numbers.json").read_text())
    return [Item(path, numbers[path.stem]) for path in sorted(folder.glob("callers/audio/*"))]


def spelt_names(folder: Path, half: int) -> list[Item]:
    """Returns AN4's utterances of letters alone. Those of its test set are the held-out half."""
    part, items = "test" if half else "train", []
    paths = {path.stem: path for path in folder.glob("an4/wav/*/*/*")}
    for line in (folder / "an4" / "etc" / f"an4_{part}.transcription").read_text().splitlines():
        *words, name = [word for word in line.split() if word[0] != "<"]
        if all(len(word) == 1 for word in words):
            items.append(Item(paths[name.strip("()")], "".join(words).lower()))
    return items if half else items[::3]


def digit_strings(
    folder: Path, half: int, lengths: Iterable[int], seed: int = 0
) -> Iterator[tuple[tuple[np.ndarray, int], str]]:
    """Yields simulated strings of these lengths, with their digits. FSDD's speakers take turns.

    Takes 0 to 24 are held out, and the others are for tuning.
    """
    rng = np.random.default_rng([seed, half])
    for length, speaker in zip(lengths, cycle(FSDD_SPEAKERS)):
        digits, takes = (
            rng.integers(10, size=length),
            rng.integers(25, size=length) + 25 * (not half),
        )
        names = (f"{digit}_{speaker}_{take}.wav" for digit, take in zip(digits, takes, strict=True))
        yield (
            joined([folder / "fsdd" / "recordings" / name for name in names], rng),
            "".join(map(str, digits)),
        )


def joined(paths: list[Path], rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Returns the recordings, with pauses of 0.1 s and in faint hiss, and their rate."""
    parts = [read_audio(path) for path in paths]
    pause = np.zeros(parts[0].rate // 10, np.float32)
    samples = np.concatenate([pause, *(x for part in parts for x in (part.samples, pause))])
    return (samples + rng.normal(0, _HISS, len(samples))).astype(np.float32), parts[0].rate
