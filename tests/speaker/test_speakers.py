import json
import multiprocessing
import os
import signal
import time
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import soundfile

from recipes.common import corpora as data
from recipes.papers.verification import said
from wfst_asr import InputError, Profile, Recognizer, SpeakerStore, Verifier
from wfst_asr.audio.audio import Audio
from wfst_asr.frontend.levelling import levelled
from wfst_asr.speaker.baseforms import Phonotactics, _vowels

BLANK = Profile("some model")


@pytest.fixture(params=["memory", "disk"])
def store(request, tmp_path):
    return SpeakerStore(tmp_path / "store" if request.param == "disk" else None)


def test_a_name_is_never_a_path(store, tmp_path):
    names = ["../../escape", "/etc/passwd", "a/b", ".", "CON", "con", "Zoë 李", "x" * 5000, "a\0b"]
    for seconds, name in enumerate(names):
        store.put(name, replace(BLANK, seconds=seconds))
    assert store.names() == sorted(names)
    assert [store.get(name).seconds for name in names] == list(range(len(names)))
    assert store.get("Zoe\u0308 李").name == "Zoë 李"
    assert {path.parent.name for path in tmp_path.rglob("*") if path.is_file()} <= {"store"}


def test_groups_and_the_current_speaker(store):
    store.select("ann", "kitchen")
    assert store.current is None
    store.put("", replace(BLANK, seconds=1))
    assert store.current.seconds == 1 and store.names() == []
    store.put("ann", replace(BLANK, seconds=2))
    store.select("ann", "car", remember=False)
    assert store.get("ann") is None
    with pytest.raises(InputError, match="no speaker 'ann'"):
        store.remove("ann")
    if store.folder:
        again = SpeakerStore(store.folder)
        assert (again.speaker, again.group, again.get("ann").seconds) == ("ann", "kitchen", 2)


def count_up(folder, times, profile=BLANK):
    store = SpeakerStore(folder)
    for _ in range(times):
        store.update("ann", lambda old: replace(profile, seconds=old.seconds + 1))


def test_two_writers_lose_nothing(tmp_path):
    SpeakerStore(tmp_path).put("ann", BLANK)
    context = multiprocessing.get_context("fork")
    writers = [context.Process(target=count_up, args=(tmp_path, 40)) for _ in range(2)]
    [writer.start() for writer in writers]
    [writer.join() for writer in writers]
    assert SpeakerStore(tmp_path).get("ann").seconds == 80


def test_a_killed_writer_leaves_a_whole_profile_and_no_lock(tmp_path, recognizer, demo):
    profile, store = replace(recognizer.adapt([demo]), seconds=0), SpeakerStore(tmp_path)
    store.put("ann", profile)
    for n in range(6):
        writer = multiprocessing.get_context("fork").Process(
            target=count_up, args=(tmp_path, 10**6, profile)
        )
        writer.start()
        time.sleep(0.05 + 0.013 * n)
        os.kill(writer.pid, signal.SIGKILL)
        writer.join()
        store.update("ann", lambda old: old).check(recognizer.model)
    assert store.names() == ["ann"] and store.get("ann").seconds > 0


def test_verification(corpora, model):
    verifier, passwords = (
        Verifier(model=model),
        {"jackson": [3, 8, 1, 5, 2], "theo": [9, 4, 7, 0, 6]},
    )
    for name, digits in passwords.items():
        verifier.enroll(name, [said(corpora, name, digits, take) for take in range(3)])
    before = verifier.store.get("theo").password
    assert before.text == "nine four seven zero six"
    for name, digits in passwords.items():
        for voice in data.FSDD_SPEAKERS:
            verdict = verifier.verify(said(corpora, voice, digits, 20))
            assert (verdict.speaker, verdict.accepted) == (name, voice == name)
    after = verifier.store.get("theo").password
    assert after.recordings == 4 and after.usual_score != before.usual_score
    assert not verifier.verify(said(corpora, "theo", [9, 4, 1, 2, 6], 21)).accepted
    assert not verifier.verify(
        said(corpora, "theo", passwords["theo"], 21), claim="jackson"
    ).accepted
    with pytest.raises(InputError, match="has that password"):
        verifier.enroll(
            "lucas", [said(corpora, "lucas", passwords["theo"], t) for t in (0, 1)], "94706"
        )


