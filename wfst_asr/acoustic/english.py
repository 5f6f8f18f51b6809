"""What is known of en-us beyond its own files."""

from pathlib import Path

import numpy as np

from wfst_asr.default_data import DEFAULT, default_data
from wfst_asr.files import PathLike, read_text
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.phones import PhoneSet

# A mean taken over a word or two is a poor estimate, which wider Gaussians allow for.
OPTIONS = {"short_variance": 1.35}
# The mean cepstrum of speech, measured on LibriSpeech and on recorded coffee orders.
CHANNEL = (53.5, 5.7, -1.1, 8.5, -4.4, 0.4, -5.3, -6.2, -0.3, -2.1, 1.3, -1.4, 0.3)
CHANNEL_FRAMES = 20.0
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


def durations(phones: PhoneSet) -> np.ndarray:
    rows = {name: numbers for name, *numbers in np.reshape(_DURATIONS.split(), (-1, 3))}
    return np.array([rows[name] for name in phones.names], np.float32)


def is_built_in(words: Dictionary) -> bool:
    return words.source == str(_dictionary_file())


def read_lexicon(source: PathLike) -> Dictionary:
    """A file, or "en-us"."""
    return dictionary() if source == DEFAULT else Dictionary.read(source)


def _dictionary_file() -> Path:
    return default_data() / "cmudict-en-us.dict"


def dictionary() -> Dictionary:
    """CMUdict states no probabilities, but tends to list the commonest pronunciation first."""
    path = _dictionary_file()
    return Dictionary(read_text(path).replace(") ", ") 0.5 "), str(path))
