"""Files of each format version, of the toy language in `recipes.tiny`. Never remake one."""

import shutil
from pathlib import Path

import pytest

from wfst_asr import Lattice, Model, Recognizer, SpeakerStore, Verifier
from wfst_asr.lexicon.letter_to_sound import LetterToSound

STORED = Path(__file__).parent / "stored"
COSTS = {"ranks": 25.60, "sat": 1578.97, "network": -54.16}  # by the release that wrote them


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


def test_a_lattice_of_version_2():
    lattice = Lattice.load(STORED / "lattice-2.fst")
    assert [choice.word for choice in lattice.best()][2:4] == ["the", "doctor"]
    assert (lattice.frame_step, lattice.language_weight) == (0.01, 8)


def test_a_letter_to_sound_model_of_version_1():
    assert LetterToSound.load(STORED / "letter-to-sound-1.fst").guess("musa")[0].phones == tuple(
        "musa"
    )


@pytest.mark.parametrize(
    ("name", "kind"), [("ranks", "semi-continuous"), ("sat", "continuous"), ("network", "neural")]
)
def test_models_of_version_2(name, kind, synthetic, tmp_path):
    path, audio = STORED / f"model-2-{name}", synthetic / "voice6/voice6-0.wav"
    Model.load(path).save(tmp_path / "model-3")
    old, new = (
        Recognizer(STORED / "grammar-1.fst", model) for model in (path, tmp_path / "model-3")
    )
    result = old.recognize(audio)
    assert (old.model.kind, result.text) == (kind, "sa emi sa emi") and result == new.recognize(
        audio
    )
    assert len(old.model.mixtures.weights) == old.model.tied_states
    assert result.cost == pytest.approx(COSTS[name], abs=0.05)
    assert old.transcribe(audio, detector="gmm")[0].text == result.text


def test_a_streaming_neural_model_of_version_3(synthetic):
    recognizer = Recognizer(STORED / "grammar-1.fst", STORED / "model-3-neural")
    assert recognizer.recognize(synthetic / "voice6/voice6-0.wav").text == "sa emi sa emi"


def test_a_model_of_version_4_has_its_risks(synthetic):
    new, old = (
        Recognizer(STORED / "grammar-1.fst", STORED / name)
        for name in ("model-4-risks", "model-3-neural")
    )
    audio = synthetic / "voice6" / "voice6-0.wav"
    assert new.model.calibration.weights["risk"] and "risk" not in old.model.calibration.weights
    assert new.recognize(audio).text == old.recognize(audio).text


def test_a_speaker_store_of_version_1(synthetic, tmp_path):
    store = SpeakerStore(shutil.copytree(STORED / "speakers-1", tmp_path / "store"))
    assert (store.speaker, store.group, store.names()) == ("Zoë", "home", ["Zoë"])
    verdict = Verifier(store, STORED / "model-1").verify(synthetic / "voice6/voice6-0.wav")
    assert (verdict.accepted, verdict.speaker, verdict.text) == (True, "Zoë", "sa emi sa emi")
    assert store.get("Zoë").password.recordings == 4
