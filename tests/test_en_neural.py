"""The shipped neural model, in every task. The demo is synthetic speech; the corpora are real."""

import json
import pickle

import numpy as np
import pytest
import soxr
import torch

from recipes.common import corpora as data
from wfst_asr import InputError, Model, Profile, Recognizer
from wfst_asr.acoustic.neural.layout import outputs_of
from wfst_asr.acoustic.neural.streaming_torch import ConvModule
from wfst_asr.audio.audio import read_audio
from wfst_asr.util.default_data import MODELS

SAID = "please call the doctor at the office"
FIRST_FINGERPRINT = "90d68b097d5b62741bd5ce81ea4903ca"  # which users' profiles have


@pytest.fixture(scope="module")
def dialler(dialling, neural):
    return Recognizer(dialling, neural)


@pytest.fixture(scope="module")
def speech(demo):
    return read_audio(demo).at_rate(16000)


def edges(result):
    return np.array([phone.end for word in result.words for phone in word.phones])


def test_it_is_small_and_decodes_without_torch(python, dialling, demo):
    assert max(path.stat().st_size for path in MODELS.iterdir()) < 10e6
    code = """
import sys, wfst_asr.cli
try:
    wfst_asr.cli.main()
finally:
    assert "torch" not in sys.modules
"""
    options = "--model", "en-neural", "--grammar", dialling, "--format", "json"
    result = json.loads(python("-c", code, "decode", *options, demo))
    assert (result["text"], result["rejected"]) == (SAID, False)


def test_the_kernel_agrees_with_torch(neural, dialler, speech):
    emissions, frames = neural.emissions, dialler.features(speech, 16000)
    module = ConvModule.of(emissions.unquantised(), emissions.ahead)
    expected = module(torch.tensor(frames)[None])[0].softmax(dim=1).detach().numpy()
    found = (
        np.exp(dialler.scores(speech, 16000)[:, outputs_of(neural.hmms)]) * emissions.priors**0.85
    )
    assert abs(found - expected).sum(axis=1).mean() / 2 < 0.04


def test_alternatives_lists_and_wildcards(neural, dialler, speech):
    assert dialler.recognize(speech, 16000, nbest=3).nbest[0].text == SAID
    assert dialler.recognize(speech, 16000, lattice=True).lattice.nbest(1)[0][0] == SAID
    grammar = "#JSGF V1.0; public <a> = <GARBAGE> <who> {who} <GARBAGE>; <who> = <VOID>;"
    recognizer = Recognizer(grammar, neural)
    recognizer.set_list("who", ["the doctor", "the plumber", "my sister"])
    assert recognizer.recognize(speech, 16000).slots == {"who": "the doctor"}
    assert Recognizer(["open the window"], neural).recognize(speech, 16000).rejected
    assert pickle.loads(pickle.dumps(dialler)).recognize(speech, 16000).text == SAID


@pytest.mark.parametrize(
    ("rate", "gain", "offset"), [(8000, 1, 0), (16000, 0.003, 0), (44100, 0.5, 0.2)]
)
def test_files_and_streams_of_any_band_and_level(rate, gain, offset, dialler, speech, caplog):
    audio = soxr.resample(np.pad(speech, 8000), 16000, rate) * gain + offset
    with dialler.stream(rate) as stream:
        for piece in np.array_split(audio, 30):
            stream.feed(piece)
    heard = [dialler.recognize(audio, rate), *stream.results]
    assert [result.text for result in heard if not result.rejected] == [SAID, SAID]
    assert caplog.text == ""


