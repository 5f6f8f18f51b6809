"""Where the English models, dictionary and trigram are."""

import importlib.util
from pathlib import Path

from wfst_asr.errors import InputError

DEFAULT, NEURAL = "en-us", "en-neural"
BUILT_IN = (DEFAULT, NEURAL)
NEURAL_FILE = Path(__file__).parent / "models" / "en-neural.model"


def default_data() -> Path:
    """The folder of English data in the pocketsphinx package, found without importing it."""
    spec = importlib.util.find_spec("pocketsphinx")
    if spec is None or spec.origin is None:
        raise InputError(f"{DEFAULT} comes with pocketsphinx; run: pip install pocketsphinx")
    return Path(spec.origin).parent / "model" / "en-us"
