"""python -m recipes.assistant --out DIR [--only turns|wakes|barge-in|keys]"""

import logging
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

import wfst_asr
from recipes.assistant.scenes import CASES, NO_WAKE, RATE, energies, scenes
from recipes.common import corpora
from recipes.common.harness import Report, corpora_folder, part_option, percent, quietly, recipe
from wfst_asr.audio.audio import read_audio
from wfst_asr.frontend.tones import ToneDetector
from wfst_asr.search.options import WAKE_THRESHOLD

Rows = Iterator[list[object]]
_TICK, _HISS = RATE // 10, 3e-4


def events(
    recognizer: wfst_asr.Recognizer, samples: np.ndarray, **options: Any
) -> list[tuple[float, wfst_asr.Event]]:
    """Returns each event of a stream, with the seconds of audio that had been fed by then."""
    stream, found = recognizer.stream(**options), []
    for at in range(0, len(samples), _TICK):
        found += [((at + _TICK) / RATE, e) for e in stream.feed(samples[at : at + _TICK])]
    return found + [(len(samples) / RATE, event) for event in stream.finish()]


def turns(folder: Path, model: str, half: int) -> Rows:
    recognizer = wfst_asr.Recognizer(folder / "coffee" / "coffee.gram", model)
    for case in (*CASES, NO_WAKE):
        right, wrong, delays = 0, 0, [0.0]
        for scene in scenes(folder, case, half):
            for seconds, event in events(recognizer, scene.samples, wake=[scene.phrase]):
                if event.result and not event.result.rejected:
                    is_right = event.result.slots == scene.slots and case != NO_WAKE
                    right, wrong = right + is_right, wrong + (not is_right)
                    delays.append(seconds - scene.end)
        yield [case, right, wrong, f"{np.median(delays):.1f}, {max(delays):.1f}"]


def _samples(path: Path) -> np.ndarray:
    return read_audio(path).at_rate(RATE)


def _others(folder: Path, half: int) -> Iterator[np.ndarray]:
    """Yields speech and noise without wake words. The speech comes clean, and in a kitchen."""
    speech = [
        i.path for i in corpora.librispeech_halves(folder)[half] + corpora.coffee(folder)[half::2]
    ]
    yield from map(_samples, speech)
    yield from corpora.in_kitchen(folder, speech, 6)
    yield from map(_samples, corpora.others(folder, "noises")[half::2])
    yield from (_samples(item.path) for item in corpora.callers(folder)[half::2])


def wakes(folder: Path, model: str, half: int) -> Rows:
    """One stream listens for all six phrases."""
    recognizer, said = wfst_asr.Recognizer(model=model), corpora.wakewords(folder)[half::2]
    options = {"wake": sorted({item.truth for item in said}), "wake_threshold": 0.5}

    def heard(samples: np.ndarray) -> list[tuple[str, float]]:
        found = events(recognizer, samples.astype(np.float32), **options)
        return [(event.text, event.confidence or 0) for _, event in found]

    best = [max([0, *(c for p, c in heard(_samples(i.path)) if p == i.truth)]) for i in said]
    others = list(_others(folder, half))
    false, hours = [hit for x in others for hit in heard(x)], sum(map(len, others)) / RATE / 3600
    for threshold in sorted({0.5, 0.75, 0.9, 0.95, 0.98, WAKE_THRESHOLD}):
        counts = Counter(phrase for phrase, confidence in false if confidence >= threshold)
        missed = percent([confidence < threshold for confidence in best])
        yield [threshold, missed, f"{counts.total()} in {hours:.2f} h", dict(counts) or ""]


def waiting(folder: Path, model: str, half: int) -> Rows:
    recognizer = wfst_asr.Recognizer(folder / "coffee" / "coffee.gram", model)
    speech = np.concatenate([_samples(i.path) for i in corpora.librispeech_halves(folder)[half]])
    for name, options in (("waiting for jarvis", {"wake": ["jarvis"]}), ("no wake word", {})):
        start = time.process_time()
        events(recognizer, speech, **options)
        yield [name, f"{(time.process_time() - start) / len(speech) * RATE:.4f}"]


def barge_in(folder: Path, model: str, half: int) -> Rows:
    """Speech starts at the first 20 ms that are within 20 dB of its loudest."""
    recognizer, rng = wfst_asr.Recognizer("builtin:boolean", model), np.random.default_rng(0)

    def starts(path: Path, mode: str) -> tuple[list[float], float]:
        samples = np.pad(_samples(path), RATE)
        onset = float((energies(samples) > energies(samples).max() / 10).argmax()) / 50
        samples += rng.normal(0, _HISS, len(samples)).astype(np.float32)
        found = events(recognizer, samples, barge_in=mode)
        return [at for at, event in found if event.kind == "speech_started"], onset

    spoken = corpora.commands(folder)[half::8] + corpora.coffee(folder)[half::8]
    for mode in ("sound", "speech"):
        noises = [bool(starts(path, mode)[0]) for path in corpora.others(folder, "noises")]
        found = (starts(item.path, mode) for item in spoken)
        delays = np.array([(times or [np.inf])[0] - onset for times, onset in found])
        within = percent(list(delays <= 0.4001))
        yield [mode, f"{sum(noises)} of {len(noises)}", f"{np.median(delays):.2f}", within]


def keys(folder: Path, model: str, half: int) -> Rows:
    names = ("coffee", "commands", "librispeech", "an4", "fsdd", "callers", "wakewords", "noise")
    for name in names:
        paths = (p for p in (folder / name).rglob("*") if p.suffix in (".flac", ".wav", ".sph"))
        audio = [read_audio(path).at_rate(8000) for path in paths]
        found = sum(len(ToneDetector(8000).feed(samples)) for samples in audio)
        yield [name, f"{sum(map(len, audio)) / 8000 / 60:.0f}", found]


TABLES = {
    "turns": (turns, ["case", "right of 20", "wrong and accepted", "delay, s: median, most"]),
    "wakes": (wakes, ["threshold", "missed", "false wakes", "by phrase"]),
    "waiting": (waiting, ["stream", "CPU s per s of speech"]),
    "barge-in": (barge_in, ["barge_in", "noises that start", "median delay, s", "within 0.4 s"]),
    "keys": (keys, ["corpus", "minutes", "false keys"]),
}


@recipe
@part_option
@click.option("--model", default="en-neural", show_default=True)
@click.option("--only", multiple=True, type=click.Choice(list(TABLES)))
def main(corpus: Path | None, out: Path, part: int, model: str, only: Sequence[str]) -> None:
    """Measure wake words with commands, barge-in and keypad tones."""
    folder, report = corpora_folder(corpus, "coffee", "wakewords", "librispeech"), Report(out)
    with quietly(logging.ERROR):
        for name in only or TABLES:
            measure, header = TABLES[name]
            report.table(name, header, measure(folder, model, part))
