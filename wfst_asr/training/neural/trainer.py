"""The stages that train a streaming neural model."""

import ctypes
import hashlib
import sys
from dataclasses import astuple, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.acoustic.calibration import Calibration
from wfst_asr.acoustic.devices import seeded
from wfst_asr.acoustic.gaussian.posteriors import class_statistics
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.neural.layout import STRIDE, outputs_of, rows_ahead
from wfst_asr.acoustic.neural.streaming import StreamingNeural
from wfst_asr.acoustic.neural.streaming_torch import ConvModule
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import InputError, log
from wfst_asr.frontend.log_mel import LogMel
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.parallel import Workers
from wfst_asr.search.plots import training_curves
from wfst_asr.training.checkpoints import run_steps, work_folder
from wfst_asr.training.data import TrainingData, dictionary_of
from wfst_asr.training.gaussian.estimation import estimate_gammas
from wfst_asr.training.gaussian.trainer import Trainer
from wfst_asr.training.neural import corpus, tying
from wfst_asr.training.neural.augment import Augmenter
from wfst_asr.training.neural.batches import BatchMaker
from wfst_asr.training.neural.criterion import Criterion
from wfst_asr.training.neural.learner import Learner
from wfst_asr.training.neural.loop import Loop, ShardFiles, Stage
from wfst_asr.training.neural.ranks import Ranks
from wfst_asr.training.neural.store import Ragged, Shard
from wfst_asr.training.options import TrainingOptions

_FIRST = Stage("first alignments", 0.13)
_STAGES = (Stage("cross-entropy", 0.38), Stage("mmi", 1.0, sequence=True))
_FIRST_SHARDS = 6  # Gaussians align only these, since the network does it faster and better
_RATE, _FINE_TUNING_RATE = 7e-3, 1e-3
_BANDS = 64
# The search options that suit such a model, tuned with en-neural.
_DECODING = {
    "acoustic_scale": 0.8, "beam": 14.0, "look_ahead": 1.0, "word_cost": 1.5, "silence_cost": 0.2,
    "garbage_rank": 0, "wildcard_cost": 5.0,
}  # fmt: skip
_CALIBRATION = Calibration(
    loop_scale=0.9, garbage_shortfall=0.3, skip_cost=8.0, extra_cost=8.0, alignment_beam=40.0
)


