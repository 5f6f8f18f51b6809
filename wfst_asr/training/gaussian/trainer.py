"""The stages of training, and the reduce half of each step."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.gaussian.emissions import Gaussians
from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError
from wfst_asr.frontend.cepstral import ANALYSES, CepstralFrontEnd, GivenCepstra
from wfst_asr.frontend.normalise import BY_FRAME, Means
from wfst_asr.frontend.stages import Windowed
from wfst_asr.lexicon.dictionary import Pronunciation
from wfst_asr.lexicon.letters import Letters
from wfst_asr.training import shards, tree
from wfst_asr.training.broad_contexts import categories
from wfst_asr.training.checkpoints import Step, TrainingState
from wfst_asr.training.data import TrainingData, dictionary_of
from wfst_asr.training.gaussian import (
    bic,
    defaults,
    estimation,
    mmi,
    passes,
    ranks,
    semi_continuous,
    transforms,
)
from wfst_asr.training.gaussian.shard_runner import ShardRunner, likelihood
from wfst_asr.training.options import TrainingOptions
from wfst_asr.training.units import Entries, make_units
from wfst_asr.util.parallel import Workers

_BAUM_WELCH_SLACK = 6
_CHANNEL_FRAMES = 100.0
_LDA_SIZE = 40
# Passes that need less than all the speech take a sample with this many frames:
_SAMPLE_FRAMES = 200_000  # a flat start on 50,000 costs AN4 a point
_FRAMES_A_GAUSSIAN = 80  # while Gaussians are being split, if that is more
_MLLT_FRAMES = 40_000
_SPARSEST = 10
_STEADY_FRAMES = 720_000  # with more, realigning within a stage changes little
_SPEEDS = (1.0, 0.9, 1.1)


class _Iteration(NamedTuple):
    stage: str
    number: int
    every: int  # one utterance in this many is aligned
    realign: bool
    transform: bool
    gaussians: int  # at the end of the stage
    growth: float  # the share of the way there
    sampled: bool  # whether some of the frames will do


class Trainer:
    """Each step reads a `TrainingState`, works in a folder of its own, and returns the next."""

    def __init__(
        self, data: TrainingData, options: TrainingOptions, workers: Workers, work: Path
    ) -> None:
        self._data, self._options = data, options
        self._units = make_units(options, data.entries, data.phones)
        self.runner = ShardRunner(
            workers, work, _BAUM_WELCH_SLACK * (options.method == "baum-welch")
        )
        self._questions = (
            tree.read_questions(options.questions, self._units.classes)
            if options.questions and options.units != "cslu"
            else None
        )
        self._speeds = _SPEEDS if options.speed_perturbation else _SPEEDS[:1]
        self._frames = sum(data.seconds) * len(self._speeds) / options.frame_step
        self._flat_every = _every(self._frames, _SAMPLE_FRAMES)

    def steps(self) -> Iterator[Step]:
        o, units = self._options, self._units
        yield Step(
            (self._data.digest, self._analysis(), o.normalisation, self._speeds),
            self._prepare,
            True,
        )

        # Sizes grow with the square root of the data. Copies at other speeds count for little.
        root = np.sqrt(sum(self._data.seconds) * len(self._speeds) ** 0.4)
        leaves = o.tied_states or round(defaults.leaves_per_root(o, self._data) * root)
        gaussians = (o.allocation == "frames" and o.gaussians) or round(75 * root)
        yield Step(
            (units.phones, units.sizes.tolist(), o.method, o.target_words, self._flat_every),
            self._flat_start,
        )
        first = min(gaussians, round(12 * root)) if units.has_context else gaussians
        yield from self._stage("flat start", first, 2 * o.iterations, flat=True)
        shape = (
            o.units,
            units.left_class.tolist(),
            leaves,
            None if self._questions is None else self._questions.tolist(),
        )
        for name, wanted in (
            ("context", units.has_context),
            ("lda", defaults.wants_lda(o, self._data)),
            ("sat", o.sat),
        ):
            if wanted:
                yield Step((name, shape), partial(self._begin, name, leaves))
                yield from self._stage(name, gaussians, o.iterations)
        if o.allocation != "frames":
            yield from bic.steps(self.runner, o, gaussians)
        if o.codebooks:
            yield from semi_continuous.steps(self.runner, o)
        yield from mmi.steps(self.runner, o, self._data.recordings)
        yield Step(
            ("finish", self._data.dictionary.text, defaults.decoding(o, self._data)),
            self._finish,
            True,
        )
        if o.ranks:
            yield Step("ranks", partial(ranks.add_ranks, self.runner), True)

    def _stage(self, name: str, gaussians: int, count: int, flat: bool = False) -> Iterator[Step]:
        """Gaussians grow in number over the first two thirds."""
        every = self._flat_every if flat else 1
        period = 6 if self._frames < _STEADY_FRAMES else 12
        for n in range(1, count + 1):
            realign = n < count and ((n <= 4 or n == 6 or n % 4 == 0) if flat else n % period == 0)
            if every > 1 and 2 * n > count and not self._units.has_context:
                every, realign = 1, True
            growth = np.clip((n - 2 * flat) / max(1, count * 2 / 3 - 2 * flat), 0, 1) * (n < count)
            iteration = _Iteration(
                name, n, every, realign,
                transform=name in ("lda", "sat") and n in (2, 4, 7, 10),
                gaussians=gaussians, growth=float(growth), sampled=n < count - 1,
            )  # fmt: skip
            yield Step(iteration, partial(self._iterate, iteration))
        yield self.runner.alignment_step()

    def _analysis(self) -> Windowed:
        o, data = self._options, self._data
        if data.recordings[0].offset is not None:
            if o.speed_perturbation:
                raise InputError("speed perturbation needs audio, not features; leave it out")
            return GivenCepstra(frame_step=o.frame_step, size=data.rate)
        rate = o.sample_rate or min(data.rate, 16000)
        own: dict = {
            "mel": {
                "filters": 25,
                "high_hz": 0.45 * rate,
                "lifter": 22,
                "fft_size": 1 << (rate // 38).bit_length(),
            },
            "lpc": {"order": 4 + round(rate / 1000)},
        }.get(o.front_end, {})  # type: ignore[assignment]
        return ANALYSES[o.front_end](rate, o.frame_step, **own)

    def _adapted(self, state: TrainingState, folder: Path) -> TrainingState:
        sums = self.runner.sum(state, passes.adapt, folder / "transforms")
        return replace(
            state, transforms=folder.name, speaker_volume=sums["log_volume"] / state.frames
        )

    # The steps

    def _prepare(self, state: TrainingState, folder: Path) -> TrainingState:
        """Stores the normalised cepstra, and a model that has the front end and little else."""
        analysis, plan = (
            self._analysis(),
            shards.plan_shards(self._data.recordings, self._data.seconds),
        )
        tasks = [
            (folder / f"{n}-{k}.raw", part, speed)
            for k, speed in enumerate(self._speeds)
            for n, part in enumerate(plan)
        ]
        extract = partial(shards.extract, analysis, self._options.normalisation == BY_FRAME)
        sums = passes.add_up(self.runner.workers.map(extract, tasks))
        names = [task[0].stem for task, frames in zip(tasks, sums["frames"], strict=True) if frames]
        if not names:
            raise InputError("all recordings are shorter than one frame; check the audio")
        channel, silence = (
            tuple((s[:-1] / max(s[-1], 1e-9)).tolist()) for s in (sums["channel"], sums["contrast"])
        )
        kind = self._options.normalisation
        kind = "mean" if kind == "two-means" and isinstance(analysis, GivenCepstra) else kind
        front_end = CepstralFrontEnd(
            analysis, kind, Means((0.0,) * analysis.size, silence, channel, _CHANNEL_FRAMES)
        )
        list(
            self.runner.workers.map(
                partial(shards.normalise, front_end), [folder / name for name in names]
            )
        )
        for path, *_ in tasks:
            path.unlink()
        state = TrainingState(
            folder.name, shard_names=names, frames=sum(sums["frames"]), unusable=sums["failed"]
        )
        return self.runner.saved(state, folder, self._flat_model(front_end))

    def _flat_model(self, front_end: CepstralFrontEnd) -> Model:
        hmms = self._units.hmms()
        nothing = np.ones((len(hmms.tied), 1, 2 * front_end.dimension + 1))
        return Model(
            front_end,
            hmms,
            estimation.estimate_mixtures(nothing),
            dictionary_of(self._units.entries),
        )

    def _flat_start(self, state: TrainingState, folder: Path) -> TrainingState:
        """One Gaussian a state, from even alignments."""
        model = self._flat_model(passes.cepstral(self.runner.model(state)))
        state = self.runner.saved(state, folder, model)
        state = self.runner.aligned(state, folder, self._flat_every, evenly=True)
        mixtures = estimation.estimate_mixtures(
            self.runner.sum(state, passes.accumulate)["gaussians"]
        )
        return self.runner.saved(state, folder, replace(model, emissions=Gaussians(mixtures)))

    def _begin(self, name: str, leaves: int, state: TrainingState, folder: Path) -> TrainingState:
        """Changes the features, and starts again from one Gaussian for each leaf."""
        model, front_end = self.runner.model(state), None
        if name == "lda":
            spliced = replace(passes.cepstral(model), layout="spliced")
            sums = self.runner.sum(
                state, passes.collect_lda, spliced, _every(state.frames, _SAMPLE_FRAMES)
            )
            matrix = transforms.estimate_lda(
                sums["counts"], sums["sums"], sums["scatter"], _LDA_SIZE
            )
            front_end = replace(spliced, projection=tuple(map(tuple, matrix.tolist())))
        elif name == "sat":
            state = self._adapted(state, folder)
        units = self._units
        contexts = self.runner.sum(
            state, passes.collect_contexts, replace(units, entries={}), front_end
        )["contexts"]
        if self._options.units == "cslu":
            tied, statistics = categories(
                units.first_state, contexts.keys, contexts.rows, tree.context_shape(units)
            )
        else:
            tied, statistics = tree.grow_trees(
                units, contexts.keys, contexts.rows, leaves * units.has_context, self._questions
            )
        hmms = estimation.with_transitions(
            units.hmms(tied if units.has_context else None),
            self.runner.counts(state)["transitions"],
        )
        mixtures = estimation.estimate_mixtures(statistics[:, None])
        return self.runner.saved(
            state, folder, Model(front_end or model.front_end, hmms, mixtures, model.dictionary)
        )

    def _iterate(self, it: _Iteration, state: TrainingState, folder: Path) -> TrainingState:
        if it.realign:
            state = self.runner.aligned(state, folder, it.every)
        model = self.runner.model(state)
        if it.transform and it.stage == "sat":
            state = self._adapted(state, folder)
        elif it.transform:
            every = _every(state.frames, _MLLT_FRAMES)
            sums = self.runner.sum(state, passes.collect_mllt, every, it.number)
            rotation = transforms.estimate_mllt(sums["scatters"], sums["count"])
            projection = tuple(
                map(tuple, (rotation @ np.array(passes.cepstral(model).projection)).tolist())
            )
            mixtures = replace(
                model.mixtures, means=(model.mixtures.means @ rotation.T).astype(np.float32)
            )
            model = replace(
                model,
                front_end=replace(passes.cepstral(model), projection=projection),
                emissions=Gaussians(mixtures),
            )
            state = self.runner.saved(
                replace(state, log_volume=state.log_volume + np.linalg.slogdet(rotation)[1]),
                folder,
                model,
            )

        total = round(model.tied_states + it.growth * (it.gaussians - model.tied_states))
        enough = max(_FRAMES_A_GAUSSIAN * total, _SAMPLE_FRAMES)
        every = _every(state.frames / it.every, enough) if it.sampled else 1
        sums = self.runner.sum(state, partial(passes.accumulate, every=every, turn=it.number))
        statistics = every * sums["gaussians"]
        mixtures = estimation.split_mixtures(
            estimation.estimate_mixtures(statistics), statistics[..., -1].sum(axis=1), total
        )
        model = replace(model, emissions=Gaussians(mixtures))
        return self.runner.recorded(
            state, folder, model, it.stage, it.number, likelihood(state, sums)
        )

    def _finish(self, state: TrainingState, folder: Path) -> TrainingState:
        """Adds what the last alignment tells of durations, pronunciations and pauses."""
        model, counts = self.runner.model(state), self.runner.counts(state)
        if state.transforms:
            sums = self.runner.sum(state, partial(passes.accumulate, unadapted=True))
            first_pass = estimation.estimate_mixtures(sums["gaussians"], like=model.mixtures)
            model = replace(model, emissions=Gaussians(first_pass, model.mixtures))
        by_phone = set(self._data.phones) <= set(self._units.phones.names)
        entries = {
            **(self._data.dictionary if by_phone else {}),
            **_weighed(self._units.entries, counts["said"]),
        }
        is_spelt = by_phone and isinstance(self._data.dictionary, Letters)
        gaps, pauses = counts["gaps"]
        model = replace(
            model,
            dictionary=self._data.dictionary if is_spelt else dictionary_of(entries),
            durations=estimation.estimate_gammas(counts["durations"]),
            options={
                **defaults.decoding(self._options, self._data),
                "silence_cost": round(float(np.log((gaps + 2) / (pauses + 1))), 3),
            },
        )
        return self.runner.saved(state, folder, model)


def _every(frames: float, enough: float) -> int:
    """One in how many frames to take."""
    return int(np.clip(frames // enough, 1, _SPARSEST))


def _weighed(entries: Entries, said: Counter) -> Entries:
    """Each word's commonest pronunciation gets probability 1."""
    weighed = {}
    for word, ways in entries.items():
        counts = [said[word, way.phones] + way.probability for way in ways]
        weighed[word] = [
            Pronunciation(w.phones, n / max(counts)) for w, n in zip(ways, counts, strict=True)
        ]
    return weighed
