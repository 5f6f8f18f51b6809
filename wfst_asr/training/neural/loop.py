"""Taking batch after batch, with checkpoints, measurements and a progress bar."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from wfst_asr.errors import log
from wfst_asr.training.neural.batches import Batch, BatchMaker, plan_batches
from wfst_asr.training.neural.criterion import Criterion
from wfst_asr.training.neural.learner import Learner
from wfst_asr.training.neural.processes import Processes
from wfst_asr.training.neural.store import FeatureShard

_MEASUREMENTS = 25  # in a run
_MEASURED_ROWS = 12_000
_CHECKPOINT_SECONDS = 60
_LEAST_BATCH_ROWS, _LEAST_STEPS = 200, 1500

ShardFiles = tuple[Path, Path]  # its features, and its alignments


class TrainingStage(NamedTuple):
    """It lasts until this share of the run is done. With `sequence`, it trains by MMI."""

    name: str
    until: float
    sequence: bool = False


@dataclass(frozen=True, eq=False)
class Loop:
    """A run ends after so many `rows` or, by going faster through its schedule, `seconds`."""

    learner: Learner
    maker: BatchMaker
    processes: Processes
    rows: float
    seconds: float
    batch_rows: int  # at most
    measured: Callable[[], object]  # is called after each measurement

    def run(
        self,
        stage: TrainingStage,
        criterion: Criterion,
        shards: Sequence[ShardFiles],
        aside: ShardFiles,
    ) -> None:
        progress, checks = self.learner.progress, self._checks(FeatureShard(*aside))
        if progress.done >= stage.until:
            return
        losses, saved, before = [], time.monotonic(), time.monotonic()
        began = before, progress.done
        bar = tqdm(
            desc=stage.name, total=1.0, initial=progress.done, leave=False,
            disable=None if self.processes.is_first else True,
            bar_format="{l_bar}{bar}| {remaining} left",
        )  # fmt: skip
        with bar:
            for batch, rows in self._batches(shards):
                loss = criterion.loss(self.learner.network, batch, stage.sequence)
                self.learner.step(loss)
                losses.append(loss.item())
                now, was = time.monotonic(), progress.done
                share = self.processes.agreed(max(rows / self.rows, (now - before) / self.seconds))
                progress.done, before = min(was + share, stage.until), now
                bar.update(progress.done - was)
                is_over = progress.done == stage.until
                is_due = int(was * _MEASUREMENTS) < int(progress.done * _MEASUREMENTS)
                if self.processes.is_first and (is_over or is_due):
                    left = (1 - progress.done) * (now - began[0]) / (progress.done - began[1])
                    bar.clear()
                    self._record(
                        stage, losses, criterion.measure(self.learner.average, checks), left
                    )
                    losses.clear()
                if self.processes.is_first and (is_over or now > saved + _CHECKPOINT_SECONDS):
                    self.learner.save()
                    saved = now
                if is_over:
                    return

    def _batches(self, shards: Sequence[ShardFiles]) -> Iterator[tuple[Batch, int]]:
        """This rank's part of each batch, and the rows of the whole. Seeds count the visits."""
        progress, (rank, processes) = (
            self.learner.progress,
            (self.processes.rank, self.processes.count),
        )
        size = int(np.clip(self.rows / _LEAST_STEPS, _LEAST_BATCH_ROWS, self.batch_rows))
        while True:
            epoch, place = divmod(progress.visit, len(shards))
            shard = FeatureShard(
                *shards[np.random.default_rng(epoch).permutation(len(shards))[place]]
            )
            plan = plan_batches(shard, size, np.random.default_rng([1, progress.visit]))
            for pieces in plan[progress.batch :]:
                rng = np.random.default_rng([2, progress.visit, progress.batch, rank])
                progress.batch += 1
                batch = self.maker.batch(shard, pieces[rank::processes] or pieces[:1], rng)
                yield batch, sum(piece.rows for piece in pieces)
            progress.visit, progress.batch = progress.visit + 1, 0

    def _checks(self, shard: FeatureShard) -> list[Batch]:
        """The same augmented pieces each time. They are few beside the run's."""
        rng, count = np.random.default_rng(0), min(_MEASURED_ROWS, self.rows / _MEASUREMENTS / 4)
        plan = plan_batches(shard, 600, rng)[: 1 + int(count) // 600]
        return [self.maker.batch(shard, pieces, rng) for pieces in plan]

    def _record(
        self, stage: TrainingStage, losses: list[float], aside: dict[str, float], left: float
    ) -> None:
        progress = self.learner.progress
        record = {"stage": stage.name, "iteration": progress.steps, "done": progress.done}
        progress.history.append(record | {"loss": float(np.mean(losses))} | aside)
        log.info(
            "%s, %.0f%%: loss %.3f; %.1f%% phone errors on the speech set aside; %s left",
            stage.name, 100 * progress.done, np.mean(losses), 100 * aside["phone_error_rate"],
            tqdm.format_interval(left),
        )  # fmt: skip
        self.measured()
