"""Files of other people's models, from a folder or the Hugging Face hub."""

import os
import re
from pathlib import Path

from wfst_asr.errors import log
from wfst_asr.util.extras import installed


class HubError(Exception):
    """The hub cannot be reached, or has no such model. The text names the client's error."""


def is_hub_name(source: object) -> bool:
    """Returns whether it has the form `owner/name`, and is not meant as a path."""
    if not (isinstance(source, str) and re.fullmatch(r"\w[\w.-]*/[\w.-]+", source)):
        return False
    return not (os.path.exists(source) or source.endswith((".model", ".onnx")))


def model_file(source: str, name: str) -> Path | None:
    """Returns the path of a file of a folder or a hub model, or None if it has no such file.

    A file is downloaded only once, and its absence is asked about only once.
    """
    if not is_hub_name(source):
        return path if (path := Path(source) / name).is_file() else None
    with installed():
        from huggingface_hub import errors, hf_hub_download, try_to_load_from_cache

    try:
        if (kept := try_to_load_from_cache(source, name)) is not None:
            return Path(kept) if isinstance(kept, str) else None
        log.info("Downloading %s of %s, which is kept for later runs", name, source)
        return Path(hf_hub_download(source, name))
    except Exception as error:  # the hub's client raises those of several libraries
        is_offline = isinstance(error, errors.LocalEntryNotFoundError)
        if isinstance(error, errors.EntryNotFoundError) and not is_offline:
            return None
        reason = "the hub did not give it" if is_offline else type(error).__name__
        raise HubError(reason) from None
