"""Whether a program can act on a result: near misses that get through, and calibration."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import MODELS, Report, percent, quietly
from wfst_asr.search.plots import figure, save
from wfst_asr.training.calibration import right_words
from wfst_asr.util.default_data import LARGE

_VALUES = {
    "coffeeDrink": "americano,cappuccino,espresso,latte,mocha,iced mocha,coffee,drip coffee,"
    "house coffee,iced coffee",
    "size": "small,medium,large,eight ounce,twelve ounce,sixteen ounce,twenty ounce",
    "roast": "light roast,medium roast,dark roast",
    "numberOfShots": "single shot,double shot,triple shot",
}
_RULES = {"coffeeDrink": "drink", "size": "size", "roast": "roast", "numberOfShots": "shots"}
_EIGHT = f"public <eight> = {'<digit> ' * 8};\n<digit> = oh | {' | '.join(corpora.DIGITS)};"
_FIRST_WORDS = ("computer", "please", "barista", "okay")

Scored = list[tuple[float, bool]]  # each result's confidence, and whether it is right


@dataclass(frozen=True, eq=False)
class Trials:
    """`half` is 0 for the files to tune on, and 1 for those held out."""

    model: wfst_asr.Model
    folder: Path
    half: int

    @cached_property
    def _text(self) -> str:
        return (self.folder / "coffee" / "coffee.gram").read_text()

    @cached_property
    def _recognizer(self) -> wfst_asr.Recognizer:
        return wfst_asr.Recognizer(self._text, self.model)

    @cached_property
    def _orders(self) -> list[corpora.Item]:
        return corpora.coffee(self.folder)[self.half :: 2]

    def hear(self, audio: Any, grammar: Any = None) -> wfst_asr.Result:
        return self._recognizer.recognize(audio, grammar=grammar)

    def accepted(self) -> dict[str, str]:
        """Returns the shares of near misses that are accepted, and of right results lost."""

        def share(cases: Iterable[tuple[Any, Any]]) -> str:
            return percent([not self.hear(audio, grammar).rejected for audio, grammar in cases])

        def lost(cases: Iterable[tuple[Any, Any, Any]]) -> str:
            found = ((self.hear(audio, grammar), truth) for audio, grammar, truth in cases)
            return percent([r.rejected for r, truth in found if truth in (r.meaning, r.text)])

        orders, words, eight = self._orders, corpora.COMMAND_WORDS, "builtin:digits?length=8"
        figures = {
            f"an order whose {slot} is not in the grammar": share(self._without(slot))
            for slot in _RULES
        }
        led = (self._text.replace("<order> =", f"<order> = {word}") for word in cycle(_FIRST_WORDS))
        strings = list(corpora.digit_strings(self.folder, self.half, [7, 9, 9, 7, 7] * 24, seed=1))
        right = corpora.digit_strings(self.folder, self.half, [8] * 120, seed=2)
        others = corpora.others(self.folder, "other words")[self.half :: 2]
        commands = corpora.commands(self.folder)[self.half :: 2]
        return figures | {
            "an order that lacks the first word": share(
                (o.path, g) for o, g in zip(orders, led, strict=False)
            ),
            "seven or nine digits for eight": share((audio, eight) for audio, _ in strings),
            "the same, with the rule written out": share((audio, _EIGHT) for audio, _ in strings),
            "other words for the ten commands": share((path, words) for path in others),
            "right orders rejected": lost((o.path, None, o.truth) for o in orders),
            "right commands rejected": lost((c.path, words, c.truth) for c in commands),
            "right strings of eight rejected": lost(
                (audio, eight, truth) for audio, truth in right
            ),
        }

    def _without(self, slot: str) -> Iterator[tuple[Path, str]]:
        """Yields each order that has the slot, with a grammar that lacks its value."""
        rule = f"<{_RULES[slot]}> ="
        before, _, after = self._text.partition(f"\n{rule}")
        for order in (order for order in self._orders if slot in order.truth):
            values = " | ".join(v for v in _VALUES[slot].split(",") if v != order.truth[slot])
            tag = "" if slot == "coffeeDrink" else f"{{{slot}}}"
            yield order.path, f"{before}\n{rule} ({values}) {tag};{after.partition(';')[2]}"

    def scored(self) -> dict[str, Scored]:
        """Returns the results of tasks in which many are wrong."""
        paths, found = [order.path for order in self._orders], {}
        found["orders in the kitchen at 0 and 3 dB"] = [
            ((result := self.hear((samples, 16000))).confidence, result.slots == order.truth)
            for db in (0, 3)
            for samples, order in zip(
                corpora.in_kitchen(self.folder, paths, db), self._orders, strict=True
            )
        ]
        for name, grammar in (("of any length", ""), ("of known length", "?length=8")):
            found[f"eight digits {name}"] = [
                ((r := self.hear(audio, f"builtin:digits{grammar}")).confidence, r.meaning == truth)
                for audio, truth in corpora.digit_strings(self.folder, self.half, [8] * 240, seed=3)
            ]
        return found

    def free_speech(self) -> dict[str, str]:
        """Each sentence of prose is its first word, and then free speech."""
        wrong = []
        for item in corpora.librispeech_halves(self.folder)[self.half][::3]:
            first, *said = item.truth.lower().split()
            if first in self.model.dictionary:
                grammar = f"public <a> = {first} <builtin.dictation> {{rest}};\n"
                words = self.hear(item.path, grammar).words[1:]
                rights = right_words([word.word for word in words], said)
                wrong += [w.confidence > 0.9 for w, ok in zip(words, rights, strict=True) if not ok]
        return {"wrong words of free speech over 0.9": percent(wrong)}


def confidence(folder: Path, report: Report, models: Sequence[str] = (*MODELS, LARGE)) -> None:
    """On the held-out halves, at each model's own threshold."""
    trials = [Trials(wfst_asr.Model.load(model), folder, half=1) for model in models]
    with quietly(logging.ERROR):
        shares = [own.accepted() | own.free_speech() for own in trials]
        scored = dict(zip(models, (own.scored() for own in trials), strict=True))
    rows = [[name, *(own[name] for own in shares)] for name in shares[0]]
    report.table("Near misses that are accepted", ["what is said", *models], rows)
    rows = [
        [
            task,
            model,
            percent([ok for _, ok in own]),
            f"{area_under_roc(own):.2f}",
            f"{calibration_error(own):.3f}",
        ]
        for model, tasks in scored.items()
        for task, own in tasks.items()
    ]
    report.table(
        "Calibration", ["task", "model", "right", "area under ROC", "calibration error"], rows
    )

    picture = figure(4 * len(models), 4)
    for axes, (model, tasks) in zip(
        picture.subplots(1, len(models), squeeze=False)[0], scored.items(), strict=True
    ):
        axes.plot([0, 1], [0, 1], color="0.7", linestyle=":")
        for task, own in tasks.items():
            said, found, counts = np.array(reliability(own)).T
            axes.scatter(said, found, 10 + counts, alpha=0.7)
            axes.plot(said[counts >= 5], found[counts >= 5], label=task)
        axes.set(title=model, xlabel="confidence", ylabel="share that is right")
    axes.legend(fontsize=8, loc="lower right")
    save(picture, report.out / "reliability.png")


def area_under_roc(scored: Scored) -> float:
    right, wrong = (np.array([c for c, ok in scored if ok == side]) for side in (True, False))
    return float(np.mean(np.sign(right[:, None] - wrong)) + 1) / 2 if len(wrong) else np.nan


def reliability(scored: Scored) -> list[tuple[float, float, int]]:
    """Returns the mean confidence, the share right and the count of each tenth that has results."""
    confidences, rights = np.array(scored).T
    bins = np.minimum(confidences * 10, 9).astype(int)
    chosen = (bins == n for n in np.unique(bins))
    return [(confidences[own].mean(), rights[own].mean(), own.sum()) for own in chosen]


def calibration_error(scored: Scored) -> float:
    return sum(abs(said - found) * count for said, found, count in reliability(scored)) / len(
        scored
    )
