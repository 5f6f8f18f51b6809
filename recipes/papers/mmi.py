"""python -m recipes.mmi --out DIR"""

from pathlib import Path
from string import ascii_lowercase
from typing import Any

from recipes.an4.trials import Trials, folds_option
from recipes.common import plots
from recipes.common.corpora import DIGITS
from recipes.common.harness import recipe

_CONDITIONS = {"clean": None, "kitchen at 18 dB": 18}
_TARGETS = " ".join([*ascii_lowercase, *DIGITS])
# Each with the paper's WER on digits, standing and at 60 mph.
_SYSTEMS: dict[str, tuple[dict[str, Any], str]] = {
    "ML": ({}, ""),
    "MMI of all": ({"mmi": 6}, ""),
    "ML, own phones": ({"target_words": _TARGETS}, "1.2%, 15.5%"),
    "hybrid": ({"target_words": _TARGETS, "mmi": 6}, "1.0%, 14.0%"),
}


@recipe
@folds_option
def main(corpus: Path | None, out: Path, folds: int) -> None:
    """Train AN4 discriminatively: all of it, or only the phones of its letters and digits."""
    trials, found = Trials(corpus, out, folds, "mmi"), {}
    for name, (options, _) in _SYSTEMS.items():
        models = trials.train(**options)
        found[name] = {condition: trials.test(models, db) for condition, db in _CONDITIONS.items()}
    rows = [
        [
            name,
            *(x for c, e in own.items() for x in (e, e.against(found["ML"][c]))),
            _SYSTEMS[name][1],
        ]
        for name, own in found.items()
    ]
    header = ["system", *(x for name in _CONDITIONS for x in (name, "against ML")), "paper"]
    trials.report.table("MMI", header, rows)
    rates = {name: {c: errors.wer for c, errors in own.items()} for name, own in found.items()}
    plots.error_rates(rates, trials.report.out / "mmi.png")


if __name__ == "__main__":
    main()
