"""Time and memory at ten times the list, the audio and the files. Each is a whole process."""

from pathlib import Path

import numpy as np
import soundfile

import wfst_asr
from recipes.bench import probe
from recipes.bench.peer import PEER
from recipes.common import corpora
from recipes.common.harness import MODELS, Report
from wfst_asr.audio.audio import read_audio
from wfst_asr.util.files import write_atomically


def growth(folder: Path, report: Report) -> None:
    """A list has one true phrase, and four random words of LibriSpeech in each other."""
    orders, coffee = [item.path for item in corpora.coffee(folder)], folder / "coffee/coffee.gram"
    recognizer, rng = wfst_asr.Recognizer(coffee, "en-neural"), np.random.default_rng(0)
    words = {word for item in corpora.librispeech(folder) for word in item.truth.lower().split()}
    vocabulary = sorted(word for word in words if word in recognizer.model.dictionary)
    tasks: dict[str, tuple[Path, list[Path]]] = {}
    for size in (18_000, 180_000):
        others = map(" ".join, rng.choice(vocabulary, (size - 1, 4)).tolist())
        phrases = "\n".join([recognizer.recognize(orders[0]).text, *others])
        write_atomically(path := report.out / f"{size}.txt", phrases)
        tasks[f"a list of {size:,} phrases"] = path, orders[:1]
    for count in (14, 140):
        samples = np.concatenate([read_audio(path).samples for path in orders[:count]])
        soundfile.write(path := report.out / f"{count}.wav", samples, 16000)
        tasks[f"one file of {len(samples) / 16000 / 60:.0f} minutes"] = coffee, [path]
    write_atomically(ten := report.out / "ten.gram", corpora.word_grammar(corpora.COMMAND_WORDS))
    files = probe.as_wavs([item.path for item in corpora.commands(folder)], report.out / "words")
    tasks |= {f"{len(some)} files": (ten, some) for some in (files[::10], files)}
    for model in MODELS:
        for grammar in (coffee, ten):
            probe.warm(model, grammar)
    rows = []
    for name, (grammar, paths) in tasks.items():
        # The peer neither cuts a long file into utterances nor reads a list.
        peer = probe.decode(PEER, grammar, paths) if grammar == ten else ""
        rows.append([name, peer, *(probe.decode(model, grammar, paths) for model in MODELS)])
    report.table("Growth, in CPU seconds and peak memory", ["task", PEER, *MODELS], rows)
