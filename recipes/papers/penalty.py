"""python -m recipes.papers.penalty --out DIR"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import click
import numpy as np

import wfst_asr
from recipes.an4.trials import Errors
from recipes.common import corpora
from recipes.common.harness import Report, corpora_folder, recipe
from wfst_asr.audio.audio import read_audio

_GRAMMAR = f"#JSGF V1.0; public <commands> = ({' | '.join(corpora.COMMAND_WORDS)})+;"
_RATE, _COMMANDS = 16000, 2
_WORD_COSTS, _WEIGHTS = (1.5, 6.0, 10.0, 14.0, 18.0), (0.0, 3.0, 8.0)
_BEAM = 14.0  # beyond a word's cost


def utterances(folder: Path, half: int) -> Iterator[tuple[np.ndarray, str]]:
    """Two commands with another word or a second of noise among them, and the commands' text."""
    rng, commands = np.random.default_rng(half), corpora.commands(folder)[half::2]
    words, noises = (corpora.others(folder, kind)[half::2] for kind in ("other words", "noises"))
    strays = [read_audio(path).at_rate(_RATE) for path in words]
    for noise in (read_audio(path).at_rate(_RATE) for path in noises):
        start = max(0, int(abs(noise).argmax()) - _RATE // 2)
        strays.append(noise[start : start + _RATE])
    order = rng.permutation(len(commands))
    for n, stray in enumerate(strays):
        said = [commands[at] for at in order[n * _COMMANDS :][:_COMMANDS]]
        pieces = [read_audio(item.path).samples for item in said]
        pieces.insert(rng.integers(len(pieces) + 1), stray)
        level = [piece * (0.3 / abs(piece).max()) for piece in pieces]
        yield np.concatenate(level), " ".join(item.truth for item in said)


def penalty(folder: Path, report: Report, model: str = "en-us") -> None:
    """Both systems get the weights that do best on the tuning half."""
    loaded = wfst_asr.Model.load(model)
    plain = wfst_asr.Recognizer(_GRAMMAR, loaded)
    halves = [
        [(plain.scores(samples, _RATE), text) for samples, text in utterances(folder, half)]
        for half in (0, 1)
    ]

    def errors(setting: tuple[float, float], half: int) -> np.ndarray:
        cost, weight = setting
        recognizer = wfst_asr.Recognizer(
            _GRAMMAR, loaded, beam=_BEAM + cost, word_cost=cost, confidence_penalty=weight
        )
        heard = ((text, recognizer.decode_scores(scores).text) for scores, text in halves[half])
        return np.array([wfst_asr.error_rate({"": a}, {"": b}).errors for a, b in heard])

    tuning = {setting: errors(setting, 0).sum() for setting in product(_WORD_COSTS, _WEIGHTS)}
    rows = []
    for name, costs in (("the default", _WORD_COSTS[:1]), ("tuned", _WORD_COSTS)):
        chosen = [
            min(product(costs, weights), key=tuning.__getitem__)
            for weights in (_WEIGHTS[:1], _WEIGHTS[1:])
        ]
        without, penalised = (errors(setting, 1) for setting in chosen)
        fewer = Errors(without - penalised, without)
        rows.append([name, chosen[0][0], without.sum(), *chosen[1], penalised.sum(), fewer])
    header = ["word cost", "without", "errors", "with", "penalty", "errors", "fewer (95%)"]
    report.table(f"Confidence penalty ({_COMMANDS * len(halves[1])} commands)", header, rows)


@recipe
@click.option("--model", default="en-us", show_default=True)
def main(corpus: Path | None, out: Path, model: str) -> None:
    """Whisper's confidence penalty, on commands among stray words and noises."""
    penalty(corpora_folder(corpus, "commands", "noise"), Report(out), model)


if __name__ == "__main__":
    main()
