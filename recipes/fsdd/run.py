"""python -m recipes.fsdd [--corpus DIR] --out DIR"""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
import soundfile

from recipes.common.corpora import DIGITS, default_folder
from recipes.common.download import locate
from recipes.common.experiment import Experiment, Task, error_rate, experiment_options, write_data
from recipes.common.harness import recipe
from wfst_asr import Model
from wfst_asr.corpus.recordings import Recording
from wfst_asr.util.files import write_atomically

URL = "https://github.com/Jakobovski/free-spoken-digit-dataset/archive/refs/tags/v1.0.10.tar.gz"
_WORDS = {"units": "whole-word", "iterations": 10}
SYSTEMS: dict[str, dict[str, Any]] = {
    "lpc": {**_WORDS, "front_end": "lpc"},
    "mel": _WORDS,
    "mel-head-body-tail": {**_WORDS, "units": "head-body-tail"},
    "mel-lda": {**_WORDS, "lda": True},
}
_STRING_LENGTH = 5


def read_takes(folder: Path, takes: range) -> list[Recording]:
    """Files are named digit_speaker_take.wav."""
    names = (
        (path, path.stem.split("_")) for path in sorted((folder / "recordings").glob("?_*_*.*"))
    )
    return [
        Recording(path.stem, path, speaker, (DIGITS[int(digit)],))
        for path, (digit, speaker, take) in names
        if int(take) in takes
    ]


def join_strings(recordings: Sequence[Recording], folder: Path) -> list[Recording]:
    """Simulated strings: each speaker's digits end to end, in a seeded order, each used once."""
    rng, strings = np.random.default_rng(0), []
    for speaker in sorted({recording.speaker for recording in recordings}):
        own = [recording for recording in recordings if recording.speaker == speaker]
        order = rng.permutation(len(own))
        for at in range(0, len(own), _STRING_LENGTH):
            chosen = [own[n] for n in order[at : at + _STRING_LENGTH]]
            parts, data = [recording.read() for recording in chosen], io.BytesIO()
            soundfile.write(
                data, np.concatenate([p.samples for p in parts]), parts[0].rate, format="WAV"
            )
            name = f"{speaker}_{folder.name}_{at:03}"
            write_atomically(folder / f"{name}.wav", data.getvalue())
            words = tuple(word for recording in chosen for word in recording.words or ())
            strings.append(Recording(name, (folder / f"{name}.wav").absolute(), speaker, words))
    return strings


@recipe
@experiment_options
@click.option("--url", default=URL, help="Where to download the corpus from, if it is absent.")
def main(corpus: Path | None, out: Path, start: str, stop: str, url: str, **cluster: Any) -> None:
    """Train and test on the Free Spoken Digit Dataset: digits, and strings joined from them."""
    folder = locate(corpus, default_folder() / "fsdd", "recordings", url, out)
    dictionary = Model.load().dictionary
    write_atomically(
        out / "digits.dict", "".join(f"{w} {' '.join(dictionary[w][0].phones)}\n" for w in DIGITS)
    )
    for name, repeat in (("digit", ""), ("string", "+")):
        write_atomically(
            out / f"{name}.gram",
            f"#JSGF V1.0;\npublic <{name}> = ({' | '.join(DIGITS)}){repeat};\n",
        )

    # All speakers are in the test set, so takes are set aside for tuning, not speakers.
    test, tuning, rest = (
        read_takes(folder, takes) for takes in (range(5), range(5, 15), range(15, 1000))
    )
    tuning += join_strings(tuning, out / "strings" / "tuning")
    training = [*tuning, *rest, *join_strings(rest[::3], out / "strings" / "training")]
    tests = {
        "digits": Task(test, out / "digit.gram"),
        "strings": Task(join_strings(test, out / "strings" / "test"), out / "string.gram"),
    }
    experiment = Experiment(
        out,
        training,
        Task(tuning, out / "string.gram"),
        tests,
        out / "digits.dict",
        SYSTEMS,
        **cluster,
    )
    experiment.run(start, stop)

    rows = []
    for speaker in sorted({recording.speaker for recording in test}):
        write_data(
            data := out / "data" / f"not-{speaker}", [r for r in training if r.speaker != speaker]
        )
        theirs = Task([r for r in test if r.speaker == speaker], tests["digits"].grammar)
        rows.append([speaker])
        for system in ("mel", "lpc"):
            experiment.train(
                data, model := out / "drafts" / f"{system}-not-{speaker}", SYSTEMS[system]
            )
            rows[-1].append(f"{1 - error_rate(theirs, experiment.decode(model, theirs)).wer:.0%}")
    experiment.report.table(
        "Test digits right, for a speaker left out of training", ["speaker", "mel", "lpc"], rows
    )
