"""Import of CMU Sphinx acoustic models: tied-mixture, semi-continuous and continuous."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_asr.acoustic import sphinx_files
from wfst_asr.acoustic.gaussian.mixtures import Mixtures
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.sphinx_params import front_end_of, read_params
from wfst_asr.errors import InputError
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.frontend.normalise import Means
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.phones import PhoneSet, Position
from wfst_asr.util.files import read_text

_SILENCE = "SIL"
_VARIANCE_FLOOR, _WEIGHT_FLOOR = 1e-4, 1e-7


def import_sphinx(folder: Path) -> tuple[CepstralFrontEnd, Hmms, Mixtures]:
    if not (folder / "mdef").is_file():
        raise InputError(f"{folder}: no mdef here; name the folder that holds mdef and means")
    params = read_params(folder / "feat.params")
    definition = sphinx_files.read_definition(folder / "mdef")
    hmms = _hmms(definition, folder / "transition_matrices")
    mixtures = _mixtures(
        folder, definition, hmms, params["svspec"][1] if "svspec" in params else None
    )
    transform, size = folder / "feature_transform", mixtures.means.shape[2]
    rows = sphinx_files.read_array(transform)[0, :size].tolist() if transform.exists() else []
    front_end = front_end_of(params, rows, folder / "feat.params")
    if front_end.normalisation == "mean" and not front_end.projection:
        front_end = _with_two_means(front_end, definition, mixtures)
    return front_end, hmms, mixtures


def sphinx_dictionary(folder: Path) -> Dictionary:
    """The dictionary in a model's folder or next to it, if there is just one, and its noisedict."""
    words = Dictionary()
    for place in (folder, folder.resolve().parent):
        found = [path for path in place.iterdir() if path.suffix in (".dic", ".dict")]
        if len(found) == 1:
            words = Dictionary.read(found[0])
            break
    if not (noises := folder / "noisedict").exists():
        return words
    return Dictionary(
        f"{words.text}\n{read_text(noises)}", words.source if words.text else str(noises)
    )


def _with_two_means(
    front_end: CepstralFrontEnd, definition: sphinx_files.Definition, mixtures: Mixtures
) -> CepstralFrontEnd:
    """Adds the training data's speech and silence means.

    That of silence comes from its Gaussians. The spoken part of a recording, with its margins,
    is much like a training utterance, and each of those was normalised to a mean of zero.
    """
    size = front_end.cepstra.size
    energy_at = {"s2_4x": 3 * (size - 1), "s3_1x39": 2 * (size - 1)}.get(front_end.layout)
    static = list(range(size)) if energy_at is None else [energy_at, *range(size - 1)]
    states = definition.sequences[definition.sequence[definition.names.index(_SILENCE)]]
    silence = mixtures.state_moments(states)[0].mean(axis=0)[static]
    return replace(
        front_end,
        normalisation="two-means",
        means=Means((0.0,) * size, tuple(silence.tolist())),
    )


def _hmms(definition: sphinx_files.Definition, matrices: Path) -> Hmms:
    names = definition.names
    if _SILENCE not in names:
        raise ValueError(f"it has no phone {_SILENCE}")
    noises = [n for n, filler in zip(names, definition.is_filler, strict=True) if filler]
    phones = PhoneSet(tuple(names), _SILENCE, tuple(n for n in noises if n != _SILENCE))
    listed = _triphone_table(definition)

    # Triphones with the same states and transitions are one HMM.
    phone = np.concatenate([np.arange(len(names)), definition.triphones[:, 1]])
    costs = _transition_costs(matrices)
    identity = (definition.sequence.astype(np.int64) * len(costs) + definition.matrix) * len(names)
    _, first, hmm_of = np.unique(identity + phone, return_index=True, return_inverse=True)
    tied = definition.sequences[definition.sequence[first]]

    context = np.where(definition.is_filler, names.index(_SILENCE), np.arange(len(names)))
    if not len(definition.triphones):
        listed, context = listed[:, :, :1, :1], np.zeros_like(context)
    return Hmms(
        phones,
        left_class=context,
        right_class=context,
        table=hmm_of[listed].astype(np.int32),
        phone=phone[first].astype(np.int32),
        offsets=np.arange(0, tied.size + 1, tied.shape[1], dtype=np.int32),
        tied=tied.ravel(),
        transitions=costs[definition.matrix[first]].reshape(-1, 3),
        plain=hmm_of[: len(names)].astype(np.int32),
    )


