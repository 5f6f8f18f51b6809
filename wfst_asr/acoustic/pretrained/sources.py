"""Which kind of CTC model a hub name, a folder or a file holds."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from wfst_asr.errors import InputError
from wfst_asr.util.files import PathLike, read_bytes
from wfst_asr.util.hub import HubError, is_hub_name, model_file

if TYPE_CHECKING:
    from wfst_asr.acoustic.pretrained.front_end import CtcSource

_CONFIG, _ONNX = "config.json", ("model.int8.onnx", "model.onnx")


def is_pretrained(source: PathLike) -> bool:
    """Returns whether it names an ONNX file, a hub model, or a folder of either kind."""
    if is_hub_name(source) or os.fspath(source).endswith(".onnx"):
        return True
    return any(os.path.isfile(Path(source) / name) for name in (_CONFIG, *_ONNX))


def _has_onnx_layout(folder: Path) -> bool:
    return (folder / "tokens.txt").is_file() and any((folder / name).is_file() for name in _ONNX)


def read_pretrained(source: PathLike) -> "CtcSource":
    from wfst_asr.acoustic.pretrained import hugging_face, onnx

    name = os.fspath(source) if is_hub_name(source) else str(Path(source).absolute())
    if name.endswith(".onnx") and not os.path.isdir(name):
        return onnx.read_onnx(Path(source))
    try:
        config = model_file(name, _CONFIG)
        if config and (b"ForCTC" in read_bytes(config) or not _has_onnx_layout(Path(name))):
            return hugging_face.read_transformers(name, config)
        for file in _ONNX:
            if path := model_file(name, file):
                model_file(name, "tokens.txt")
                return onnx.read_onnx(path)
    except HubError as error:
        raise InputError(
            f"{source}: there is no such file, and the Hugging Face hub does not give such a "
            f"model ({error}); check the name and the network, or copy the model to a folder"
        ) from None
    raise InputError(f"{source}: it has no {_CONFIG} and no {_ONNX[1]}; give a CTC model")
