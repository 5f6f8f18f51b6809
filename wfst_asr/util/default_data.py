"""Where the English models, dictionary and trigram are."""

import importlib.util
from pathlib import Path

from wfst_asr.errors import InputError

DEFAULT, NEURAL, LARGE = "en-us", "en-neural", "en-large"
BUILT_IN = (DEFAULT, NEURAL, LARGE)
MODELS = Path(__file__).parents[1] / "models"  # what we have trained


def default_data() -> Path:
    """The folder of English data in the pocketsphinx package, found without importing it."""
    spec = importlib.util.find_spec("pocketsphinx")
    if spec is None or spec.origin is None:
        raise InputError(f"{DEFAULT} comes with pocketsphinx; run: pip install pocketsphinx")
    return Path(spec.origin).parent / "model" / "en-us"