class NeuralTrainer:
    """Under torchrun every rank has one. The first writes the files, and all take the steps."""

    def __init__(
        self,
        data: TrainingData,
        options: TrainingOptions,
        init: Model | None,
        workers: Workers,
        work: Path,
        ranks: Ranks,
    ) -> None:
        if data.recordings[0].offset is not None:
            raise InputError("the neural preset makes its own features; give it audio")
        self._data, self._options, self._workers, self._ranks = data, options, workers, ranks
        self._init, self._work = init, work
        # A model of this kind is trained further. One of any other only aligns.
        self._tuned = init if init and isinstance(init.emissions, StreamingNeural) else None
        if options.add_blocks and not self._tuned:
            raise InputError("add_blocks needs a neural model as init; for a new one, give blocks")
        rate = options.sample_rate or (8000 if data.rate < 12000 else 16000)
        rate = self._tuned.front_end.sample_rate if self._tuned else rate
        self._plain_front_end = LogMel(rate, (0.0,) * _BANDS)
        self._noises = find_recordings([options.noise] if options.noise else [])

        shards = corpus.plan_shards(data.recordings, data.seconds)
        features = work_folder(work, 0, ("powers", data.digest, rate))
        self._corpus = corpus.Corpus(shards, features, workers)
        settings = astuple(replace(options, device="cpu", plot="", init=""))
        origin = init and init.fingerprint
        noises = hashlib.sha256(repr([(r.id, r.span) for r in self._noises]).encode()).hexdigest()
        self._folder = work_folder(work, 1, (features.name, settings, origin, noises))
        self.history: list[dict[str, Any]] = []

    @property
    def aside(self) -> list[Recording]:
        """The recordings that it does not train on."""
        return self._corpus.shards[0]

    def unaligned(self) -> list[str]:
        shards = zip(self._corpus.shards, self._files(_STAGES[-1]), strict=True)
        return [
            recording.id
            for recordings, (_, alignments) in shards
            for recording, segments in zip(recordings, Ragged(alignments), strict=True)
            if not len(segments)
        ]

    def run(self) -> Model:
        """The model of the stage that does best on the speech set aside."""
        first, folder = self._ranks.on_first, self._folder
        stages = _STAGES[-1:] if self._tuned else _STAGES  # cross-entropy would undo its MMI
        first(self._prepare)
        start = Model.load(folder / "start")
        _keep_freed_memory()
        with seeded(self._workers.jobs):
            loop = self._loop(start)
            self.history = loop.learner.progress.history
            if self.history:
                log.info("Going on from %.0f%%, in %s", 100 * loop.learner.progress.done, folder)
            if not self._tuned:
                self._train(loop, start, _FIRST, self._files(_FIRST)[: 1 + _FIRST_SHARDS])
            latest, count = (
                folder / ("start" if self._tuned else _FIRST.name),
                len(self._corpus.shards),
            )
            for stage in stages:
                first(partial(self._align, latest, start.hmms, stage, count))
                self._train(loop, start, stage, self._files(stage))
                latest = folder / stage.name
        first(self._plot)
        last = {record["stage"]: record["phone_error_rate"] for record in self.history}
        best = min(reversed(stages), key=lambda stage: last.get(stage.name, np.inf))
        if self._ranks.is_first:
            log.info("Keeping the model of the stage %s", best.name)
        return replace(Model.load(folder / best.name), dictionary=self._data.dictionary)

    # Before the first step

    def _prepare(self) -> None:
        """Writes the features, and the model `start`."""
        if not Ragged.exists(self._folder / "noises"):
            corpus.write_noises(self._folder / "noises", self._plain_front_end, self._noises)
        self._corpus.extract(self._plain_front_end)
        if not (self._folder / "start").exists():
            start = self._deepened(self._tuned) if self._tuned else self._untrained()
            replace(start, dictionary=Dictionary()).save(self._folder / "start")

    def _deepened(self, model: Model) -> Model:
        before = model.emissions
        assert isinstance(before, StreamingNeural)
        module = ConvModule.of(before.unquantised(), before.ahead)
        with seeded(1):
            module.deepen(self._options.add_blocks)
        after = before.quantised(module.arrays(), module.ahead, before.priors, before.size)
        return replace(model, emissions=after)

    def _untrained(self) -> Model:
        data, options = self._data, self._options
        units = tying.half_phones(data.phones, options.units)
        files = self._files(_FIRST)[: 1 + _FIRST_SHARDS]
        (self._init or self._gaussians()).save(self._folder / "aligner")
        self._align(self._folder / "aligner", units.hmms(), _FIRST, len(files))
        shards = [Shard(*its) for its in files[1:]]
        front_end = replace(self._plain_front_end, shape=corpus.typical_shape(shards[0].all_logs))
        utterances = (
            (np.exp(shard.logs(n), dtype=np.float32), shard.segments(n))
            for shard in shards
            for n in range(len(shard))
            if len(shard.segments(n))
        )
        leaves = options.tied_states or min(round(3.7 * sum(data.seconds) ** 0.5), 2000)
        hmms = tying.tie(units, front_end, utterances, leaves)
        outputs, ahead = len(outputs_of(hmms)), rows_ahead(options.blocks)
        with seeded(1):
            module = ConvModule(
                front_end.dimension, options.width, 2 * options.width, ahead, outputs
            )
        priors = np.full(outputs, 1 / outputs, np.float32)
        emissions = StreamingNeural.quantised(
            module.arrays(), ahead, priors, int(hmms.tied.max()) + 1
        )
        return Model(front_end, hmms, emissions, Dictionary(), _DECODING, calibration=_CALIBRATION)

    def _gaussians(self) -> Model:
        """Trained on the first shards, only to align them."""
        chosen = {r.id for shard in self._corpus.shards[: 1 + _FIRST_SHARDS] for r in shard}
        options = TrainingOptions(
            sample_rate=self._plain_front_end.sample_rate, iterations=8, lda=False
        )
        trainer = Trainer(self._data.only(chosen), options, self._workers, self._work)
        return Model.load(self._work / run_steps(list(trainer.steps()), self._work).model / "model")

    def _align(self, model: Path, hmms: Hmms, stage: Stage, count: int) -> None:
        words = dictionary_of(self._data.entries)
        self._corpus.align(model, words, hmms.phones, self._folder / f"for {stage.name}", count)
        aside, *others = (len(Ragged(path).joined) for _, path in self._files(stage)[:count])
        if not (aside and any(others)):
            raise InputError("too few utterances could be aligned; check the transcripts")

    def _files(self, stage: Stage) -> list[ShardFiles]:
        shards = range(len(self._corpus.shards))
        return [
            (self._corpus.features(n), self._folder / f"for {stage.name}" / str(n)) for n in shards
        ]

    # The steps

    def _loop(self, start: Model) -> Loop:
        options, front_end, emissions = self._options, start.front_end, start.emissions
        assert isinstance(front_end, LogMel) and isinstance(emissions, StreamingNeural)
        rate = options.learning_rate or (_FINE_TUNING_RATE if self._tuned else _RATE)
        module = ConvModule.of(emissions.unquantised(), emissions.ahead)
        learner = Learner(module, rate, self._ranks, self._folder / "checkpoint")
        maker = BatchMaker(start.hmms, Augmenter(front_end, Ragged(self._folder / "noises").joined))
        rows = options.epochs * sum(self._data.seconds) / start.step
        return Loop(learner, maker, self._ranks, rows, 60 * options.minutes or np.inf, self._plot)

    def _train(self, loop: Loop, start: Model, stage: Stage, files: list[ShardFiles]) -> None:
        """Writes the model that is named after the stage."""
        if self._ranks.agreed((self._folder / stage.name).exists()):
            return
        (aside, *shards), before = files, start.emissions
        assert isinstance(before, StreamingNeural)
        known = before.priors if self._tuned else None
        criterion = Criterion(
            loop.maker, (Shard(*its) for its in shards), self._ranks.device, known
        )
        loop.run(stage, criterion, shards, aside)
        model = replace(
            start,
            emissions=StreamingNeural.quantised(
                loop.learner.average.arrays(), before.ahead, criterion.priors, start.tied_states
            ),
            durations=start.durations if self._tuned else _durations(start.hmms, shards),
        )
        self._ranks.on_first(partial(model.save, self._folder / stage.name))

    def _plot(self) -> None:
        if self._options.plot:
            training_curves(self.history, Path(self._options.plot))


def _durations(hmms: Hmms, shards: list[ShardFiles]) -> np.ndarray:
    segments = np.concatenate([Ragged(path).joined for _, path in islice(shards, _FIRST_SHARDS)])
    rows, ones = (segments["end"] - segments["start"])[:, None] / STRIDE, np.ones(len(segments))
    return estimate_gammas(class_statistics(rows, segments["phone"], ones, len(hmms.plain)))


def _keep_freed_memory() -> None:
    """glibc would hand each step's tensors back to the system, and fault them in again."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        trim_threshold, mmap_threshold = -1, -3
        libc.mallopt(trim_threshold, 1 << 30)
        libc.mallopt(mmap_threshold, 1 << 25)
