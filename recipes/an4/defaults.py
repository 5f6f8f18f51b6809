"""python -m recipes.an4.defaults --out DIR"""

from pathlib import Path
from typing import Any

from recipes.an4.trials import Trials, folds_option
from recipes.common.harness import recipe

_SYSTEMS: dict[str, dict[str, Any]] = {"--no-lda": {"lda": False}, "the plain command": {}}


@recipe
@folds_option
def main(corpus: Path | None, out: Path, folds: int) -> None:
    """What the choices that training makes from the data are worth on AN4."""
    trials, found, rows = Trials(corpus, out, folds, "defaults"), [], []
    for name, options in _SYSTEMS.items():
        found.append(trials.test(trials.train(**options)))
        rows.append([name, found[-1], found[-1].against(found[0])])
    trials.report.table("Default training", ["system", "WER", "change"], rows)


if __name__ == "__main__":
    main()
