"""The stages that train a neural model, on Mel bands or on a pretrained encoder."""

import ctypes
import sys
import zlib
from dataclasses import astuple, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.acoustic.calibration import Calibration
from wfst_asr.acoustic.gaussian.posteriors import class_statistics
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.neural.layout import STRIDE, outputs_of, rows_ahead
from wfst_asr.acoustic.neural.streaming import StreamingNeural
from wfst_asr.acoustic.neural.streaming_torch import ConvModule
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import InputError, log
from wfst_asr.frontend.encoder.front_end import EncoderFrontEnd
from wfst_asr.frontend.encoder.mel import WhisperMel
from wfst_asr.frontend.encoder.pretrained import Pretrained
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.frontend.log_mel import LogMel
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.search.plots import training_curves
from wfst_asr.training.checkpoints import run_steps, work_folder
from wfst_asr.training.data import TrainingData, dictionary_of
from wfst_asr.training.gaussian.estimation import estimate_gammas
from wfst_asr.training.gaussian.trainer import Trainer
from wfst_asr.training.neural import corpus, tying
from wfst_asr.training.neural.augment import Augmenter
from wfst_asr.training.neural.bands import Bands, bands_of
from wfst_asr.training.neural.batches import BatchMaker
from wfst_asr.training.neural.criterion import Criterion
from wfst_asr.training.neural.encoder import EncoderModule
from wfst_asr.training.neural.learner import Learner
from wfst_asr.training.neural.loop import Loop, ShardFiles, TrainingStage
from wfst_asr.training.neural.module import TrainedModule
from wfst_asr.training.neural.processes import Processes
from wfst_asr.training.neural.store import FeatureShard, Ragged
from wfst_asr.training.options import TrainingOptions
from wfst_asr.util.devices import seeded
from wfst_asr.util.parallel import Workers

_FIRST = TrainingStage("first alignments", 0.13)
_STAGES = (TrainingStage("cross-entropy", 0.38), TrainingStage("mmi", 1.0, sequence=True))
_FIRST_SHARDS = 6  # Gaussians align only these, since the network does it faster and better
_RATE, _FINE_TUNING_RATE = 7e-3, 1e-3
_ENCODER_RATE_SHARE = 0.5
_BATCH_ROWS, _ENCODER_BATCH_ROWS = 2400, 1000
# The search options that suit such a model, tuned with en-neural.
_DECODING = {
    "acoustic_scale": 0.8, "beam": 14.0, "look_ahead": 1.0, "word_cost": 1.5, "silence_cost": 0.2,
    "garbage_rank": 0, "wildcard_cost": 5.0,
}  # fmt: skip
_CALIBRATION = Calibration(
    loop_scale=0.9, garbage_shortfall=0.3, skip_cost=8.0, extra_cost=8.0, alignment_beam=40.0
)


