"""Finding a Whisper encoder's weights, in a folder or on the Hugging Face hub, and checking them.

Only safetensors and JSON are read, so no code from the hub is run.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import safetensors

from wfst_asr.errors import InputError
from wfst_asr.util.hub import HubError, model_file

FOLDER_VARIABLE = "WFST_ASR_ENCODER"
_WEIGHTS, _CONFIG = "model.safetensors", "config.json"
_TENSOR = re.compile(r"(?:model\.)?encoder\.((?:conv\d|embed_positions|layers\.(\d+))\..+)")

Weights = dict[str, np.ndarray]


@dataclass(frozen=True)
class Pretrained:
    """The first `layers` layers of someone's Whisper encoder, as a model file names them.

    Attributes:
        name: its name on the hub, or the absolute path of its folder.
        heads: the attention heads of a layer.
        bands: the Mel bands that it reads.
        digest: the SHA-256 of the weights that are used.
    """

    name: str
    layers: int
    heads: int
    bands: int
    digest: str

    @classmethod
    def find(cls, name: str, layers: int = 0) -> Pretrained:
        """Describes the encoder with this hub name or folder. `layers` 0 takes them all."""
        name = str(Path(name).absolute()) if Path(name).is_dir() else name
        path = _file(name, _CONFIG, "give that folder as the encoder")
        try:
            config = json.loads(path.read_bytes())
            if config.get("model_type") != "whisper":
                raise ValueError(f"its model_type is {config.get('model_type')!r}")
            depth, heads, bands = (
                int(config[key])
                for key in ("encoder_layers", "encoder_attention_heads", "num_mel_bins")
            )
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path}: this is not a Whisper model ({error}); give one, such as "
                "openai/whisper-base"
            ) from None
        if layers > depth:
            raise InputError(f"{name} has {depth} layers; give at most that many as encoder_layers")
        layers = layers or depth
        weights = _read(path := _file(name, _WEIGHTS, "give that folder as the encoder"), layers)
        if not {"conv1.weight", f"layers.{layers - 1}.fc2.weight"} <= set(weights):
            raise InputError(f"{path}: the encoder's weights are not in it; copy the model again")
        return cls(name, layers, heads, bands, _digest(weights))

    def weights(self) -> Weights:
        """Returns its float32 weights, by their names in `transformers` less `model.encoder.`."""
        folder = os.environ.get(FOLDER_VARIABLE)
        if folder and not (Path(folder) / _WEIGHTS).is_file():
            raise InputError(
                f"{FOLDER_VARIABLE} is {folder}, which is not a folder with {_WEIGHTS}; name the "
                f"folder of a copy of {self.name}, or unset it"
            )
        path = _file(folder or self.name, _WEIGHTS, f"name that folder in {FOLDER_VARIABLE}")
        weights = _read(path, self.layers)
        if _digest(weights) != self.digest:
            raise InputError(
                f"{path}: these are not the weights of {self.name} that the model needs; "
                f"{f'unset {FOLDER_VARIABLE}' if folder else 'download that again'}, or name a "
                f"good copy's folder in {FOLDER_VARIABLE}"
            )
        return weights


def _file(source: str, name: str, use_of_copy: str) -> Path:
    """Returns the path of a file of a folder or a hub model, which is downloaded only once."""
    try:
        path = model_file(source, name)
    except HubError as error:
        raise InputError(
            f"cannot download {name} of {source} ({error}); check the name and run "
            f"this once with a network, or copy the files of https://huggingface.co/{source} "
            f"to a folder and {use_of_copy}"
        ) from None
    if path is None:
        raise InputError(
            f"{Path(source) / name}: the encoder's file is missing; give a Whisper model's hub "
            "name or its folder. If a model's encoder has moved, name its folder in "
            + FOLDER_VARIABLE
        )
    return path


def _read(path: Path, layers: int) -> Weights:
    try:
        with safetensors.safe_open(path, "numpy") as file:
            return {
                found[1]: file.get_tensor(found[0]).astype(np.float32, copy=False)
                for found in map(_TENSOR.fullmatch, file.keys())
                if found and int(found[2] or 0) < layers
            }
    except (safetensors.SafetensorError, TypeError, OSError) as error:
        raise InputError(
            f"{path}: cannot read the encoder ({error}); download or copy it again, with "
            "float32 or float16 weights"
        ) from None


def _digest(weights: Weights) -> str:
    digest = hashlib.sha256()
    for name in sorted(weights):
        digest.update(np.ascontiguousarray(weights[name]).data)
    return digest.hexdigest()
