"""python -m recipes.bic --out DIR"""

from pathlib import Path
from typing import Any

from recipes.an4.trials import Trials, folds_option, gaussians
from recipes.common import plots
from recipes.common.harness import recipe

_SIZES = (900, 1800, 3200)
_SYSTEMS: dict[str, tuple[dict[str, Any], str]] = {
    "uniform": ({"allocation": "uniform", "realignments": 0}, "4.80%"),
    "BIC, fixed alignments": ({"allocation": "bic", "realignments": 0}, "3.98%"),
    "BIC, realigned": ({"allocation": "bic"}, "3.72%"),
}


@recipe
@folds_option
def main(corpus: Path | None, out: Path, folds: int) -> None:
    """Share Gaussians among AN4's states by the Bayesian information criterion, or evenly."""
    trials, rows = Trials(corpus, out, folds, "bic"), []
    curves: dict[str, list[tuple[float, float]]] = {name: [] for name in _SYSTEMS}
    for size in _SIZES:
        uniform = None
        for name, (options, paper) in _SYSTEMS.items():
            models = trials.train(gaussians=size, **options)
            errors, size = trials.test(models), size if uniform else gaussians(models)
            uniform = uniform or errors
            curves[name].append((gaussians(models), 100 * errors.wer))
            rows.append([name, gaussians(models), errors, errors.against(uniform), paper])
    header = ["allocation", "Gaussians", "WER", "against uniform", "paper, at 10,000"]
    trials.report.table("BIC", header, rows)
    plots.curves(curves, "Gaussians", "word error rate (%)", trials.report.out / "bic.png")


if __name__ == "__main__":
    main()
