"""Errors against time: over each system's beams."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import soundfile

import wfst_asr
from recipes.bench.grammars import slots_so_far
from recipes.bench.peer import PEER, Peer, text_of
from recipes.common import corpora, plots
from recipes.common.dictating import word_error_rate
from recipes.common.harness import MODELS, Report, race
from recipes.common.moonshine import RATE, Moonshine
from recipes.common.whisper import WHISPER, Whisper
from wfst_asr.audio.audio import as_audio
from wfst_asr.util.default_data import LARGE

Systems = dict[tuple[str, str], Callable[[Path], str]]  # by name and beam


def beams(folder: Path, report: Report) -> None:
    """On part of the held-out half, since the others are slow."""
    text = (folder / "coffee" / "coffee.gram").read_text()
    grammar, orders = wfst_asr.load_grammar(text), corpora.held_out(corpora.coffee(folder))[::2]

    def wrong(items: Sequence[corpora.Item], texts: Sequence[str]) -> float:
        pairs = zip(items, texts, strict=True)
        return sum(slots_so_far(grammar, said) != item.truth for item, said in pairs) / len(items)

    prose, commands = corpora.librispeech_halves(folder)[1][::3], corpora.commands(folder)[1::8]
    large, whisper = Moonshine(), {(WHISPER, ""): Whisper(report.out / "whisper").recognize}
    systems = _systems(None, (8, 10, 12, 14), (1e-30, 1e-38, 1e-48)) | whisper
    systems["Moonshine base", ""] = lambda path: _words(large, path)
    words = _systems(corpora.word_grammar(corpora.COMMAND_WORDS), (14,), (1e-48,))
    panels = {
        "Coffee orders wrong": (
            _systems(text, (7, 10, 14), (1e-30, 1e-48)) | whisper,
            orders,
            wrong,
        ),
        "Ten commands wrong": (words | whisper, commands, _not_the_word),
        "Word errors in dictation": (systems, prose, word_error_rate),
    }
    lines = {title: _sweep(title, *task, report) for title, task in panels.items()}
    plots.panels(lines, "CPU seconds for a second of audio", "%", report.out / "trade-offs.png")


def _not_the_word(items: Sequence[corpora.Item], texts: Sequence[str]) -> float:
    return sum(text != item.truth for item, text in zip(items, texts, strict=True)) / len(items)


def _systems(grammar: str | None, ours: Sequence[float], theirs: Sequence[float]) -> Systems:
    """At each of their beams."""
    systems: Systems = {
        (model, str(beam)): partial(
            text_of, wfst_asr.Recognizer(grammar or "en-us", model, beam=beam)
        )
        for model in (*reversed(MODELS), LARGE)
        for beam in (ours[-1:] if model == LARGE else ours)
    }
    return systems | {(PEER, f"{beam:g}"): Peer(grammar, beam).recognize for beam in theirs}


def _words(model: Moonshine, path: Path) -> str:
    """Without capitals or punctuation. Digits and "Mr." stay, and count as errors."""
    text = model.hear(as_audio(path).at_rate(RATE)[None])[0].text
    return " ".join(re.findall(r"\w+(?:'\w+)*", text.lower()))


def _sweep(
    title: str,
    systems: Systems,
    items: Sequence[corpora.Item],
    errors: Callable[[Sequence[corpora.Item], Sequence[str]], float],
    report: Report,
) -> plots.Lines:
    named = {" ".join(key): system for key, system in systems.items()}
    race(named, [min((item.path for item in items), key=lambda path: path.stat().st_size)])
    texts, seconds = race(named, [item.path for item in items])
    audio, rows = sum(soundfile.info(item.path).duration for item in items), []
    curves: dict[str, list[tuple[float, float]]] = {}
    for (system, beam), name in zip(systems, named, strict=True):
        cpu, rate = seconds[name] / audio, errors(items, texts[name])
        curves.setdefault(system, []).append((cpu, 100 * rate))
        rows.append([system, beam, f"{rate:.1%}", f"{cpu:.4f}"])
    header = ["system", "beam", "errors", "CPU s per audio s"]
    report.table(f"{title} ({len(items)} files)", header, rows)
    return curves
