"""python -m recipes.ranks --out DIR"""

from pathlib import Path

from recipes.an4.trials import Trials, folds_option
from recipes.common import plots
from recipes.common.harness import recipe


@recipe
@folds_option
def main(corpus: Path | None, out: Path, folds: int) -> None:
    """Score AN4's states by their rank. IBM's paper does so throughout, and has no comparison."""
    trials, rows = Trials(corpus, out, folds, "ranks"), []
    exact, ranked = trials.train(), trials.train(ranks=True)
    for condition, db in (("clean", None), ("kitchen at 18 dB", 18)):
        before, after = trials.test(exact, db), trials.test(ranked, db)
        rows.append([condition, before, after, after.against(before)])
    trials.report.table("Rank likelihoods", ["speech", "exact scores", "ranks", "change"], rows)
    table = [] if ranked[0].ranks is None else list(enumerate(ranked[0].ranks.tolist(), 1))
    plots.curves({"AN4": table}, "rank", "log-likelihood", trials.report.out / "ranks.png")


if __name__ == "__main__":
    main()