class NeuralTrainer:
    """Under torchrun every process has one. The first writes the files, and all take the steps."""

    def __init__(
        self,
        data: TrainingData,
        options: TrainingOptions,
        init: Model | None,
        workers: Workers,
        work: Path,
        processes: Processes,
    ) -> None:
        if data.recordings[0].offset is not None:
            raise InputError("the neural preset makes its own features; give it audio")
        self._data, self._options, self._workers, self._processes = (
            data,
            options,
            workers,
            processes,
        )
        self._init, self._work = init, work
        # A neural model is trained further, or lends its HMMs and alignments to a new encoder.
        # One of any other kind makes only the first alignments.
        self._neural = init if init and isinstance(init.emissions, StreamingNeural) else None
        self._tuned = None if options.encoder else self._neural
        # A teacher makes all the alignments, and lends its HMMs to a new model.
        self._teacher = _teacher(options.teacher, init) if options.teacher else None
        self._neural = self._neural or self._teacher
        self._pretrained = None
        if options.encoder:
            self._pretrained = Pretrained.find(options.encoder, options.encoder_layers)
        if options.add_blocks and not self._tuned:
            raise InputError("add_blocks needs a neural model as init; for a new one, give blocks")
        self._bands = self._choose_bands()
        if options.rank and not isinstance(self._bands, WhisperMel):
            raise InputError("rank needs an encoder; add --encoder openai/whisper-base")
        self._noises, self._rooms = (
            find_recordings([folder] if folder else []) for folder in (options.noise, options.rooms)
        )

        shards = corpus.plan_shards(data.recordings, data.seconds)
        features = work_folder(work, 0, ("powers", data.digest, self._bands))
        self._corpus = corpus.Corpus(shards, self._bands, features, workers)
        settings = astuple(
            replace(options, device="cpu", plot="", init="", teacher="", calibration=0.0)
        )
        teacher = self._teacher and self._teacher.fingerprint
        origin = init and init.fingerprint, teacher
        sounds = [(r.id, r.span) for r in (*self._noises, *self._rooms)]
        self._folder = work_folder(work, 1, (features.name, settings, origin, sounds))
        # The alignments of `init` also serve later runs here that start from the same HMMs.
        tied = self._neural and zlib.crc32(self._neural.hmms.tied.tobytes())
        self._lent_alignments = work_folder(work, 2, (features.name, tied, teacher))
        self.history: list[dict[str, Any]] = []

    def _choose_bands(self) -> Bands:
        wanted = self._options.sample_rate
        if self._pretrained:
            if wanted not in (0, WhisperMel.sample_rate):
                raise InputError("an encoder hears all audio at 16000 Hz; leave out sample_rate")
            return WhisperMel(self._pretrained.bands)
        if not self._tuned:
            return LogMel(wanted or (8000 if self._data.rate < 12000 else 16000))
        own = bands_of(self._tuned.front_end)
        return LogMel(own.sample_rate, (0.0,) * own.bands) if isinstance(own, LogMel) else own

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
        first, folder = self._processes.on_first, self._folder
        stages = _STAGES[-1:] if self._tuned else _STAGES  # cross-entropy would undo its MMI
        first(self._prepare)
        start = Model.load(folder / "start")
        _keep_freed_memory()
        with seeded(self._workers.jobs):
            loop = self._loop(start)
            self.history = loop.learner.progress.history
            if self.history:
                log.info("Going on from %.0f%%, in %s", 100 * loop.learner.progress.done, folder)
            if not self._neural:
                self._train(loop, start, _FIRST, self._files(_FIRST)[: 1 + _FIRST_SHARDS])
            aligner = folder / ("aligner" if self._neural else _FIRST.name)
            for stage in stages:
                first(partial(self._align, aligner, start.hmms, stage, len(self._corpus.shards)))
                self._train(loop, start, stage, self._files(stage))
                aligner = aligner if self._neural else folder / stage.name
        first(self._plot)
        last = {record["stage"]: record["phone_error_rate"] for record in self.history}
        best = min(reversed(stages), key=lambda stage: last.get(stage.name, np.inf))
        if self._processes.is_first:
            log.info("Keeping the model of the stage %s", best.name)
        return replace(Model.load(folder / best.name), dictionary=self._data.dictionary)

    # Before the first step

    def _prepare(self) -> None:
        """Writes the features, and the model `start`."""
        if not Ragged.exists(self._folder / "noises"):
            noises = corpus.noise_logs(self._bands, self._noises)
            Ragged.write(self._folder / "rooms", corpus.room_logs(self._bands, self._rooms))
            Ragged.write(self._folder / "noises", noises)
        self._corpus.extract()
        if not (self._folder / "start").exists():
            (self._teacher or self._init or self._gaussians()).save(self._folder / "aligner")
            start = self._enlarged(self._tuned) if self._tuned else self._untrained()
            replace(start, dictionary=Dictionary()).save(self._folder / "start")

    def _enlarged(self, model: Model) -> Model:
        """Returns a model that scores the same, with the blocks and the rank that are wanted."""
        before, front_end = model.emissions, model.front_end
        assert isinstance(before, StreamingNeural)
        module = ConvModule.of(before.unquantised(), before.ahead)
        with seeded(1):
            module.deepen(self._options.add_blocks)
            if isinstance(front_end, EncoderFrontEnd) and self._options.rank:
                new = EncoderModule(front_end.pretrained, self._options.rank).arrays()
                if any(new[name].shape != old.shape for name, old in front_end.weights.items()):
                    raise InputError(
                        "the model of init has changes of another rank; leave out rank"
                    )
                front_end = replace(front_end, weights={**new, **front_end.weights})
        after = before.quantised(module.arrays(), module.ahead, before.priors, before.size)
        return replace(model, front_end=front_end, emissions=after)

    def _untrained(self) -> Model:
        options = self._options
        bands = self._bands
        if isinstance(bands, LogMel):
            shape = corpus.typical_shape(Ragged(self._corpus.features(1)).joined)
            bands = replace(bands, shape=shape)
        hmms = self._neural.hmms if self._neural else self._tied(bands)
        outputs, ahead = len(outputs_of(hmms)), rows_ahead(options.blocks)
        front_end: ModelFrontEnd
        with seeded(1):
            if self._pretrained:
                weights = EncoderModule(self._pretrained, options.rank).arrays()
                front_end = EncoderFrontEnd(self._pretrained, weights)
            else:
                assert isinstance(bands, LogMel)
                front_end = bands
            module = ConvModule(
                front_end.dimension, options.width, 2 * options.width, ahead, outputs
            )
        priors = np.full(outputs, 1 / outputs, np.float32)
        emissions = StreamingNeural.quantised(
            module.arrays(), ahead, priors, int(hmms.tied.max()) + 1
        )
        return Model(front_end, hmms, emissions, Dictionary(), _DECODING, calibration=_CALIBRATION)

    def _tied(self, bands: Bands) -> Hmms:
        """Makes the first alignments, and returns the HMMs that suit them."""
        data, options = self._data, self._options
        units = tying.half_phones(data.phones, options.units)
        files = self._files(_FIRST)[: 1 + _FIRST_SHARDS]
        self._align(self._folder / "aligner", units.hmms(), _FIRST, len(files))
        shards = [FeatureShard(*its) for its in files[1:]]
        utterances = (
            (np.exp(shard.logs(n), dtype=np.float32), shard.segments(n))
            for shard in shards
            for n in range(len(shard))
            if len(shard.segments(n))
        )
        leaves = options.tied_states or min(round(3.7 * sum(data.seconds) ** 0.5), 2000)
        return tying.tie(units, bands, utterances, leaves)

    def _gaussians(self) -> Model:
        """Trained on the first shards, only to align them."""
        chosen = {r.id for shard in self._corpus.shards[: 1 + _FIRST_SHARDS] for r in shard}
        options = TrainingOptions(sample_rate=self._bands.sample_rate, iterations=8, lda=False)
        trainer = Trainer(self._data.only(chosen), options, self._workers, self._work)
        return Model.load(self._work / run_steps(list(trainer.steps()), self._work).model / "model")

    def _align(self, model: Path, hmms: Hmms, stage: TrainingStage, count: int) -> None:
        words, teaches = dictionary_of(self._data.entries), self._teacher is not None
        self._corpus.align(model, words, hmms.phones, self._alignments(stage), count, teaches)
        aside, *others = (len(Ragged(path).joined) for _, path in self._files(stage)[:count])
        if not (aside and any(others)):
            raise InputError("too few utterances could be aligned; check the transcripts")

    def _files(self, stage: TrainingStage) -> list[ShardFiles]:
        shards = range(len(self._corpus.shards))
        return [(self._corpus.features(n), self._alignments(stage) / str(n)) for n in shards]

    def _alignments(self, stage: TrainingStage) -> Path:
        return self._lent_alignments if self._neural else self._folder / f"for {stage.name}"

    # The steps

    def _loop(self, start: Model) -> Loop:
        options, module = self._options, TrainedModule(start, self._processes.device)
        rate, size = _FINE_TUNING_RATE if self._tuned else _RATE, _BATCH_ROWS
        if module.encoder:
            rate, size = rate * _ENCODER_RATE_SHARE, _ENCODER_BATCH_ROWS
        checkpoint = self._folder / "checkpoint"
        learner = Learner(module, options.learning_rate or rate, self._processes, checkpoint)
        noises, rooms = Ragged(self._folder / "noises"), Ragged(self._folder / "rooms")
        maker = BatchMaker(start.hmms, Augmenter(bands_of(start.front_end), noises.joined, rooms))
        rows = options.epochs * sum(self._data.seconds) / start.step
        seconds = 60 * options.minutes or np.inf
        return Loop(learner, maker, self._processes, rows, seconds, size, self._plot)

    def _train(
        self, loop: Loop, start: Model, stage: TrainingStage, files: list[ShardFiles]
    ) -> None:
        """Writes the model that is named after the stage."""
        if self._processes.agreed((self._folder / stage.name).exists()):
            return
        (aside, *shards), before = files, start.emissions
        assert isinstance(before, StreamingNeural)
        known = before.priors if self._tuned else None
        criterion = Criterion(
            loop.maker, (FeatureShard(*its) for its in shards), self._processes.device, known
        )
        loop.run(stage, criterion, shards, aside)
        model = replace(
            loop.learner.average.applied_to(start, criterion.priors),
            durations=start.durations if self._tuned else _durations(start.hmms, shards),
        )
        self._processes.on_first(partial(model.save, self._folder / stage.name))

    def _plot(self) -> None:
        if self._options.plot:
            training_curves(self.history, Path(self._options.plot))


def _teacher(source: str, student: Model | None) -> Model:
    teacher = Model.load(source)
    if not isinstance(teacher.emissions, StreamingNeural):
        raise InputError(f"{source}: a teacher must come from the neural preset, as en-large does")
    if student and not (
        isinstance(student.emissions, StreamingNeural)
        and np.array_equal(student.hmms.tied, teacher.hmms.tied)
        and np.array_equal(student.hmms.table, teacher.hmms.table)
    ):
        raise InputError(
            f"{source}: this teacher's tied states differ from those of init; leave out init, or "
            "train the teacher with the same init and an encoder"
        )
    return teacher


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
