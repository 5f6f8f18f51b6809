"""Aligning an hour of speech with a transcript that has faults."""

import json
from pathlib import Path

import soundfile

from recipes.bench.probe import in_new_process
from recipes.common import corpora
from recipes.common.harness import Report, percent
from wfst_asr.corpus.audio import read_audio

_MEASURED = """
import time, wfst_asr.cli
wfst_asr.cli.use_one_thread()
wfst_asr.cli.cli.main(standalone_mode=False)
print(time.process_time())
"""
_SECONDS = 3600
_STRAY = ["purple", "elephants", "rarely", "sing"]


def alignment(folder: Path, report: Report) -> None:
    """LibriSpeech over and over. Of ten sentences, one is left out and one gets stray words."""
    items, expected = corpora.librispeech(folder), []
    text: list[str] = []
    faults: dict[str, list[tuple[float, float]]] = {"not transcribed": [], "not spoken": []}
    with soundfile.SoundFile(audio := report.out / "hour.flac", "w", 16000, 1) as file:
        while (start := file.frames / 16000) < _SECONDS:
            item = items[len(text) % len(items)]
            file.write(read_audio(item.path).samples)
            span, words = (start - 0.5, file.frames / 16000 + 0.5), item.truth.lower().split()
            if len(text) % 10 == 3:
                faults["not transcribed"].append(span)
                words = []
            expected += [(word, span) for word in words]
            if len(text) % 10 == 7:
                faults["not spoken"].append(span)
                words[2:2] = _STRAY
            text.append(" ".join(words).capitalize() + ".")
    (transcript := report.out / "hour.txt").write_text("\n".join(text))

    printed, peak = in_new_process(_MEASURED, "align", audio, transcript)
    result, seconds = map(json.loads, printed.splitlines())
    times: dict[str, list[float]] = {}
    for word in result["words"]:
        times.setdefault(word["word"].lower(), []).append(word["start"])
    placed = [any(low <= t <= high for t in times.get(word, [])) for word, (low, high) in expected]
    rows = [["words aligned inside their own sentence", percent(placed)]]
    for kind, spans in faults.items():
        flags = [(m["start"] + m["end"]) / 2 for m in result["mismatches"] if m["kind"] == kind]
        caught = sum(any(low <= t <= high for t in flags) for low, high in spans)
        elsewhere = sum(not any(low <= t <= high for low, high in spans) for t in flags)
        rows.append([f"'{kind}' flagged", f"{caught} of {len(spans)}, and {elsewhere} elsewhere"])
    rows += [
        ["CPU seconds", f"{seconds:.0f}"],
        ["peak MB", str(peak)],
    ]
    report.table("Aligning one hour", ["measure", "value"], rows)
