"""python -m recipes.english.scoring [--corpus DIR] --out DIR [--model MODEL]"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import click

import wfst_asr
from recipes.common import corpora
from recipes.common.corpora import Item
from recipes.common.dictating import word_error_rate
from recipes.common.harness import Report, corpora_folder, part_option, percent, quietly, recipe
from recipes.common.phrases import inside_sentences
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import Problems
from wfst_asr.search.options import SPOTTING_THRESHOLD

CORPORA = ("coffee", "commands", "librispeech", "noise", "wakewords", "fsdd", "callers", "an4")
Figures = dict[str, str]


@dataclass(frozen=True, eq=False)
class Tests:
    """`half` is 0 for the files to tune on, and 1 for those held out."""

    model: wfst_asr.Model
    folder: Path
    common_voice: Sequence[Recording]
    half: int
    options: dict[str, Any]

    def recognizer(self, grammar: Any = None, **options: Any) -> wfst_asr.Recognizer:
        return wfst_asr.Recognizer(grammar, self.model, **self.options, **options)

    def own(self, items: Sequence[Any]) -> list[Any]:
        return list(items[self.half :: 2])

    def coffee(self) -> Figures:
        recognizer = self.recognizer(self.folder / "coffee" / "coffee.gram")
        orders, found = self.own(corpora.coffee(self.folder)), {}
        paths = [order.path for order in orders]
        for db in (None, 12, 6):
            audio = (
                [(x, 16000) for x in corpora.in_kitchen(self.folder, paths, db)] if db else paths
            )
            results = zip(map(recognizer.recognize, audio), orders, strict=True)
            name = f"kitchen at {db} dB" if db else "clean"
            found[f"coffee orders right, {name}"] = percent(
                [r.slots == o.truth for r, o in results]
            )
        return found

    def commands(self) -> Figures:
        recognizer = self.recognizer(corpora.COMMAND_WORDS)
        said = [
            (recognizer.recognize(i.path), i.truth) for i in self.own(corpora.commands(self.folder))
        ]
        found = {
            "ten commands right": percent([result.text == word for result, word in said]),
            "right commands rejected": percent([r.rejected for r, word in said if r.text == word]),
        }
        for kind in ("other words", "silences", "noises"):
            others = self.own(corpora.others(self.folder, kind))
            found[f"{kind} rejected"] = percent([recognizer.recognize(p).rejected for p in others])
        return found

    def digits(self) -> Figures:
        """Takes 0 to 4 are held out, and 5 to 9 are for tuning. Takes 10 to 14 enrol."""
        recognizer, plain, adapted = self.recognizer(corpora.DIGITS), [], []
        for speaker in corpora.FSDD_SPEAKERS:
            items = corpora.fsdd(self.folder, speaker, range(5) if self.half else range(5, 10))
            enrolment = corpora.fsdd(self.folder, speaker, range(10, 15))
            recognizer.speaker = None
            plain += [recognizer.recognize(item.path).text == item.truth for item in items]
            recognizer.speaker = recognizer.adapt(
                [i.path for i in enrolment], [i.truth for i in enrolment]
            )
            adapted += [recognizer.recognize(item.path).text == item.truth for item in items]
        return {
            "FSDD's digits right": percent(plain),
            "after fifty enrolment digits": percent(adapted),
        }

    def strings(self) -> Figures:
        """The callers are few, so both halves have them all."""
        digits, letters = self.recognizer("builtin:digits"), self.recognizer("builtin:spelling")
        callers, names = corpora.callers(self.folder), corpora.spelt_names(self.folder, self.half)
        tasks: dict[str, tuple[wfst_asr.Recognizer, Iterable[tuple[Any, str]]]] = {
            "callers' numbers right": (digits, ((i.path, i.truth) for i in callers)),
            "of them, the held-out half": (digits, ((i.path, i.truth) for i in callers[1::2])),
            "eight joined digits right": (
                digits,
                corpora.digit_strings(self.folder, self.half, [8] * 120),
            ),
            "spelt names right": (letters, ((i.path, i.truth) for i in names)),
        }
        return {
            name: percent([recognizer.recognize(audio).meaning == truth for audio, truth in cases])
            for name, (recognizer, cases) in tasks.items()
        }

    @cached_property
    def _dictation(self) -> wfst_asr.Recognizer:
        return self.recognizer(lm="en-us")

    def dictation(self) -> Figures:
        speakers = self.own(sorted({recording.speaker for recording in self.common_voice}))
        sets = {
            "LibriSpeech": corpora.librispeech_halves(self.folder)[self.half],
            "Common Voice": [
                Item(r.path, " ".join(r.words or ()))
                for r in self.common_voice
                if r.speaker in speakers
            ],
        }
        found = {}
        for name, items in sets.items():
            if items:
                texts = [self._dictation.recognize(item.path).text for item in items]
                words = sum(len(item.truth.split()) for item in items)
                found[f"{name} WER"] = f"{word_error_rate(items, texts):.1%} of {words} words"
        noises = [self._dictation.recognize(path) for path in corpora.others(self.folder, "noises")]
        wordy = sum(bool(result.words) and not result.rejected for result in noises)
        return found | {"noises that dictation writes words for": f"{wordy} of {len(noises)}"}

    def spotting(self) -> Figures:
        recognizer, said = self.recognizer(), self.own(corpora.wakewords(self.folder))
        phrases = sorted({item.truth for item in said})
        missed = [
            item.truth not in [hit.phrase for hit in recognizer.spot(item.path, phrases=phrases)]
            for item in said
        ]
        alarms = sum(
            hit.phrase not in item.truth.lower()
            for item in corpora.librispeech(self.folder)
            for hit in recognizer.spot(item.path, phrases=phrases)
        )
        prose = corpora.librispeech_halves(self.folder)[self.half]
        trials = list(inside_sentences(recognizer.pipeline, prose))
        found = [t.confidence >= SPOTTING_THRESHOLD for t in trials if t.said]
        wrongly = sum(t.confidence >= SPOTTING_THRESHOLD for t in trials if not t.said)
        return {
            "wake words missed": percent(missed),
            "false alarms in 18 minutes": str(alarms),
            f"phrases found inside sentences, of {len(found)}": percent(found),
            "false alarms for those phrases": str(wrongly),
        }


TASKS: dict[str, Callable[[Tests], Figures]] = {
    task.__name__: task
    for task in (
        Tests.coffee,
        Tests.commands,
        Tests.digits,
        Tests.strings,
        Tests.dictation,
        Tests.spotting,
    )
}


def figures(
    model: str | Path,
    folder: Path,
    common_voice: Sequence[Recording],
    half: int,
    only: Sequence[str] = (),
) -> Figures:
    tests = Tests(wfst_asr.Model.load(model), folder, common_voice, half, {})
    with quietly(logging.ERROR):
        return {k: v for name in only or TASKS for k, v in TASKS[name](tests).items()}


@recipe
@part_option
@click.option("--model", default="en-neural", show_default=True)
@click.option("--common-voice", type=Path, help="The data directory that recipes.english writes.")
@click.option("--only", multiple=True, type=click.Choice(list(TASKS)))
def main(
    corpus: Path | None,
    out: Path,
    part: int,
    model: str,
    common_voice: Path | None,
    only: list[str],
) -> None:
    """Measure an English model's accuracy on every task of its card."""
    folder = corpora_folder(corpus, *CORPORA)
    voices = find_recordings([common_voice] if common_voice else [], problems=Problems())
    Report(out).table(model, ["task", "figure"], figures(model, folder, voices, part, only).items())


if __name__ == "__main__":
    main()
