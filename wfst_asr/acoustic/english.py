"""en-us and its dictionary, mapped from the disk cache, and what is known beyond their files."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.acoustic.calibration import WAKE, Calibration
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.phones import PhoneSet
from wfst_asr.util.cache import Entry, cached, installed_input
from wfst_asr.util.default_data import DEFAULT, MODELS, default_data
from wfst_asr.util.files import PathLike, read_text
from wfst_asr.util.tensor_files import prefixed, unprefixed

# A mean taken over a word or two is a poor estimate, which wider Gaussians allow for.
OPTIONS = {"short_variance": 1.35, "threshold": 0.3}
# The neural models are for small machines, so in dictation they trade some time for memory.
_NEURAL_OPTIONS = {"cache_mb": 44.0}
# Fitted on the tuning halves, to wake words alone, in noise, among talk and in fluent commands.
_NEURAL_WAKE = (-12.4, 0.3, 1.22)
# The mean cepstrum of speech, measured on LibriSpeech and on recorded coffee orders.
CHANNEL = (53.5, 5.7, -1.1, 8.5, -4.4, 0.4, -5.3, -6.2, -0.3, -2.1, 1.3, -1.4, 0.3)
CHANNEL_FRAMES = 20.0
_VARIANT = ") 0.5 "  # the probability of the dictionary's `word(2)` and so on
# Each phone with the shape and scale of its gamma distribution, from `recipes.en_us.durations`.
_DURATIONS = """
+NSN+ 3.08 2.70  +SPN+ 3.08 2.70  AA 4.81 2.24  AE 4.67 2.25  AH 3.88 1.26  AO 5.25 2.23
AW 5.36 3.02  AY 5.34 2.55  B 5.02 1.45  CH 7.30 1.63  D 2.71 2.21  DH 6.97 0.80
EH 3.53 1.96  ER 4.02 2.95  EY 3.38 3.38  F 8.54 1.30  G 7.62 1.17  HH 3.89 1.83
IH 4.23 1.20  IY 2.92 3.79  JH 11.09 0.97  K 10.18 0.94  L 4.31 2.08  M 5.64 1.60
N 3.53 2.02  NG 5.55 1.74  OW 5.13 2.66  OY 9.23 1.54  P 9.14 1.05  R 3.36 2.35
S 7.64 1.45  SH 13.67 0.99  SIL 3.08 2.70  T 3.77 1.76  TH 3.19 3.03  UH 2.87 2.61
UW 3.48 2.61  V 6.37 0.99  W 6.31 1.46  Y 7.06 1.23  Z 5.60 1.76  ZH 6.90 1.40
"""


def model_parts() -> dict[str, Any]:
    """The fields of a `Model`."""
    from wfst_asr.acoustic.gaussian.mixtures import Mixtures
    from wfst_asr.frontend.cepstral import CepstralFrontEnd

    folder = default_data() / "en-us"

    def make() -> Entry:
        from wfst_asr.acoustic.sphinx import import_sphinx

        front_end, hmms, mixtures = import_sphinx(folder)
        phones, tables = hmms.stored()
        arrays = prefixed("hmms.", tables) | prefixed("mixtures.", vars(mixtures))
        return arrays, [front_end.to_json(), phones]

    files = map(installed_input, sorted(folder.glob("*")))
    arrays, (record, phones) = cached(DEFAULT, files, make, ["acoustic", "frontend"])
    arrays = {name: array.copy() for name, array in arrays.items()}  # experiments change them
    front_end = CepstralFrontEnd.from_json(record)
    means = replace(front_end.means, channel=CHANNEL, channel_frames=CHANNEL_FRAMES)
    hmms = Hmms.restored(phones, unprefixed("hmms.", arrays))
    return {
        "front_end": replace(front_end, means=means),
        "hmms": hmms,
        "emissions": Mixtures(**unprefixed("mixtures.", arrays)),
        "dictionary": dictionary(),
        "options": OPTIONS,
        "durations": durations(hmms.phones),
        "calibration": Calibration(json.loads((MODELS / "en-us.risks.json").read_bytes())),
    }


def neural_parts(parts: dict[str, Any]) -> dict[str, Any]:
    """Returns the fields of "en-neural" or "en-large", from those that its file has."""
    weights = {WAKE: _NEURAL_WAKE, **parts["calibration"].weights}
    calibration = replace(parts["calibration"], weights=weights)
    return parts | {"options": _NEURAL_OPTIONS | parts["options"], "calibration": calibration}


def durations(phones: PhoneSet) -> np.ndarray:
    rows = {name: numbers for name, *numbers in np.reshape(_DURATIONS.split(), (-1, 3))}
    return np.array([rows[name] for name in phones.names], np.float32)


def is_built_in(words: Dictionary) -> bool:
    return isinstance(words, _Cmudict)


def read_lexicon(source: PathLike) -> Dictionary:
    """A file, or "en-us"."""
    return dictionary() if source == DEFAULT else Dictionary.read(source)


def _dictionary_file() -> Path:
    return default_data() / "cmudict-en-us.dict"


def dictionary() -> Dictionary:
    return _Cmudict(_dictionary_file())


class _Cmudict(Dictionary):
    """It states no probabilities, but tends to list the commonest pronunciation first."""

    def __init__(self, path: Path) -> None:
        self.source = str(path)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another machine has its own copy, in another place."""
        return dictionary, ()

    @cached_property
    def fingerprint(self) -> str:
        return installed_input(Path(self.source)) + _VARIANT

    @property
    def text(self) -> str:  # type: ignore[override]
        return str(self._index[0], "utf-8")

    def _indexed(self) -> Mapping[str, np.ndarray]:
        def make() -> Entry:
            return Dictionary(read_text(self.source).replace(") ", _VARIANT))._indexed(), None

        return cached("dictionary", [self.fingerprint], make, ["lexicon"])[0]

    def phone_pairs(self, phones: PhoneSet) -> np.ndarray:
        """Cached too, since dictation then needs nothing of the dictionary itself."""

        def make() -> Entry:
            return {"counts": Dictionary.phone_pairs(self, phones)}, None

        return cached("phone-pairs", [self.fingerprint, repr(phones)], make, ["lexicon"])[0][
            "counts"
        ]

    @cached_property
    def _words(self) -> list[str]:
        """All are in lower case, and each has one line without a number."""
        return re.findall(r"^([^ (]+) ", self.text, re.MULTILINE)
