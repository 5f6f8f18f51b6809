"""Aligning up to an hour of speech with a transcript that has faults."""

import json
import logging
from pathlib import Path
from typing import Any

import soundfile

import wfst_asr
from recipes.bench import probe
from recipes.common import corpora
from recipes.common.harness import MODELS, Report, percent, quietly
from wfst_asr.audio.audio import read_audio

Span = tuple[float, float]
_STRAY = ["purple", "elephants", "rarely", "sing"]


def alignment(folder: Path, report: Report) -> None:
    """Whole processes. The peer can neither leave words out nor flag speech without words."""
    for model in MODELS:  # a guess fills the disk cache
        with quietly(logging.ERROR):
            wfst_asr.Recognizer(["wuggle"], model)
    rows = []
    for length in (6, 60):
        talk = _Talk(folder, 60 * length, report.out / f"{length}-minutes.flac")
        for model in MODELS:
            run = probe.command("align", "--model", model, talk.audio, talk.transcript)
            rows.append([length, model, run, *talk.judged(json.loads(run.printed))])
    header = ["minutes", "model", "CPU and memory", "words in their own sentence"]
    report.table("Alignment", [*header, *(f"'{kind}' flagged" for kind in talk.faults)], rows)


class _Talk:
    """LibriSpeech over and over. Of ten sentences, one is left out and one gets stray words."""

    def __init__(self, folder: Path, seconds: float, audio: Path) -> None:
        self.audio, self.transcript = audio, audio.with_suffix(".txt")
        self.faults: dict[str, list[Span]] = {"not transcribed": [], "not spoken": []}
        self._expected: list[tuple[str, Span]] = []
        items = corpora.librispeech(folder)
        text: list[str] = []
        with soundfile.SoundFile(audio, "w", 16000, 1) as file:
            while (start := file.frames / 16000) < seconds:
                item = items[len(text) % len(items)]
                file.write(read_audio(item.path).samples)
                span, words = (start - 0.5, file.frames / 16000 + 0.5), item.truth.lower().split()
                if len(text) % 10 == 3:
                    self.faults["not transcribed"].append(span)
                    words = []
                self._expected += [(word, span) for word in words]
                if len(text) % 10 == 7:
                    self.faults["not spoken"].append(span)
                    words[2:2] = _STRAY
                text.append(" ".join(words).capitalize() + ".")
        self.transcript.write_text("\n".join(text))

    def judged(self, result: dict[str, Any]) -> list[str]:
        times: dict[str, list[float]] = {}
        for word in result["words"]:
            times.setdefault(word["word"].lower(), []).append(word["start"])
        placed = [
            any(low <= t <= high for t in times.get(word, []))
            for word, (low, high) in self._expected
        ]
        cells = [percent(placed)]
        for kind, spans in self.faults.items():
            flags = [(m["start"] + m["end"]) / 2 for m in result["mismatches"] if m["kind"] == kind]
            caught = sum(any(low <= t <= high for t in flags) for low, high in spans)
            elsewhere = sum(not any(low <= t <= high for low, high in spans) for t in flags)
            cells.append(f"{caught} of {len(spans)}, and {elsewhere} elsewhere")
        return cells
