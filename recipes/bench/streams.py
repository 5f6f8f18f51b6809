"""Streams in pieces of 100 ms: beside the peer, in a quiet room, and for hours."""

import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import wfst_asr
from recipes.bench.grammars import slots_so_far
from recipes.bench.peer import PEER, Peer, speeds
from recipes.common import corpora
from recipes.common.harness import MODELS, Report, percent, race
from wfst_asr.audio.audio import read_audio

_RATE, _PIECE = 16000, 1600


def _listen(
    stream: wfst_asr.Stream, samples: np.ndarray, waits: list[float]
) -> Iterator[wfst_asr.Result]:
    """The accepted results. Notes how long each call that gave a final result took."""
    for at in range(0, len(samples), _PIECE):
        start = time.perf_counter()
        results = [event.result for event in stream.feed(samples[at : at + _PIECE]) if event.result]
        waits += [time.perf_counter() - start] * bool(results)
        yield from (result for result in results if not result.rejected)


def streaming(folder: Path, report: Report) -> None:
    """Each of our streams starts cold. An order is right if it is the only result accepted."""
    grammar, items = folder / "coffee" / "coffee.gram", corpora.coffee(folder)
    peer, compiled = Peer(grammar.read_text()), wfst_asr.load_grammar(grammar)
    waits: dict[str, list[float]] = {model: [] for model in MODELS}

    def streamed(ours: wfst_asr.Recognizer, model: str, samples: np.ndarray) -> list[object]:
        stream = ours.stream(_RATE)
        results = list(_listen(stream, samples, waits[model]))
        results += [event.result for event in stream.finish() if event.result]
        return [result.slots for result in results if not result.rejected]

    systems: dict[str, Callable[[np.ndarray], object]] = {
        PEER: lambda samples: peer.stream(samples, _PIECE),
        **{m: partial(streamed, wfst_asr.Recognizer(grammar, m), m) for m in MODELS},
    }
    audio = [read_audio(item.path).samples for item in items]
    race(systems, audio[:1])
    found, seconds = race(systems, audio)
    found[PEER] = [[slots_so_far(compiled, text)] for text in found[PEER]]
    rows = []
    for name, speed in speeds(seconds, sum(map(len, audio)) / _RATE).items():
        right = [slots == [item.truth] for slots, item in zip(found[name], items, strict=True)]
        wait = f"{1000 * np.median(waits[name]):.1f}" if name in waits else ""
        rows.append([name, percent(right), percent(corpora.held_out(right)), *speed, wait])
    header = ["system", "right", "held-out half", "CPU s per audio s", "less CPU", "ms for a final"]
    report.table("Coffee orders, streamed", header, rows)


def quiet(folder: Path, report: Report) -> None:
    """Five minutes of synthetic hiss, 60 dB down, as 16-bit bytes."""
    hiss = np.random.default_rng(0).normal(0, 33, (300, _RATE // _PIECE, _PIECE)).astype("<i2")
    grammar = folder / "coffee" / "coffee.gram"

    def heard(stream: wfst_asr.Stream, second: list[bytes]) -> int:
        return sum(len(stream.feed(piece)) for piece in second)

    events, seconds = race(
        {m: partial(heard, wfst_asr.Recognizer(grammar, m).stream(_RATE)) for m in MODELS},
        ([piece.tobytes() for piece in second] for second in hiss),
    )
    rows = [[m, sum(events[m]), f"{seconds[m] / len(hiss):.4f}"] for m in MODELS]
    report.table("A quiet room", ["model", "events", "CPU s per audio s"], rows)


def endurance(folder: Path, report: Report) -> None:
    """One stream of all orders, each followed by 15 s of hiss or of digital silence."""
    stream, rng = (
        wfst_asr.Recognizer(folder / "coffee" / "coffee.gram").stream(_RATE),
        np.random.default_rng(0),
    )
    items, rows, samples = corpora.coffee(folder), [], 0
    for quarter in np.array_split(np.arange(len(items)), 4):
        right = []
        for n in quarter:
            audio = np.append(
                read_audio(items[n].path).samples, rng.normal(0, 3e-4 * (n % 2), 15 * _RATE)
            )
            right.append(
                [result.slots for result in _listen(stream, audio, [])] == [items[n].truth]
            )
            samples += len(audio)
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        rows.append(
            [
                f"{samples / _RATE / 60:.0f}",
                percent(right),
                pages * os.sysconf("SC_PAGE_SIZE") >> 20,
            ]
        )
    report.table("One long stream", ["minutes", "right", "resident MB"], rows)
