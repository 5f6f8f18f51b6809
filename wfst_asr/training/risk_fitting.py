"""Fitting the perceptron that turns the pieces of a result into risks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.calibration import RISK, RISK_FEATURES, RISK_UNITS, RISK_WEIGHTS
from wfst_asr.acoustic.model import Model
from wfst_asr.audio.audio import Audio
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import analyse
from wfst_asr.pipeline.utterance import Utterance
from wfst_asr.search.risks import Piece, pieces_of
from wfst_asr.tasks.recognition import all_scores
from wfst_asr.training.near_misses import TaskMaker, Words
from wfst_asr.util.devices import seeded
from wfst_asr.util.extras import installed

with installed():
    import torch

_LEAST_RESULTS = 40  # of right ones and of wrong ones
# Near misses are many, so that they can be learnt. This makes them count for less.
_OUTSIDE_WEIGHT = 0.3
_UNCALLED_WEIGHT = 1.5  # most speech lacks the name that a grammar begins with
_STEPS, _RATE, _SLOT_WEIGHT = 400, 0.02, 0.3
# The trials of one clip are much alike, so the weights are held back more than by a prior alone.
_PRIOR, _DECAY = 0.5, 7e-5


class Trial(NamedTuple):
    """The pieces of a result, whether it is right, and whether each of its slots is."""

    pieces: list[Piece]
    is_right: bool
    slots: dict[str, bool]
    weight: float


def with_risks(model: Model, weights: Sequence[float] | None = None) -> Model:
    """Returns the model with these weights for risks. Without any, it only finds the rivals."""
    every = {**model.calibration.weights, RISK: tuple(weights or [0.0] * RISK_WEIGHTS)}
    return replace(model, calibration=replace(model.calibration, weights=every))


def trials_of(
    pipeline: Pipeline, audio: Audio, said: Words, maker: TaskMaker, count: int
) -> Iterator[Trial]:
    """Recognises a clip with so many made-up grammars. The model must be one from `with_risks`."""
    features, model = analyse(pipeline, audio), pipeline.model
    scores = all_scores(pipeline, features)
    audible = None if features.audible is None else features.audible[:: model.emissions.stride]
    for task in (maker.task(said) for _ in range(count)):
        own = replace(pipeline, graph=pipeline.graph.for_task(task.grammar))
        with Utterance(own, pipeline.engine.given_scores, frame_step=pipeline.step) as utterance:
            utterance.feed(scores, last=True, audible=audible)
            result, path = utterance.finish()
        if path and result.words:
            slots = {slot: result.slots.get(slot) == value for slot, value in task.slots.items()}
            is_right = task.is_inside and all(slots.values() or [result.text == task.text])
            outside = _UNCALLED_WEIGHT if task.lacks_first_word else _OUTSIDE_WEIGHT
            weight = 1.0 if task.is_inside else outside
            yield Trial(pieces_of(path, utterance.rivals, model.durations), is_right, slots, weight)


def fitted_risks(trials: Sequence[Trial]) -> tuple[float, ...] | None:
    """Returns the weights under which the trials are likeliest, or None if they are too few.

    A result is right if none of its pieces is at fault, and a slot if none of its own is.
    """
    if not _LEAST_RESULTS <= sum(t.is_right for t in trials) <= len(trials) - _LEAST_RESULTS:
        return None
    rows: list[list[float]] = []
    members: list[tuple[int, int]] = []  # an outcome, and a row that bears on it
    outcomes: list[tuple[bool, float]] = []  # each one's truth and weight
    for pieces, is_right, slots, weight in trials:
        for slot, truth in ((None, is_right), *slots.items()):
            own = (n for n, piece in enumerate(pieces) if slot is None or slot in piece.slots)
            members += [(len(outcomes), len(rows) + n) for n in own]
            outcomes.append((truth, weight if slot is None else weight * _SLOT_WEIGHT))
        rows += [piece.features for piece in pieces]
    x, (truths, weights) = torch.tensor(rows), torch.tensor(outcomes).T
    outcome, row = torch.tensor(members).T
    mean, spread = x.mean(dim=0), x.std(dim=0) + 0.3
    x = (x - mean) / spread
    with seeded(1):
        first, last = torch.nn.Linear(RISK_FEATURES, RISK_UNITS), torch.nn.Linear(RISK_UNITS, 1)
        torch.nn.init.constant_(last.bias, -3)
        optimiser = torch.optim.Adam([*first.parameters(), *last.parameters()], _RATE)
        for step in range(_STEPS):
            optimiser.param_groups[0]["lr"] = _RATE * min(1, 3 * (1 - step / _STEPS))
            risks = torch.nn.functional.softplus(last(first(x).relu()))[:, 0]
            totals = torch.zeros_like(truths).index_add(0, outcome, risks[row]) + 1e-4
            losses = truths * totals - (1 - truths) * (-(-totals).expm1()).log()
            size = first.weight.square().sum() + 0.1 * last.weight.square().sum()
            optimiser.zero_grad()
            ((losses @ weights + _PRIOR * size) / len(trials) + _DECAY * size).backward()
            optimiser.step()
    matrix = first.weight / spread
    parts = (matrix.T, first.bias - matrix @ mean, last.weight, last.bias)
    return tuple(np.round(torch.cat([part.flatten() for part in parts]).tolist(), 3).tolist())
