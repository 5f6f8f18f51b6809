"""Phones that the dictionary has and the speech lacks. Each borrows a trained one.

An untrained phone keeps the flat start's broad density, which fits any speech fairly well.
"""

import unicodedata
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.errors import log
from wfst_asr.training.data import TrainingData


def with_stand_ins(model: Model, data: TrainingData) -> Model:
    """The lender is the same phone with other marks, or else has the most similar neighbours."""
    phones = model.hmms.phones
    said = {phone for ways in data.entries.values() for phone in ways[0].phones}
    trained = [name for name in phones.spoken if name in said]
    untrained = [name for name in phones.spoken if name in data.phones and name not in said]
    if not (trained and untrained):
        return model
    pairs = data.dictionary.phone_pairs(phones)
    neighbours = np.hstack([pairs, pairs.T]) + 1e-9
    neighbours = np.sqrt(neighbours / neighbours.sum(axis=1, keepdims=True))

    def likeness(one: str, other: str) -> float:
        is_variant = _plain(one) == _plain(other)
        return is_variant + neighbours[phones.numbers[one]] @ neighbours[phones.numbers[other]]

    stand_ins = tuple((p, max(trained, key=lambda q: likeness(p, q))) for p in untrained)
    log.warning(
        "the data has no example of %s, so these are untrained, and borrow others: %s",
        " ".join(untrained), ", ".join(f"{one} as {other}" for one, other in stand_ins),
    )  # fmt: skip
    return replace(model, hmms=replace(model.hmms, phones=replace(phones, stand_ins=stand_ins)))


def _plain(phone: str) -> str:
    """Returns its name without marks of stress, length or tone."""
    parts = unicodedata.normalize("NFD", phone)
    return "".join(c for c in parts if unicodedata.category(c) in ("Lu", "Ll", "Lo"))
