"""What the stages of training share: the work folder, and passes over all shards."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError, log
from wfst_asr.training.checkpoints import Step, TrainingState
from wfst_asr.training.gaussian import estimation, passes
from wfst_asr.training.shards import load_arrays, save_arrays
from wfst_asr.util.parallel import Workers


@dataclass(frozen=True)
class ShardRunner:
    """`slack` is that of `align_states`."""

    workers: Workers
    work: Path
    slack: int

    def model(self, state: TrainingState) -> Model:
        return Model.load(self.work / state.model / "model")

    def saved(self, state: TrainingState, folder: Path, model: Model) -> TrainingState:
        model.save(folder / "model")
        return replace(state, model=folder.name)

    def sources(self, state: TrainingState) -> passes.Sources:
        def folder(name: str, part: str) -> Path | None:
            return self.work / name / part if name else None

        return passes.Sources(
            self.work / state.model / "model",
            self.work / state.shards,
            folder(state.alignments, "alignments"),
            folder(state.transforms, "transforms"),
        )

    def sum(
        self, state: TrainingState, function: Callable[..., passes.Sums], *arguments: object
    ) -> passes.Sums:
        work = partial(function, self.sources(state), *arguments)
        return passes.add_up(self.workers.map(work, state.shard_names))

    def aligned(
        self, state: TrainingState, folder: Path, every: int = 1, evenly: bool = False
    ) -> TrainingState:
        """Aligns one utterance in `every`, and estimates the model's transitions again."""
        slack = None if evenly else self.slack
        sums = self.sum(state, passes.align, folder / "alignments", slack, every)
        if not sums["said"]:
            raise InputError(
                "no utterance can be aligned; check that the transcripts fit the audio"
            )
        failed, said = sums.pop("failed"), sums.pop("said")
        save_arrays(folder / "counts", list(said.items()), **sums)
        model = self.model(state)
        if not evenly:
            model = replace(
                model, hmms=estimation.with_transitions(model.hmms, sums["transitions"])
            )
        state = replace(state, alignments=folder.name, unaligned=sorted(set(failed)))
        return self.saved(state, folder, model)

    def alignment_step(self) -> Step:
        """Ends a stage, so that whatever follows starts from its model's own alignment."""
        return Step("align", self.aligned, True)

    def counts(self, state: TrainingState) -> passes.Sums:
        """What `passes.align` counted in the latest alignment."""
        said, arrays = load_arrays(self.work / state.alignments / "counts")
        return {"said": Counter({(word, tuple(phones)): n for (word, phones), n in said}), **arrays}

    def recorded(
        self,
        state: TrainingState,
        folder: Path,
        model: Model,
        stage: str,
        iteration: int,
        likelihood: float,
    ) -> TrainingState:
        """Saves the model, and notes the iteration with the log-likelihood of the average frame."""
        record = {
            "stage": stage,
            "iteration": iteration,
            "tied_states": model.tied_states,
            "gaussians": model.emissions.facts().get("gaussians", 0),
            "log_likelihood": float(likelihood),
        }
        log.info(
            "%s, iteration %d: %d tied states, %d Gaussians, log-likelihood %.3f", *record.values()
        )
        return self.saved(replace(state, history=[*state.history, record]), folder, model)


def likelihood(state: TrainingState, sums: passes.Sums) -> float:
    """Returns the mean log-likelihood before any transform, from `passes.accumulate`'s sums."""
    return sums["log_likelihood"] / sums["frames"] + state.log_volume + state.speaker_volume
