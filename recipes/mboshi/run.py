"""python -m recipes.mboshi --corpus DIR --out DIR [--encoder openai/whisper-base]"""

import subprocess
import sys
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import wfst_asr
from recipes.common.experiment import write_data
from recipes.common.harness import Report, recipe
from recipes.common.stages import Stages, stage_options
from wfst_asr.corpus.recordings import Recording
from wfst_asr.util.files import read_text, write_atomically

_TUNING_SHARE = 30  # one training sentence in so many chooses the weights, and is not trained on
_WORD_COSTS, _SCALE_FACTORS = (-1.5, 0.0, 1.5), (0.7, 1.0, 1.4)


def recordings_in(folder: Path) -> list[Recording]:
    """A file's name begins with its speaker, and its text is in a `.mb.cleaned` beside it."""
    texts = {path: path.with_suffix(".mb.cleaned") for path in sorted(folder.glob("*.wav"))}
    if not texts:
        raise wfst_asr.InputError(f"{folder}: no recordings; give the folder full_corpus_newsplit")
    return [
        Recording(path.stem, path, path.name.partition("_")[0], tuple(read_text(text).split()))
        for path, text in texts.items()
        if text.exists()
    ]


def errors(recognizer: wfst_asr.Recognizer, part: Sequence[Recording]) -> float:
    said = {r.id: r.words or () for r in part}
    return wfst_asr.error_rate(said, {r.id: recognizer.recognize(r.path).text for r in part}).wer


def best_weights(model: Path, lm: Path, tuning: Sequence[Recording]) -> dict[str, float]:
    """Decodes once, and tries the weights on the lattices."""
    recognizer = wfst_asr.Recognizer(model=model, lm=lm, beam=18, lattice_beam=10)
    results = {r.id: recognizer.recognize(r.path, lattice=True) for r in tuning}
    lattices = {name: result.lattice for name, result in results.items() if result.lattice}
    options = recognizer.options
    rates = wfst_asr.sweep_weights(
        {r.id: r.words or () for r in tuning},
        lattices,
        [1 / (options.acoustic_scale * factor) for factor in _SCALE_FACTORS],
        _WORD_COSTS,
    )
    weight, penalty = min(rates, key=lambda pair: rates[pair].wer)
    return {"acoustic_scale": 1 / weight, "word_cost": options.word_cost + penalty}


@recipe
@stage_options
@click.option("--encoder", default="", help="A Whisper model to train on, in place of Gaussians.")
@click.option("--rank", default=16, show_default=True, help="Of the changes to the encoder.")
@click.option("--minutes", default=12.0, show_default=True, help="For the encoder's steps.")
@click.option("--jobs", default=1, show_default=True)
def main(corpus: Path | None, out: Path, start: str, stop: str, jobs: int, **neural: Any) -> None:
    """Train on Mboshi's letters, decode its dev set, and align that as TextGrids."""
    if corpus is None:
        raise wfst_asr.InputError("give --corpus, the Mboshi corpus's folder full_corpus_newsplit")
    spoken, dev = recordings_in(corpus / "train"), recordings_in(corpus / "dev")
    tuning = [r for r in spoken if not zlib.crc32(repr(r.words).encode()) % _TUNING_SHARE]
    training = [r for r in spoken if r not in tuning]
    stages, model = Stages(out, start, stop), out / "mboshi.model"
    head: dict[str, Any] = {"epochs": 60, "width": 256, "blocks": 3}
    options = neural | head if neural["encoder"] else {}

    def prepare() -> None:
        write_data(out / "train", training)
        write_data(out / "dev", dev)
        for name, part in (("tuning", training), ("whole", spoken)):
            text = out / f"{name}.txt"
            write_atomically(text, "".join(f"{' '.join(r.words or ())}\n" for r in part))
            wfst_asr.estimate_language_model(text, out / f"{name}.arpa")

    def train() -> None:
        wfst_asr.train(
            out / "train", "letters", model, language="mdw", work_dir=out / "work", jobs=jobs,
            skip_unusable=True, **options,
        )  # fmt: skip

    def test() -> float:
        command = ["align", "--model", model, "--format", "textgrid", "--jobs", jobs]
        command += ["--output-dir", out / "textgrids", out / "dev"]
        subprocess.run([sys.executable, "-m", "wfst_asr", *map(str, command)], check=False)
        return errors(wfst_asr.Recognizer(model=model, lm=out / "whole.arpa", **weights), dev)

    stages.run("prepare", (spoken, dev), prepare, [out / "whole.arpa"])
    stages.run("train", sorted(options.items()), train, [model])
    weights = stages.run("tune", None, lambda: best_weights(model, out / "tuning.arpa", tuning))
    wer, grids = stages.run("test", None, test), len(list((out / "textgrids").glob("*")))
    row = [neural["encoder"] or "Gaussians", f"{wer:.1%}", f"{grids} of {len(dev)}"]
    Report(out).table("Mboshi's dev set", ["model", "WER", "TextGrids"], [row])
