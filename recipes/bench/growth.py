"""Time and memory against the grammar's size, the audio's length and n. Each has a new process."""

import json
import time
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile

import wfst_asr
from recipes.bench.probe import in_new_process
from recipes.common import corpora
from recipes.common.harness import Report
from wfst_asr.corpus.audio import read_audio
from wfst_asr.files import write_atomically


def measure(grammar: str, nbest: str, *paths: str) -> None:
    model, start = wfst_asr.Model.load(), time.process_time()
    wfst_asr.Recognizer(corpora.word_grammar(["yes"]), model).recognize(np.zeros(999), 16000)
    start = time.process_time()
    recognizer = wfst_asr.Recognizer(grammar, model)
    recognizer.recognize(np.zeros(999), 16000)
    ready = time.process_time()
    audio = sum(recognizer.recognize(path, nbest=int(nbest)).duration for path in paths)
    print(json.dumps([f"{ready - start:.2f}", f"{(time.process_time() - ready) / audio:.4f}"]))


def growth(folder: Path, report: Report) -> None:
    orders, coffee = [item.path for item in corpora.coffee(folder)], folder / "coffee/coffee.gram"
    rng, dictionary = np.random.default_rng(0), wfst_asr.Model.load().dictionary
    words = Counter(w for item in corpora.librispeech(folder) for w in item.truth.lower().split())
    vocabulary, tasks = [word for word in words if word in dictionary], {}
    said = [wfst_asr.Recognizer(coffee).recognize(path).text for path in orders[:20]]
    for size in (100, 1000, 10_000, 100_000):
        others = [" ".join(phrase) for phrase in rng.choice(vocabulary, (size - len(said), 4))]
        write_atomically(path := report.out / f"{size}.txt", "\n".join(said + others))
        tasks[f"{size:,} phrases"] = [path, 1, *orders[:20]]
    for count in (30, 300):
        samples = np.concatenate([read_audio(path).samples for path in orders[:count]])
        soundfile.write(path := report.out / f"{count}.wav", samples, 16000)
        tasks[f"one file of {len(samples) / 16000 / 60:.0f} minutes"] = [coffee, 1, path]
    tasks |= {f"n = {n}": [coffee, n, *orders[:60]] for n in (1, 10, 100)}
    rows = []
    for name, task in tasks.items():
        printed, peak = in_new_process(
            "from recipes.bench.growth import measure; measure(*sys.argv[1:])", *task
        )
        rows.append([name, *json.loads(printed), peak])
    report.table("Growth", ["task", "CPU s to load", "CPU s per audio s", "peak MB"], rows)
