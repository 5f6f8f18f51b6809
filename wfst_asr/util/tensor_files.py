"""Versioned files of named arrays with a JSON header, as safetensors. Nothing in one is run."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import safetensors.numpy

from wfst_asr.errors import InputError
from wfst_asr.util.files import PathLike, reading, write_atomically


@dataclass(frozen=True)
class TensorFormat:
    """`kind` is what users call such a file. A `private` one is made for its owner alone."""

    kind: str
    version: int
    private: bool = False

    def write(self, path: PathLike, header: Any, arrays: Mapping[str, np.ndarray]) -> None:
        metadata = {
            "format": f"wfst-asr {self.kind}",
            "version": str(self.version),
            "header": json.dumps(header),
        }
        plain = {name: np.asarray(array, order="C") for name, array in arrays.items()}
        write_atomically(path, safetensors.numpy.save(plain, metadata), private=self.private)

    def read(self, path: PathLike, arrays: bool = True) -> tuple[Any, dict[str, np.ndarray]]:
        """Raises a ValueError if the file is damaged or of another kind."""
        try:
            with reading(path), open(path, "rb"), safetensors.safe_open(path, "numpy") as file:
                metadata, names = file.metadata() or {}, file.keys() if arrays else []
                if metadata.get("format") != f"wfst-asr {self.kind}":
                    raise ValueError(f"it is a {metadata.get('format', 'file of other tensors')}")
                if int(metadata["version"]) > self.version:
                    raise InputError(
                        f"{path}: this {self.kind} has format version {metadata['version']}, and "
                        f"this release reads up to {self.version}; upgrade wfst-asr"
                    )
                return json.loads(metadata["header"]), {n: file.get_tensor(n) for n in names}
        except (safetensors.SafetensorError, KeyError, TypeError, RecursionError) as error:
            raise ValueError(str(error)) from None


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {prefix + name: array for name, array in arrays.items()}


def unprefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Those whose names begin with `prefix`, without it."""
    return {name[len(prefix) :]: a for name, a in arrays.items() if name.startswith(prefix)}


def kind_of(path: PathLike) -> str | None:
    """Returns the kind that a tensor file states, "model" by default, or None for other files."""
    with reading(path), open(path, "rb") as file:
        if file.read(10)[7:] != b'\0{"':  # a 64-bit length, then a JSON header
            return None
    try:
        with safetensors.safe_open(path, "numpy") as file:
            return (file.metadata() or {}).get("format", "model").removeprefix("wfst-asr ")
    except safetensors.SafetensorError:
        return "model"
