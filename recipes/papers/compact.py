"""python -m recipes.compact --out DIR"""

import ctypes
import gc
import json
import os
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import wfst_asr
from recipes.an4.trials import Trials
from recipes.common import corpora
from recipes.common.harness import corpora_folder, recipe
from wfst_asr.audio.audio import read_audio
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.util.files import write_atomically

_WORDS = 500
_TRAINING = {"units": "monophone", "iterations": 8, "allocation": "uniform", "gaussians": 210}
_SEARCH = {"beam": 12.0, "max_active": 400, "cache_mb": 0.05}


def _heap() -> int:
    """The bytes that glibc has handed out. PYTHONMALLOC=malloc makes Python's objects count."""

    class Info(ctypes.Structure):
        _fields_ = (("numbers", ctypes.c_size_t * 10),)

    function = ctypes.CDLL(None).mallinfo2
    function.restype = Info
    numbers = function().numbers
    return numbers[4] + numbers[7]


def measure(folder: str, *audio: str) -> None:
    """Prints the heap after each step. A first round leaves the libraries as they will stay."""
    for _ in range(2):
        steps = {}

        def note(name: str) -> None:
            gc.collect()
            steps[name] = _heap()  # noqa: B023

        note("interpreter, torch and the other libraries")
        model = wfst_asr.Model.load(Path(folder) / "compact.model")
        note("model")
        recognizer = wfst_asr.Recognizer(Path(folder) / "words.txt", model)
        note("network")
        for path in audio:
            recognizer.recognize(path)
        note("scorer and composed states")
        with recognizer.stream(partials=False) as stream:
            stream.feed(read_audio(audio[0]).samples[:9600])
            note("a search in progress")
        del model, recognizer, stream
    print(json.dumps(steps))


@recipe
def main(corpus: Path | None, out: Path) -> None:
    """Fit a 500-word grammar, a model of AN4 and their search into IBM's budget of 1 MB."""
    folder = corpora_folder(corpus, "an4", "librispeech")
    trials, english = Trials(folder, out, 1, "compact"), wfst_asr.Model.load().dictionary
    (model,), out = trials.train(**_TRAINING), trials.report.out
    words = {word: model.dictionary[word][0].phones for word in model.dictionary if "'" not in word}
    common = Counter(w for item in corpora.librispeech(folder) for w in item.truth.lower().split())
    for word, _ in common.most_common():
        phones = english[word][0].phones if word in english else ("",)
        if len(words) < _WORDS and len(phones) > 3 and set(phones) <= set(model.hmms.phones.names):
            words.setdefault(word, phones)
    dictionary = Dictionary(
        "".join(f"{word} {' '.join(phones)}\n" for word, phones in words.items())
    )
    model = replace(model, dictionary=dictionary, options={**model.options, **_SEARCH})
    model.save(out / "compact.model")
    write_atomically(out / "words.txt", "\n".join(words))

    single = [r for r in trials.tests[0] if len(r.words or ()) == 1]
    code = "import sys; from recipes.compact import measure; measure(*sys.argv[1:])"
    printed = subprocess.check_output(
        [sys.executable, "-c", code, out, *(r.path for r in single)],
        env={**os.environ, "PYTHONMALLOC": "malloc"},
    )
    steps = json.loads(printed)
    heaps = list(steps.values())
    rows = [
        [name, f"{after - before:,}"]
        for name, before, after in zip(steps, [0, *heaps], heaps, strict=False)
    ]
    trials.report.table(
        f"Heap for {len(words)} words (WER with an4.lm: {trials.test([model])})",
        ["part", "bytes"],
        [*rows, ["all but the libraries", f"{heaps[-1] - heaps[0]:,}"]],
    )


if __name__ == "__main__":
    main()
