"""The tensors and the header of a model file, which names the kinds of its parts."""

import importlib
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np

from wfst_asr.acoustic import english
from wfst_asr.acoustic.calibration import Calibration
from wfst_asr.acoustic.emissions import Arrays, EmissionModel
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.errors import InputError
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.letters import Letters
from wfst_asr.util.files import PathLike
from wfst_asr.util.tensor_files import TensorFormat, prefixed, unprefixed

FORMAT = TensorFormat("model", 4)
# The module and the class of each kind of part, which is imported if a model has one.
_KINDS = {
    "cepstral": ("frontend.cepstral", "CepstralFrontEnd"),
    "log-mel": ("frontend.log_mel", "LogMel"),
    "encoder": ("frontend.encoder.front_end", "EncoderFrontEnd"),
    "gaussian": ("acoustic.gaussian.emissions", "Gaussians"),
    "streaming": ("acoustic.neural.streaming", "StreamingNeural"),
    "windowed": ("acoustic.neural.windowed", "WindowedNeural"),
}
# The kinds that a program adds.
FRONT_ENDS: list[type[ModelFrontEnd]] = []
EMISSION_MODELS: list[type[EmissionModel]] = []
Part = TypeVar("Part", ModelFrontEnd, EmissionModel)


def write_model(path: PathLike, parts: dict[str, Any]) -> None:
    """`parts` are the fields of a `Model`."""
    front_end, emissions, hmms = parts["front_end"], parts["emissions"], parts["hmms"]
    own_header, own_arrays = emissions.stored()
    phones, tables = hmms.stored()
    is_english = english.is_built_in(parts["dictionary"])  # every installation has that one
    words = "" if is_english else parts["dictionary"].text
    header = {
        "kinds": {"front_end": front_end.stored_as, "emissions": emissions.stored_as},
        "front_end": front_end.to_json(),
        "emissions": own_header,
        "phones": phones,
        "english_dictionary": is_english,
        "letters": isinstance(parts["dictionary"], Letters),
        "language": parts["language"],
        "options": dict(parts["options"]),
        "calibration": asdict(parts["calibration"]),
    }
    arrays = {
        **prefixed("hmms.", tables),
        **prefixed("front_end.", front_end.arrays()),
        **prefixed("emissions.", own_arrays),
        "dictionary": np.frombuffer(words.encode(), np.uint8),
        **({} if parts["durations"] is None else {"durations": parts["durations"]}),
    }
    FORMAT.write(path, header, arrays)


def read_model(path: PathLike) -> dict[str, Any]:
    """The fields of a `Model`."""
    header, arrays = FORMAT.read(path)
    if "kinds" not in header:
        header, arrays = _upgraded(header, arrays)
    front_end = _kind(FRONT_ENDS, header["kinds"]["front_end"], path)
    emissions = _kind(EMISSION_MODELS, header["kinds"]["emissions"], path)
    if not (issubclass(front_end, ModelFrontEnd) and issubclass(emissions, EmissionModel)):
        raise ValueError("its parts are in each other's places")
    kind = Letters if header.get("letters") else Dictionary
    words = kind(arrays["dictionary"].tobytes().decode(), f"{path} (dictionary)")
    return {
        "front_end": front_end.restored(header["front_end"], unprefixed("front_end.", arrays)),
        "hmms": Hmms.restored(header["phones"], unprefixed("hmms.", arrays)),
        "emissions": emissions.restored(header["emissions"], unprefixed("emissions.", arrays)),
        "dictionary": english.dictionary() if header.get("english_dictionary") else words,
        "options": dict(header["options"]),
        "durations": arrays.get("durations"),
        "calibration": Calibration(**header["calibration"]),
        "language": header.get("language", ""),
    }


def _kind(added: list[type[Part]], name: str, path: PathLike) -> type[Part]:
    for kind in added:
        if kind.stored_as == name:
            return kind
    if name in _KINDS:
        module, own = _KINDS[name]
        return getattr(importlib.import_module(f"wfst_asr.{module}"), own)
    raise InputError(
        f"{path}: this model has a part of the unknown kind {name!r}; upgrade wfst-asr"
    )


def _upgraded(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], dict[str, Any]]:
    """Versions 1 and 2 have cepstra and Gaussians, and 2 may have a neural network too."""
    own, kind = dict(arrays), "gaussian"
    if header.get("network"):
        moments = {name: arrays[f"mixtures.{name}"][:, 0] for name in ("means", "variances")}
        own, kind = unprefixed("network.", arrays) | moments, "windowed"
    kinds = {"front_end": "cepstral", "emissions": kind}
    added = {"kinds": kinds, "emissions": header.get("network") or {}, "calibration": {}}
    return header | added, {**arrays, **prefixed("emissions.", own)}
