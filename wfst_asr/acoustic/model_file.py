"""The tensors and the header of a model file. Version 1 lacks runs, ranks and networks."""

from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.acoustic.gaussian.mixtures import Mixtures
from wfst_asr.acoustic.gaussian.run_lengths import RunLengths
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.neural.windowed import Network
from wfst_asr.files import PathLike
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.phones import PhoneSet
from wfst_asr.tensor_files import TensorFormat

if TYPE_CHECKING:
    from wfst_asr.acoustic.model import Model

FORMAT = TensorFormat("model", 2)
_HMM_ARRAYS = [item.name for item in fields(Hmms) if item.name != "phones"]


def write_model(model: "Model", path: PathLike) -> None:
    network = model.network
    groups = {
        "hmms.": {name: getattr(model.hmms, name) for name in _HMM_ARRAYS},
        "mixtures.": _packed(model.mixtures),
        "adapted.": _packed(model.adapted) if model.adapted else {},
        "network.": {"states": network.states, "log_priors": network.log_priors} if network else {},
        "network.weights.": network.weights if network else {},
        "": {
            "dictionary": np.frombuffer(model.dictionary.text.encode(), np.uint8),
            "durations": model.durations,
            "ranks": model.ranks,
        },
    }
    header = {
        "front_end": model.front_end.to_json(),
        "phones": asdict(model.hmms.phones),
        "options": dict(model.options),
        "network": network and {"architecture": network.architecture, "window": network.window},
    }
    arrays = {
        prefix + name: array
        for prefix, group in groups.items()
        for name, array in group.items()
        if array is not None
    }
    FORMAT.write(path, header, arrays)


def read_model(path: PathLike) -> dict[str, Any]:
    """The fields of a `Model`."""
    header, arrays = FORMAT.read(path)
    phones, network = header["phones"], header.get("network")

    def group(prefix: str) -> dict[str, np.ndarray]:
        return {k.removeprefix(prefix): a for k, a in arrays.items() if k.startswith(prefix)}

    return {
        "front_end": CepstralFrontEnd.from_json(header["front_end"]),
        "hmms": Hmms(
            PhoneSet(tuple(phones["names"]), phones["silence"], tuple(phones["noises"])),
            **group("hmms."),
        ),
        "mixtures": _unpacked(group("mixtures.")),
        "dictionary": Dictionary(arrays["dictionary"].tobytes().decode(), f"{path} (dictionary)"),
        "options": dict(header["options"]),
        "durations": arrays.get("durations"),
        "adapted": _unpacked(group("adapted.")) if group("adapted.") else None,
        "ranks": arrays.get("ranks"),
        "network": network
        and Network(
            str(network["architecture"]),
            int(network["window"]),
            arrays["network.states"],
            arrays["network.log_priors"],
            group("network.weights."),
        ),
    }


def _packed(mixtures: Mixtures) -> dict[str, Any]:
    arrays = {item.name: getattr(mixtures, item.name) for item in fields(Mixtures)}
    if mixtures.kind != "continuous" and (
        runs := RunLengths.encode(mixtures.weights, mixtures.codebook)
    ):
        arrays |= {"weights": None, "codes": runs.codes, "palette": runs.palette}
    return arrays


def _unpacked(arrays: dict[str, np.ndarray]) -> Mixtures:
    if "codes" in arrays:
        runs, streams = (
            RunLengths(arrays.pop("codes"), arrays.pop("palette")),
            arrays["stream"].max() + 1,
        )
        arrays["weights"] = runs.decode(arrays["codebook"], int(streams), arrays["means"].shape[1])
    return Mixtures(**arrays)