@pytest.mark.parametrize("length", [1601, 6000, 6160, 6320, 15999])
def test_the_margins_of_a_short_clip_add_no_rows_and_no_time(length, neural, speech):
    recognizer, clip = Recognizer(["doctor", "office"], neural), speech[13000:][:length]
    frames = len(neural.front_end.open().feed(clip, last=True))
    result, scores = recognizer.recognize(clip, 16000), recognizer.scores(clip, 16000)
    assert (len(recognizer.features(clip, 16000)), len(scores)) == (frames, -(-frames // 3))
    assert result.duration == frames / 100 and recognizer.decode_scores(scores).cost == result.cost
    assert all(0 <= word.start < word.end <= result.duration for word in result.words)


def test_trimmed_digits(neural, corpora):
    recognizer = Recognizer(data.DIGITS, neural)
    items = [item for who in data.FSDD_SPEAKERS for item in data.fsdd(corpora, who, range(5, 10))]
    assert sum(recognizer.recognize(item.path).text == item.truth for item in items) >= 279


def test_phone_edges_are_finer_than_its_step(dialler, speech):
    """Delayed by a third of a step, edges on the steps would be a third or two thirds off."""
    plain, delayed = (dialler.align(np.pad(speech, (n, 0)), SAID, 16000) for n in (4800, 4960))
    assert plain.mismatches == [] and abs(edges(delayed) - edges(plain) - 0.01).mean() < 0.008
    for phone in (phone for word in plain.words for phone in word.phones):
        assert phone.states[0].start == phone.start < phone.end == phone.states[-1].end


def test_alignment_marks_what_differs(dialler, speech):
    result = dialler.align(speech, "please immediately call the doctor", 16000)
    found = [(mismatch.kind, mismatch.text) for mismatch in result.mismatches]
    assert found == [("not spoken", "immediately"), ("not transcribed", "")]


def test_phrases_that_run_into_each_other_are_spotted(dialler, speech):
    said = ["please call", "the doctor", "at the office"]
    hits = dialler.spot(speech, 16000, phrases=[*said, "the dentist", "at home"])
    assert [hit.phrase for hit in hits] == said


def test_spotting_words_by_ear_and_fast_talkers(neural, dialling, speech):
    recognizer = Recognizer(dialling, neural, fast_speech="interpolate")
    hits = recognizer.spot(speech, 16000, phrases=["the doctor", "the dentist"], threshold=0.2)
    assert [hit.phrase for hit in hits] == ["the doctor"]
    word = recognizer.recognize(speech, 16000).words[3]
    alone = np.pad(speech[round(16000 * word.start) : round(16000 * word.end)], 3200)
    assert any("AA K T ER" in way for way in recognizer.learn_word("medic", [alone], 16000))
    kept = np.arange(len(speech)) // 160 % 5 < 3  # leaves out two hundredths of a second in five
    hurried = recognizer.recognize(speech[kept], 16000)
    assert hurried.text == SAID and hurried.stretch > 1.1


def test_a_profile_is_small_and_adds_up(neural, dialling, speech, tmp_path):
    recognizer = Recognizer(dialling, neural)
    plain, profile = recognizer.recognize(speech, 16000), recognizer.adapt([speech], [SAID], 16000)
    (profile + profile).save(path := tmp_path / "profile")
    recognizer.speaker = Profile.load(path)
    assert path.stat().st_size < 30_000 and recognizer.recognize(speech, 16000).cost < plain.cost
    with pytest.raises(InputError, match="another model"):
        Recognizer(dialling, speaker=path)


def test_real_orders_in_a_kitchen_and_noises(neural, corpora):
    recognizer = Recognizer(corpora / "coffee" / "coffee.gram", neural)
    orders = data.held_out(data.coffee(corpora))[:30]
    noisy = data.in_kitchen(corpora, [order.path for order in orders], 12)
    results = zip((recognizer.recognize(x, 16000) for x in noisy), orders, strict=True)
    assert sum(result.slots == order.truth for result, order in results) >= 26
    noises = data.held_out(data.others(corpora, "noises"))
    assert all(recognizer.recognize(path).rejected for path in noises)


def test_it_takes_the_profiles_of_the_weights_that_it_is_fine_tuned_from(neural, tmp_path):
    assert neural.fingerprint == FIRST_FINGERPRINT
    neural.save(tmp_path / "copy.model")
    assert Model.load(tmp_path / "copy.model").fingerprint == FIRST_FINGERPRINT
