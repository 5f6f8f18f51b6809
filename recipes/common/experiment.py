"""The shape of a training recipe: train, tune on data set aside, retrain on all, test."""

import itertools
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import click

import wfst_asr
from recipes.common import plots
from recipes.common.harness import CORES, Report, quietly
from recipes.common.stages import Stages, file_digest, stage_options
from wfst_asr.cli import shared
from wfst_asr.corpus.recordings import Recording
from wfst_asr.errors import log
from wfst_asr.transcripts.error_rate import aligned
from wfst_asr.util.files import write_atomically
from wfst_asr.util.parallel import Workers

_SCALES, _WORD_COSTS = (0.05, 0.07, 0.1), (0.0, 1.5)

experiment_options = shared.together(
    stage_options,
    shared.scheduler_option,
    click.option("--jobs", default=CORES, show_default=True),
)


@dataclass(frozen=True)
class Task:
    """Recordings, and the grammar or n-gram file to decode them with."""

    recordings: Sequence[Recording]
    grammar: Path


@dataclass(frozen=True)
class Experiment:
    """`systems` gives the training options of each model. `training` includes `tuning`'s data."""

    out: Path
    training: Sequence[Recording]
    tuning: Task
    tests: Mapping[str, Task]
    lexicon: Path
    systems: Mapping[str, Mapping[str, Any]]
    jobs: int = 1
    scheduler: str | None = None
    report: Report = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "report", Report(self.out))

    def run(self, start: str, stop: str) -> dict[str, dict[str, float]]:
        """Leaves each model in `models`, and the best on the tuning data at `best`."""
        stages, out = Stages(self.out, start, stop), self.out
        set_aside = {recording.id for recording in self.tuning.recordings}
        parts = {"most": [r for r in self.training if r.id not in set_aside], "all": self.training}

        def prepare() -> None:
            for name, part in parts.items():
                write_data(out / "data" / name, part)

        stages.run(
            "prepare",
            (parts, file_digest([self.lexicon, *(r.path for r in self.training)])),
            prepare,
            [out / "data" / name / "text" for name in parts],
        )
        code = file_digest(Path(wfst_asr.__file__).parent.rglob("*.py"))
        drafts = {name: out / "drafts" / name for name in self.systems}
        stages.run(
            "train", (self.systems, code), partial(self._train_all, "most", drafts), drafts.values()
        )
        tuned = stages.run(
            "tune",
            file_digest([self.tuning.grammar]),
            lambda: {name: self._tune(path) for name, path in drafts.items()},
        )
        models = {name: out / "models" / name for name in self.systems}
        best = min(reversed(tuned), key=lambda name: tuned[name]["wer"])

        def retrain() -> dict[str, Any]:
            histories = self._train_all("all", models)
            for name, path in models.items():
                model = wfst_asr.Model.load(path)
                replace(model, options={**model.options, **tuned[name]["options"]}).save(path)
            write_atomically(out / "best", models[best].read_bytes())
            return histories

        histories = stages.run("retrain", None, retrain, [out / "best", *models.values()])
        files = [
            path
            for task in self.tests.values()
            for path in (task.grammar, *(r.path for r in task.recordings))
        ]
        texts = stages.run(
            "test",
            (self.tests, file_digest(files)),
            lambda: {
                n: {t: self.decode(m, task) for t, task in self.tests.items()}
                for n, m in models.items()
            },
        )
        return self._write_results(tuned, best, histories, texts)

    def train(self, data: Path, model: Path, options: Mapping[str, Any]) -> wfst_asr.TrainingReport:
        log.info("Training %s", model)
        with quietly():
            return wfst_asr.train(
                data, self.lexicon, model, work_dir=self.out / "work", jobs=self.jobs,
                scheduler=self.scheduler, **options,
            )  # fmt: skip

    def decode(self, model: Path, task: Task) -> dict[str, str]:
        shares = [
            [
                r
                for n, run in enumerate(_by_speaker(task.recordings))
                if n % self.jobs == job
                for r in run
            ]
            for job in range(self.jobs)
        ]
        with Workers(self.jobs, self.scheduler) as workers:
            found = workers.map(
                partial(_decode, model.absolute(), {}),
                [replace(task, recordings=h) for h in shares],
            )
            return {name: text for part in found for name, text in part.items()}

    def _train_all(self, data: str, models: Mapping[str, Path]) -> dict[str, Any]:
        return {
            name: self.train(self.out / "data" / data, path, self.systems[name]).history
            for name, path in models.items()
        }

    def _tune(self, model: Path) -> dict[str, Any]:
        """The weights with the fewest errors. The acoustic beam stays the same."""
        own = wfst_asr.Model.load(model).options["acoustic_scale"]
        grid = [
            {
                "acoustic_scale": round(scale * own / 0.08, 4),
                "word_cost": cost,
                "beam": round(8 + 100 * scale, 1),
            }
            for scale, cost in itertools.product(_SCALES, _WORD_COSTS)
        ]
        with Workers(self.jobs, self.scheduler) as workers:
            found = list(workers.map(partial(_decode, model.absolute(), task=self.tuning), grid))
        rates = [error_rate(self.tuning, texts).wer for texts in found]
        # Of equals, the one nearest the middle of the grid.
        chosen = min(range(len(grid)), key=lambda n: (rates[n], abs(n - len(grid) // 2)))
        log.info(
            "%s: %.1f%% WER on the tuning data with %s",
            model.name,
            100 * rates[chosen],
            grid[chosen],
        )
        return {"wer": rates[chosen], "options": grid[chosen]}

    def _write_results(
        self, tuned: dict[str, Any], best: str, histories: dict[str, Any], texts: dict[str, Any]
    ) -> dict[str, dict[str, float]]:
        rates, rows = {}, []
        for name, found in texts.items():
            scores = {test: error_rate(task, found[test]) for test, task in self.tests.items()}
            rates[name] = {"tuning": tuned[name]["wer"], **{t: s.wer for t, s in scores.items()}}
            size = histories[name][-1]
            cells = [f"{s.wer:.2%} ({s.errors} of {s.words})" for s in scores.values()]
            title = f"{name} (best)" if name == best else name
            rows.append(
                [title, size["tied_states"], size["gaussians"], f"{tuned[name]['wer']:.2%}", *cells]
            )
            for test, task in self.tests.items():
                write_atomically(
                    self.out / "errors" / f"{name}-{test}.tsv", word_errors(task, found[test])
                )
        self.report.table(
            "Word error rates", ["system", "tied states", "Gaussians", "tuning", *self.tests], rows
        )
        plots.likelihoods(histories, self.out / "likelihood.png")
        plots.error_rates(rates, self.out / "error-rate.png")
        return rates


def error_rate(task: Task, texts: Mapping[str, str]) -> wfst_asr.ErrorRate:
    return wfst_asr.error_rate({r.id: r.words or () for r in task.recordings}, texts)


def word_errors(task: Task, texts: Mapping[str, str]) -> str:
    """A table of how often each word was said, and what became of it."""
    counts: Counter[tuple[str, str]] = Counter()
    for pairs in aligned({r.id: r.words or () for r in task.recordings}, texts).values():
        for said, found in pairs:
            counts.update([(said, "said")] if said else [])
            if said != found:
                counts[
                    said or found or "",
                    "replace" if said and found else "delete" if said else "insert",
                ] += 1
    kinds = ("said", "replace", "delete", "insert")
    words = sorted(
        {word for word, _ in counts}, key=lambda w: (-sum(counts[w, k] for k in kinds[1:]), w)
    )
    lines = ("\t".join([word, *(str(counts[word, kind]) for kind in kinds)]) for word in words)
    return "\n".join(["word\tsaid\tsubstituted\tdeleted\tinserted", *lines]) + "\n"


def write_data(folder: Path, recordings: Sequence[Recording]) -> None:
    """As a Kaldi data directory."""
    for name, lines in {
        "wav.scp": [f"{r.id} {r.path.absolute()}\n" for r in recordings],
        "utt2spk": [f"{r.id} {r.speaker}\n" for r in recordings],
        "text": [f"{r.id} {' '.join(r.words or ())}\n" for r in recordings],
    }.items():
        write_atomically(folder / name, "".join(lines))


def _by_speaker(recordings: Sequence[Recording]) -> list[list[Recording]]:
    ordered = sorted(recordings, key=lambda recording: recording.speaker)
    return [list(run) for _, run in itertools.groupby(ordered, lambda recording: recording.speaker)]


def _decode(model: Path, options: Mapping[str, Any], task: Task) -> dict[str, str]:
    with quietly(logging.ERROR):
        recognizer = wfst_asr.Recognizer(task.grammar.absolute(), model, **options)
    return {
        recording.id: result.text
        for run in _by_speaker(task.recordings)
        for recording, result in zip(
            run, recognizer.recognize_speaker(r.path for r in run), strict=True
        )
    }
