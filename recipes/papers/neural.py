"""python -m recipes.neural --out DIR"""

from pathlib import Path
from typing import Any

import wfst_asr
from recipes.an4.trials import Trials
from recipes.common import plots
from recipes.common.harness import percent, recipe

_SYSTEMS: dict[str, dict[str, Any]] = {
    "Gaussians, triphones": {},
    "Gaussians, CSLU's categories": {"units": "cslu"},
    "CSLU's perceptron": {"units": "cslu", "network": "cslu"},
    "time-delay network": {"network": "tdnn"},
}
_KEYWORDS = ["rubout", "nineteen", "seven", "sixty", "enter", "erase"]
_SPOTTING_THRESHOLD = 0.1


def _listening(trials: Trials, model: wfst_asr.Model) -> list[str]:
    """The mean confidence of right and of wrong utterances; keywords found, and false alarms."""
    recognizer, found, alarms = wfst_asr.Recognizer(trials.lm, model), [], 0
    confidences: dict[bool, list[float]] = {True: [], False: []}
    for recording in trials.tests[0]:
        said, result = (
            [word.lower() for word in recording.words or ()],
            recognizer.recognize(recording.path),
        )
        confidences[result.text.lower().split() == said].append(result.confidence)
        hits = [
            h.phrase
            for h in recognizer.spot(
                recording.path, phrases=_KEYWORDS, threshold=_SPOTTING_THRESHOLD
            )
        ]
        for word in _KEYWORDS:
            found += [n < hits.count(word) for n in range(said.count(word))]
            alarms += max(hits.count(word) - said.count(word), 0)
    means = ", ".join(f"{sum(values) / max(len(values), 1):.2f}" for values in confidences.values())
    return [means, f"{percent(found)} of {len(found)}", str(alarms)]


@recipe
def main(corpus: Path | None, out: Path) -> None:
    """Train the CSLU recogniser and a time-delay network on AN4. CSLU's paper has no figures."""
    trials, rows, found = Trials(corpus, out, 1, "neural"), [], {}
    for name, options in _SYSTEMS.items():
        (model,) = trials.train(calibration=4.0, **options)
        found[name] = trials.test([model])
        outputs = len(model.network.states) + model.network.has_garbage if model.network else ""
        change = found[name].against(next(iter(found.values())))
        rows.append([name, outputs, found[name], change, *_listening(trials, model)])
    header = [
        "system",
        "outputs",
        "test WER",
        "change",
        "confidence: right, wrong",
        "keywords found",
        "false alarms",
    ]
    trials.report.table("Neural networks", header, rows)
    plots.error_rates(
        {name: {"test": e.wer} for name, e in found.items()}, trials.report.out / "neural.png"
    )


if __name__ == "__main__":
    main()