def test_verification_keeps_soft_words_and_hears_one_wrong_digit(corpora, model):
    verifier, digits = Verifier(model=model), [7, 4, 9, 5, 1]
    verifier.enroll("theo", [said(corpora, "theo", digits, t, 3e-4) for t in (23, 25, 27)], "74951")
    uneven = said(corpora, "theo", digits, 29)  # its words differ by over 30 dB
    assert verifier.verify(uneven, update=False).accepted
    for wrong in ([7, 4, 9, 5, 2], [7, 0, 9, 5, 1], [7, 4, 5, 1]):
        verdict = verifier.verify(said(corpora, "theo", wrong, 41, 0.0), update=False)
        assert not verdict.accepted and verdict.text != "seven four nine five one"


def test_enroll_and_verify_commands(run, demo, tmp_path):
    samples, rate = soundfile.read(demo)
    soundfile.write(other := tmp_path / "other.wav", samples, int(rate * 1.25))  # a higher voice
    soundfile.write(silent := tmp_path / "silent.wav", 0 * samples, rate)
    store = ["--store", tmp_path / "store"]
    assert "nobody is enrolled" in run("verify", demo, *store).stderr
    password = ["--password", "Please call the doctor at the office."]
    assert run("enroll", "ann", demo, *store, *password).exit_code == 2
    assert run("enroll", "ann", demo, demo, *store, *password).exit_code == 0
    accepted = run("verify", demo, *store, "--format", "json")
    assert accepted.exit_code == 0 and json.loads(accepted.stdout)["speaker"] == "ann"
    for audio in (other, silent):
        refused = run("verify", audio, *store)
        assert (refused.exit_code, refused.stdout) == (1, "rejected\n")


@pytest.mark.parametrize(
    ("heard", "kept"),
    [
        ("SIL T HH SIL K AE T SIL F SIL", "K AE T"),
        ("P F S T R IY T S K P", "S T R IY T S"),
        ("S N OW SIL B OY", "S N OW SIL B OY"),
        ("SIL S T +NSN+", ""),
    ],
)
def test_implausible_edges_are_dropped(model, heard, kept):
    assert " ".join(Phonotactics(model).filtered(heard.split())) == kept


def test_vowels_of_unknown_phones_are_those_that_alternate():
    names, pairs = "aiptk", np.zeros((5, 5))
    for word in ("pati", "kapit", "tiki", "tak", "apta"):
        for a, b in pairwise(word):
            pairs[names.index(a), names.index(b)] += 1
    assert _vowels(names, pairs) == {"a", "i"}


def test_words_learnt_from_one_recording(corpora, model):
    recognizer, takes = Recognizer(model=model), {}
    for item in data.wakewords(corpora):
        takes.setdefault(item.truth.replace(" ", "_"), []).append(item.path)
    for word, paths in takes.items():
        assert recognizer.learn_word(word, paths[1])
    recognizer.add_grammar(data.word_grammar([*takes, *data.DIGITS, *data.COMMAND_WORDS]))
    wrong = [
        recognizer.recognize(p).text != word for word, paths in takes.items() for p in paths[2:12]
    ]
    assert sum(wrong) <= 0.1 * len(wrong)


def test_add_word_command(run, recognizer, demo, write, tmp_path):
    word, (samples, rate) = recognizer.recognize(demo).words[3], soundfile.read(demo)
    soundfile.write(
        take := tmp_path / "take.wav", samples[int(word.start * rate) : int(word.end * rate)], rate
    )
    lexicon = write("my.dict", "latte L AA T EY")
    printed = [run("add-word", "xq7", take, "-o", lexicon).stdout for _ in range(2)]
    assert lexicon.read_text() == "latte L AA T EY\n" + printed[0] and printed[0].startswith(
        "xq7 D AA"
    )
    grammar = write(
        "g.gram", "#JSGF V1.0; public <a> = please call the (xq7 | latte) at the office;"
    )
    assert " xq7 " in run("decode", "--grammar", grammar, "--lexicon", lexicon, demo).stdout
    soundfile.write(take, 0 * samples, rate)
    assert "no word can be heard" in run("add-word", "xq7", take).stderr


def test_a_loud_word_is_turned_down_and_even_words_stay():
    rng = np.random.default_rng(0)
    words = [np.pad(rng.normal(0, level, 2400), 800) for level in (0.01, 0.3, 0.012, 0.009)]
    samples = levelled(Audio(np.concatenate(words).astype("f4"), 8000)).samples.reshape(4, -1)
    assert samples[:, 1600:2400].std(axis=1) == pytest.approx([0.01, 0.021, 0.012, 0.009], rel=0.15)
