"""The evaluation corpora, in the layout that docs/benchmarks.md describes."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
COMMAND_WORDS = ["down", "go", "left", "no", "off", "on", "right", "stop", "up", "yes"]


def default_folder() -> Path:
    beside = Path(__file__).resolve().parents[2] / "shared" / "corpora"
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


def speaker_of(item: Item) -> str:
    return item.path.name.partition("-")[0]
