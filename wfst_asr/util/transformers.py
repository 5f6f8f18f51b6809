"""Loading with Hugging Face's transformers: quietly, offline if it can, and with no hub code."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from wfst_asr.errors import InputError, log
from wfst_asr.util.extras import needed
from wfst_asr.util.hub import is_hub_name


def pretrained(loader: str, source: str, **options: Any) -> Any:
    """Returns `transformers.<loader>.from_pretrained(source)`, for a hub name or a folder."""
    transformers = needed("transformers", source)

    def load(**more: Any) -> Any:
        found = getattr(transformers, loader).from_pretrained(source, **options, **more, **_NO_CODE)
        # Where it finds only config.json, as after a broken download, it makes an empty tokenizer.
        if loader == "AutoTokenizer" and len(found) <= len(found.all_special_ids):
            raise ValueError("the files of its tokenizer are missing")
        return found

    if is_hub_name(source):
        with suppress(Exception), _quiet(transformers.logging, bars=False):
            return load(local_files_only=True)
        log.info("Downloading from %s, which is kept for later runs", source)
    try:
        with _quiet(transformers.logging, bars=is_hub_name(source)):
            return load()
    except Exception as error:  # it raises those of many libraries
        reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{source}: transformers cannot load it ({reason}); check the name and the network, "
            "or copy all its files to a folder. Code from the hub is never run"
        ) from None


_NO_CODE = {"trust_remote_code": False}


@contextmanager
def _quiet(logging: Any, bars: bool) -> Iterator[None]:
    level, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    if had_bars and not bars:
        logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if had_bars and not bars:
            logging.enable_progress_bar()
