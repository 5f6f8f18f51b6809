"""Errors against time: over each system's beams, and over the margin of Rich Get Richer."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import soundfile

import wfst_asr
from recipes.bench.grammars import slots_so_far
from recipes.bench.peer import Peer
from recipes.common import corpora, plots
from recipes.common.dictating import word_error_rate
from recipes.common.harness import Report, in_parallel, race
from wfst_asr.parallel import PerProcess
from wfst_asr.pipeline.recording import analyse
from wfst_asr.pipeline.utterance import Utterance

_MARGINS = (0, 6, 4, 3, 2, 1)


def beams(folder: Path, report: Report) -> None:
    """On part of the held-out half, since the peer is slow."""
    text = (folder / "coffee" / "coffee.gram").read_text()
    grammar, orders = wfst_asr.load_grammar(text), corpora.held_out(corpora.coffee(folder))[::2]

    def wrong(items: Sequence[corpora.Item], texts: Sequence[str]) -> float:
        pairs = zip(items, texts, strict=True)
        return sum(slots_so_far(grammar, said) != item.truth for item, said in pairs) / len(items)

    _sweep("coffee", text, orders, wrong, (7, 10, 14, 20), (1e-30, 1e-48, 1e-80), report)
    prose = corpora.librispeech_halves(folder)[1][::4]
    _sweep(
        "dictation",
        None,
        prose,
        word_error_rate,
        (8, 10, 12, 14, 16),
        (1e-30, 1e-38, 1e-48),
        report,
    )


def _sweep(
    name: str,
    grammar: str | None,
    items: Sequence[corpora.Item],
    errors: Callable[[Sequence[corpora.Item], Sequence[str]], float],
    our_beams: Sequence[float],
    their_beams: Sequence[float],
    report: Report,
) -> None:
    def text(recognizer: wfst_asr.Recognizer, path: Path) -> str:
        return recognizer.recognize(path).text

    systems: dict[str, Callable[[Path], str]] = {
        f"PocketSphinx {b:g}": Peer(grammar, b).recognize for b in their_beams
    }
    for beam in our_beams:
        systems[f"wfst-asr {beam}"] = partial(
            text, wfst_asr.Recognizer(grammar or "en-us", beam=beam)
        )
    race(systems, [items[0].path])
    texts, seconds = race(systems, [item.path for item in items])
    audio, rows = sum(soundfile.info(item.path).duration for item in items), []
    curves: dict[str, list[tuple[float, float]]] = {}
    for system, found in texts.items():
        cpu, rate = seconds[system] / audio, errors(items, found)
        curves.setdefault(system.split()[0], []).append((cpu, 100 * rate))
        rows.append([*system.split(), f"{rate:.1%}", f"{cpu:.4f}"])
    report.table(
        f"Beams, {name} ({len(items)} files)",
        ["system", "beam", "errors", "CPU s per audio s"],
        rows,
    )
    plots.curves(
        curves, "CPU seconds for a second of audio", "errors (%)", report.out / f"{name}.png"
    )


def _richly(shared: PerProcess[wfst_asr.Recognizer], path: Path) -> tuple[str, int, int, float]:
    pipeline = shared.get().pipeline
    features = analyse(pipeline, path)
    with Utterance(pipeline, pipeline.model) as utterance:
        feed = partial(utterance.feed, last=True, audible=features.audible)
        seconds = race({"": feed}, [features.frames])[1][""]
        counts = (utterance.rich.scored, utterance.rich.asked) if utterance.rich else (1, 1)
        return utterance.finish(0)[0].text, *counts, seconds


def rich(folder: Path, report: Report) -> None:
    items, rows, exact = corpora.librispeech_halves(folder)[1], [], 0.0
    audio = sum(soundfile.info(item.path).duration for item in items)
    for margin in _MARGINS:
        recognizer = PerProcess(partial(wfst_asr.Recognizer, lm="en-us", rich_margin=margin))
        found = in_parallel(partial(_richly, recognizer), [item.path for item in items])
        texts, scored, asked, seconds = zip(*found, strict=True)
        exact = exact or word_error_rate(items, texts)
        wer, saved = word_error_rate(items, texts), 1 - sum(scored) / sum(asked)
        rows.append(
            [
                margin or "off",
                f"{saved:.0%}",
                f"{wer:.1%}",
                f"{wer / exact - 1:+.0%}",
                f"{sum(seconds) / audio:.3f}",
            ]
        )
    header = ["margin", "scores saved", "WER", "errors added", "CPU s per audio s"]
    report.table("Rich Get Richer (Whisper: 80% saved for 1%, 95% for 15%)", header, rows)
