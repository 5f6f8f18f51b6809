"""Streams beside files, on audio that needs conditioning. The conditions are simulated."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import soxr

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import Report, percent
from wfst_asr.audio.audio import read_audio


def _as_16_bits(samples: np.ndarray) -> np.ndarray:
    return np.round(samples * 32768).clip(-32768, 32767).astype(np.int16)


_CONDITIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "telephone band at 16 kHz": lambda x: _as_16_bits(
        soxr.resample(soxr.resample(x, 16000, 8000), 8000, 16000)
    ),
    "40 dB down, in 16 bits": lambda x: _as_16_bits(x / 100),
    "80 dB down, in floats": lambda x: x / 10_000,
    "20 dB down, offset by 0.3": lambda x: _as_16_bits(x / 10 + 0.3),
}


def conditions(folder: Path, report: Report) -> None:
    """An order is right if it is the only result that is accepted."""
    recognizer = wfst_asr.Recognizer(folder / "coffee" / "coffee.gram")
    items, rows = corpora.held_out(corpora.coffee(folder)), []
    for name, change in _CONDITIONS.items():
        whole, streamed = [], []
        for item in items:
            samples = change(read_audio(item.path).samples)
            with recognizer.stream(16000) as stream:
                stream.feed(samples)
            result = recognizer.recognize(samples, 16000)
            whole.append(result.slots == item.truth and not result.rejected)
            streamed.append([r.slots for r in stream.results if not r.rejected] == [item.truth])
        rows.append([name, percent(whole), percent(streamed)])
    report.table("Held-out coffee orders right", ["audio", "as files", "as streams"], rows)