def _triphone_table(definition: sphinx_files.Definition) -> np.ndarray:
    """The listed phone for each [position, phone, left, right], backing off as Sphinx does.

    An unseen triphone takes the same one at another position, then one with silence across
    its word boundaries, then the phone without context.
    """
    size, silence = len(definition.names), definition.names.index(_SILENCE)
    seen = np.full((4, size, size, size), -1, np.int32)
    seen[tuple(definition.triphones.T)] = size + np.arange(len(definition.triphones))
    table = seen
    for other in seen:
        table = np.where(table < 0, other, table)
    across = table.copy()
    across[Position.BEGIN] = table[Position.BEGIN, :, silence, None, :]
    across[Position.END] = table[Position.END, :, :, silence, None]
    across[Position.SINGLE] = table[Position.SINGLE, :, silence, silence, None, None]
    table = np.where(table < 0, across, table)
    return np.where(table < 0, np.arange(size)[:, None, None], table)


def _transition_costs(path: Path) -> np.ndarray:
    """[matrix, state, stay | step | skip]. The file holds counts."""
    counts = sphinx_files.read_array(path)
    padded = np.pad(counts, ((0, 0), (0, 0), (0, 1)))
    rows = np.arange(counts.shape[1])[:, None]
    band = padded[:, rows, rows + np.arange(3)]
    if np.count_nonzero(band) != np.count_nonzero(counts):
        raise InputError(f"{path}: only left-to-right HMMs that skip at most one state are read")
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.log(band / band.sum(axis=2, keepdims=True).clip(1e-30))


def _mixtures(
    folder: Path, definition: sphinx_files.Definition, hmms: Hmms, split: str | None
) -> Mixtures:
    means = sphinx_files.read_gaussians(folder / "means")
    variances = sphinx_files.read_gaussians(folder / "variances")
    codebooks, size, _ = means[0].shape
    states = definition.tied_states
    if (folder / "mixture_weights").exists():
        counts = sphinx_files.read_array(folder / "mixture_weights")
        weights = (counts / counts.sum(axis=2, keepdims=True).clip(1e-30)).clip(_WEIGHT_FLOOR)
    else:
        weights = sphinx_files.read_sendump(folder / "sendump", states, len(means), size)

    codebook = np.zeros(states, np.int32)
    if codebooks == states:
        codebook = np.arange(states, dtype=np.int32)
    elif codebooks == len(definition.names):
        codebook[hmms.tied] = np.repeat(hmms.phone, np.diff(hmms.offsets))
    elif codebooks != 1:
        raise ValueError(f"{codebooks} codebooks fit neither its states nor its phones")

    # A Gaussian that training collapsed onto one frame would win by any margin near it.
    collapsed = np.stack([(part < _VARIANCE_FLOOR).all(axis=2) for part in variances], axis=1)
    collapsed &= ~collapsed.all(axis=2, keepdims=True)
    weights[collapsed[codebook]] = 0

    stream = np.repeat(np.arange(len(means), dtype=np.int32), [part.shape[2] for part in means])
    order = np.argsort(_features_of(split)) if split else np.arange(len(stream))
    return Mixtures(
        np.concatenate(means, axis=2)[..., order],
        np.concatenate(variances, axis=2)[..., order].clip(_VARIANCE_FLOOR),
        weights,
        codebook,
        stream[order],
    )


def _features_of(split: str) -> list[int]:
    """The features of all streams in turn, from a specification such as 0-12/13-25/26-38."""
    spans = [span.split("-") for span in split.replace("/", ",").split(",")]
    return [feature for span in spans for feature in range(int(span[0]), int(span[-1]) + 1)]
