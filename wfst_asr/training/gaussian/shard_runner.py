"""What the stages of training share: the work folder, and passes over all shards."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError, log
from wfst_asr.parallel import Workers
from wfst_asr.training.checkpoints import State
from wfst_asr.training.gaussian import estimation, passes


@dataclass(frozen=True)
class ShardRunner:
    """`slack` is that of `align_states`."""

    workers: Workers
    work: Path
    slack: int

    def model(self, state: State) -> Model:
        return Model.load(self.work / state.model / "model")

    def saved(self, state: State, folder: Path, model: Model) -> State:
        model.save(folder / "model")
        return replace(state, model=folder.name)

    def sources(self, state: State) -> passes.Sources:
        def folder(name: str, part: str) -> Path | None:
            return self.work / name / part if name else None

        return passes.Sources(
            self.work / state.model / "model",
            self.work / state.shards,
            folder(state.alignments, "alignments"),
            folder(state.transforms, "transforms"),
        )

    def sum(
        self, state: State, function: Callable[..., passes.Sums], *arguments: object
    ) -> passes.Sums:
        work = partial(function, self.sources(state), *arguments)
        return passes.add_up(self.workers.map(work, state.shard_names))

    def aligned(self, state: State, folder: Path, slack: int | None) -> tuple[State, passes.Sums]:
        sums = self.sum(state, passes.align, folder / "alignments", slack)
        if not sums["said"]:
            raise InputError(
                "no utterance can be aligned; check that the transcripts fit the audio"
            )
        return replace(state, alignments=folder.name, unaligned=sorted(set(sums["failed"]))), sums

    def realigned(self, state: State, folder: Path) -> tuple[State, Model]:
        """With the model's transitions estimated again, which is left to the caller to save."""
        state, counts = self.aligned(state, folder, self.slack)
        model = self.model(state)
        return state, replace(
            model, hmms=estimation.with_transitions(model.hmms, counts["transitions"])
        )

    def recorded(
        self,
        state: State,
        folder: Path,
        model: Model,
        stage: str,
        iteration: int,
        likelihood: float,
    ) -> State:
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


def likelihood(state: State, sums: passes.Sums) -> float:
    """Of the average frame before any transform, from the sums of `passes.accumulate`."""
    return sums["log_likelihood"] / sums["frames"] + state.log_volume + state.speaker_volume
