"""Files of each format version, of the toy language in `recipes.tiny`. Never remake one."""

from pathlib import Path

from wfst_asr import Lattice, Recognizer
from wfst_asr.lexicon.letter_to_sound import LetterToSound

STORED = Path(__file__).parent / "stored"


def test_a_model_a_grammar_and_a_profile_of_version_1(synthetic):
    recognizer = Recognizer(STORED / "grammar-1.fst", STORED / "model-1")
    plain = recognizer.recognize(synthetic / "voice6/voice6-0.wav")
    recognizer.speaker = STORED / "profile-1"
    adapted = recognizer.recognize(synthetic / "voice6/voice6-0.wav")
    assert (
        (plain.text, plain.slots)
        == (adapted.text, adapted.slots)
        == ("sa emi sa emi", {"first": "sa"})
    )
    assert adapted.cost < plain.cost


def test_a_lattice_of_version_1():
    assert Lattice.load(STORED / "lattice-1.fst").nbest()[0][0] == "sa emi sa emi"


def test_a_letter_to_sound_model_of_version_1():
    assert LetterToSound.load(STORED / "letter-to-sound-1.fst").guess("musa")[0].phones == tuple(
        "musa"
    )
