"""A picture of one recognition: the spectrogram, the result, and how busy the search was."""

from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from wfst_asr.audio.audio import Audio
from wfst_asr.errors import InputError
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import analyse
from wfst_asr.pipeline.utterance import Utterance
from wfst_asr.search import plots
from wfst_asr.search.result import Result

_LONGEST_SECONDS = 60
_RANGE_DB = 70


def draw(pipeline: Pipeline, audio: Audio, path: Path) -> Result:
    if not 0.05 <= audio.seconds <= _LONGEST_SECONDS:
        raise InputError(f"a picture shows from 0.05 to {_LONGEST_SECONDS} seconds; cut the audio")
    picture = plots.figure(min(max(9, 3.5 * audio.seconds), 100), 6.5)
    features = analyse(pipeline, audio)
    model = pipeline.voice.model(features.bandwidth)
    with Utterance(pipeline, model) as utterance:
        features.feed_to(utterance, model.emissions.stride)
        result = utterance.apply_threshold(utterance.finish(audio.seconds)[0], features.bandwidth)
        active = np.zeros(-(-len(features.frames) // model.emissions.stride))
        active[features.searched_rows(model.emissions.stride)] = utterance.search.activity()

    words, phones, spectrum, search = picture.subplots(
        4, sharex=True, height_ratios=(1.3, 0.5, 4, 1.5)
    )
    _spectrogram(
        spectrum, audio.at_rate(pipeline.front_end.sample_rate), pipeline.front_end.sample_rate
    )
    centred = {"ha": "center", "va": "center", "parse_math": False, "clip_on": True}
    for word in result.words:
        colour = "#9ccfa4" if word.confidence >= 0.5 else "#f2b38f"
        words.bar(
            word.start,
            word.confidence,
            word.end - word.start,
            align="edge",
            color=colour,
            edgecolor="white",
        )
        words.text(
            (word.start + word.end) / 2,
            0.5,
            f"{word.word}\n{word.confidence:.2f}",
            size=9,
            **centred,
        )
        for phone in word.phones:
            phones.axvspan(phone.start, phone.end, facecolor="#e4e8ee", edgecolor="white")
            phones.text(
                (phone.start + phone.end) / 2, 0.5, phone.phone, size=7, rotation=90, **centred
            )
        for edge in (word.start, word.end):
            spectrum.axvline(edge, color="#1f77b4", linewidth=0.6)
    verdict = f"{'rejected, ' * result.rejected}confidence {result.confidence:.2f}"
    words.set_title(fill(f"{result.text or '(no words)'}  ({verdict})", 90), parse_math=False)
    words.set(ylim=(0, 1), ylabel="confidence")
    phones.set_yticks([0.5], ["phones"])
    search.stairs(active, np.arange(len(active) + 1) * pipeline.step, fill=True, color="#6b7b93")
    search.set(xlim=(0, audio.seconds), xlabel="seconds", ylabel="HMMs with\nactive tokens")
    plots.save(picture, path)
    return result


def _spectrogram(axes: Any, samples: np.ndarray, rate: int) -> None:
    length, step = rate // 80, rate // 400
    windows = np.lib.stride_tricks.sliding_window_view(np.diff(samples), length)[::step]
    power = abs(np.fft.rfft(windows * np.hanning(length), 4 * length)) ** 2
    level = 10 * np.log10(power.T + 1e-12)
    extent = (length / 2 / rate, (len(windows) * step + length / 2) / rate, 0, rate / 2000)
    top = max(level.max(), -40)
    axes.imshow(
        level, "Greys", origin="lower", aspect="auto", extent=extent, vmin=top - _RANGE_DB, vmax=top
    )
    axes.set_ylabel("kHz")
