"""From audio files to text with a grammar, beside PocketSphinx."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import soundfile

import wfst_asr
from recipes.bench.peer import PEER, Peer, speeds, text_of
from recipes.common import corpora
from recipes.common.harness import MODELS, Report, percent, race


def slots_so_far(grammar: wfst_asr.Grammar, sentence: str) -> dict[str, str] | None:
    """The peer can stop in mid-sentence; the slots that it has by then count."""
    words = sentence.split()
    parses = (grammar.parse(" ".join(words[:end])) for end in range(len(words), 0, -1))
    return next((parse.slots for parse in parses if parse), None)


def coffee(folder: Path, report: Report) -> None:
    text = (folder / "coffee" / "coffee.gram").read_text()
    grammar = wfst_asr.load_grammar(text)
    _compare("Coffee orders", text, corpora.coffee(folder), partial(slots_so_far, grammar), report)


def commands(folder: Path, report: Report) -> None:
    grammar = corpora.word_grammar(corpora.COMMAND_WORDS)
    _compare("Ten commands", grammar, corpora.commands(folder), str, report)


def wildcards(folder: Path, report: Report) -> None:
    """The drink of each coffee order, with wildcards for all the rest."""
    items, rows = corpora.coffee(folder), []
    chosen = items[:80], corpora.held_out(items)
    for model in MODELS:
        recognizer = wfst_asr.Recognizer(corpora.DRINK_GRAMMAR, model)
        truths = {item.path: item.truth["coffeeDrink"] for part in chosen for item in part}
        found = {path: recognizer.recognize(path).slots.get("coffeeDrink") for path in truths}
        right = [[found[item.path] == truths[item.path] for item in part] for part in chosen]
        rows.append([model, *(f"{sum(part)} of {len(part)}" for part in right)])
    report.table("Drinks between wildcards", ["model", "the first orders", "held-out half"], rows)


def _compare(
    title: str,
    grammar: str,
    items: list[corpora.Item],
    meaning: Callable[[str], object],
    report: Report,
) -> None:
    systems: dict[str, Callable[[Path], str]] = {
        PEER: Peer(grammar).recognize,
        **{model: partial(text_of, wfst_asr.Recognizer(grammar, model)) for model in MODELS},
    }
    race(systems, [items[0].path])  # loads torch
    texts, seconds = race(systems, [item.path for item in items])
    audio = sum(soundfile.info(item.path).duration for item in items)
    rows = []
    for name, speed in speeds(seconds, audio).items():
        right = [meaning(text) == item.truth for text, item in zip(texts[name], items, strict=True)]
        rows.append([name, percent(right), percent(corpora.held_out(right)), *speed])
    header = ["system", "right", "held-out half", "CPU s per audio s", "less CPU"]
    report.table(f"{title} ({len(items)} files)", header, rows)
