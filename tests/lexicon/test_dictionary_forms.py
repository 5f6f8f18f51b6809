"""Dictionaries with probabilities, as Kaldi and the Montreal aligner write them."""

import pytest

from wfst_asr import InputError
from wfst_asr.lexicon.dictionary import Dictionary


@pytest.mark.parametrize(
    ("line", "phones", "probability"),
    [
        ("tea\t0.8\t0.04\t2.31\t0.9\tT IY1", "T IY1", 0.8),
        ("tea 1 0.2 1 1 T IY", "T IY", 1),
        ("tea 1 0 1 1 T IY", "T IY", 1),
        ("tea 1.0 1E-05 1.1 0.9 9 6", "9 6", 1),
        ("tea 0.5 T IY\t# a drink", "T IY", 0.5),
        ("tea 0.5 2 6 9 t", "2 6 9 t", 0.5),  # these are phones in SAMPA
    ],
)
def test_numbers_before_the_phones(line, phones, probability):
    (way,) = Dictionary(line)["tea"]
    assert (" ".join(way.phones), way.probability) == (phones, probability)


def test_unused_numbers_are_named_once(caplog):
    assert len(Dictionary("a 1.0 0.1 1.0 1.0 AH\na 0.5 0.1 1.0 1.0 EY")["a"]) == 2
    assert len(caplog.messages) == 1 and "about silence" in caplog.text


@pytest.mark.parametrize("rest", ["0.5 0.1 T IY", "0,5 T IY", "T IY 0.5", "1.0 0.1 1.0 1.0"])
def test_a_number_is_never_a_phone(rest):
    with pytest.raises(InputError, match=r"^words\.dict:2: "):
        Dictionary(f"a AH\ntea {rest}", "words.dict")["tea"]
