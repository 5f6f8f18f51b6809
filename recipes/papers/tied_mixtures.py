"""python -m recipes.tied_mixtures --out DIR"""

from pathlib import Path

import numpy as np

import wfst_asr
from recipes.an4.trials import Trials, folds_option, gaussians
from recipes.common import plots
from recipes.common.harness import fewer, race, recipe
from wfst_asr.acoustic.gaussian.run_lengths import RunLengths

_SYSTEMS = {
    "continuous": {},
    "1 codebook of 256": {"codebooks": 1},
    "4 codebooks of 256": {"codebooks": 4},
}


def _compression(model: wfst_asr.Model, paths: list[Path]) -> list[object]:
    runs, plain = (
        RunLengths.encode(model.mixtures.weights, model.mixtures.codebook),
        model.mixtures.weights.size,
    )
    assert runs
    recognizers = {
        str(on): wfst_asr.Recognizer(model=model, run_lengths=on) for on in (False, True)
    }
    for recognizer in recognizers.values():
        recognizer.scores(paths[0])
    scores, seconds = race({name: r.scores for name, r in recognizers.items()}, paths)
    dense, encoded = (np.concatenate(found) for found in scores.values())
    size, audio = runs.codes.nbytes + runs.palette.nbytes, len(dense) * model.front_end.frame_step
    times = [f"{spent / audio:.4f}" for spent in seconds.values()]
    return [plain, size, fewer(plain, size), *times, f"{abs(dense - encoded).max():.0e}"]


@recipe
@folds_option
def main(corpus: Path | None, out: Path, folds: int) -> None:
    """Train semi-continuous models of AN4, and run-length encode their weights and en-us's."""
    trials = Trials(corpus, out, folds, "tied-mixtures")
    models = {name: trials.train(**options) for name, options in _SYSTEMS.items()}
    found = {name: trials.test(own) for name, own in models.items()}
    trials.report.table(
        "Tied mixtures",
        ["model", "Gaussians", "WER", "against continuous"],
        [
            [name, gaussians(models[name]), e, e.against(found["continuous"])]
            for name, e in found.items()
        ],
    )
    tied = {name: own[0] for name, own in list(models.items())[1:]} | {
        "en-us": wfst_asr.Model.load()
    }
    paths = [recording.path for recording in trials.tests[0][:20]]
    rows = {name: _compression(model, paths) for name, model in tied.items()}
    trials.report.table(
        "Run-length encoded weights (Whisper: 35% smaller). Times are for all states",
        [
            "model",
            "bytes",
            "encoded",
            "smaller",
            "CPU, dense",
            "CPU, from runs",
            "largest difference",
        ],
        [[name, *row] for name, row in rows.items()],
    )
    shares = {name: {"encoded": row[1] / row[0]} for name, row in rows.items()}  # type: ignore[operator]
    plots.error_rates(shares, trials.report.out / "sizes.png", "size against a byte a weight (%)")


if __name__ == "__main__":
    main()
