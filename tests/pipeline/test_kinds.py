"""A new kind of model runs everywhere in the pipeline, on synthetic speech."""

import json
from dataclasses import replace

import numpy as np
import pytest
from toy_kind import LogBands, Toy, toy_model

from wfst_asr import InputError, Model, Profile, Recognizer
from wfst_asr.acoustic import model_file
from wfst_asr.acoustic.calibration import WEIGHTS
from wfst_asr.audio.audio import read_audio
from wfst_asr.tasks import alignment
from wfst_asr.training.aligner import Aligner

SAID = "sa emi sa emi"


def hiss(seconds):
    return np.random.default_rng(0).normal(0, 0.002, int(8000 * seconds)).astype(np.float32)


def phones_of(result):
    return [(p.phone, p.start, p.end) for word in result.words for p in word.phones]


@pytest.fixture(scope="module")
def gaussian(synthetic, reference):
    return Recognizer(synthetic / "words.gram", reference)


@pytest.fixture(scope="module")
def toy(synthetic, gaussian):
    paths = sorted(synthetic.glob("voice[0-5]/*-[01].wav"))
    examples = [(read_audio(p).at_rate(16000), phones_of(gaussian.recognize(p))) for p in paths]
    return toy_model(synthetic / "lexicon.dict", examples)


@pytest.fixture(scope="module")
def speech(synthetic):
    return read_audio(synthetic / "voice6/voice6-0.wav").samples


@pytest.fixture
def recognizer(synthetic, toy):
    toy.emissions.fed.clear()
    toy.emissions.asked.clear()
    return Recognizer(synthetic / "words.gram", toy, reject=False)


@pytest.mark.parametrize("options", [{}, {"rich_margin": 8}, {"duration_weight": 0.5}])
def test_times_follow_the_model_s_step(options, synthetic, toy, gaussian, speech, caplog):
    result = Recognizer(synthetic / "words.gram", toy, **options).recognize(speech, 8000, nbest=2)
    assert (result.text, result.bandwidth, caplog.text) == (SAID, None, "")
    assert result.duration == pytest.approx(len(speech) / 8000, abs=0.02)
    ours, theirs = (
        np.array(phones_of(r))[:, 1:] for r in (result, gaussian.recognize(speech, 8000))
    )
    np.testing.assert_allclose(ours.astype(float), theirs.astype(float), atol=0.065)


def test_scores_have_a_row_for_three_frames(recognizer, speech):
    for cut in (0, 80, 160):
        audio = speech[: len(speech) - cut], 8000
        scores, frames = recognizer.scores(audio), recognizer.features(audio)
        assert len(scores) == -(-len(frames) // 3)
        expected = phones_of(recognizer.recognize(audio))
        assert phones_of(recognizer.decode_scores(scores)) == expected
        assert phones_of(recognizer.decode_features(frames)) == expected
    assert not recognizer.recognize([], 8000).complete


def test_only_wanted_states_are_scored(toy, recognizer, speech):
    Recognizer(["sa"], toy).recognize(speech, 8000)
    assert len(toy.emissions.asked) == 2 * 8 + 2 * 3  # the plain ones, and SIL, s and a


def test_a_phone_may_last_one_row_despite_the_look_ahead(toy, recognizer):
    phones = [
        toy.hmms.phones.numbers[name] for name in ["SIL", "s", "a", "e", "m", "i", "x", "u", "SIL"]
    ]
    scores = np.where(np.arange(toy.tied_states) // 2 % 8 == np.c_[phones], 0, -100)
    result = recognizer.decode_scores(scores)
    assert [(w.word, w.end) for w in result.words] == [("sa", 0.09), ("emi", 0.18), ("xu", 0.24)]


def test_a_stream_ends_utterances_in_time_and_leaves_no_gaps(toy, recognizer, speech):
    audio = np.concatenate([hiss(1), speech, hiss(0.4), speech, hiss(3), speech])
    features, length = recognizer.features(audio, 8000), len(speech) / 8000
    toy.emissions.fed.clear()
    with recognizer.stream(8000) as stream:
        (final,) = [event for event in stream.feed(audio) if event.result]
        fed = np.concatenate(toy.emissions.fed)
    assert [r.text for r in stream.results] == [f"{SAID} {SAID}", SAID]
    assert final.time - final.result.words[-1].end == pytest.approx(1.0, abs=0.2)
    first = abs(features - fed[0]).sum(axis=1).argmin()
    count = round(final.time * 100) - first
    np.testing.assert_allclose(fed[:count], features[first:][:count], atol=0.01)
    assert stream.result.words[0].start == pytest.approx(4.55 + 2 * length, abs=0.05)

    stream = Recognizer([SAID], toy).stream(8000)
    (final,) = [event for event in stream.feed(np.append(speech, hiss(3))) if event.result]
    assert final.text == SAID and final.time - final.result.words[-1].end < 0.7


@pytest.mark.parametrize("kept", [1 << 20, 1])
def test_alignment_over_several_stretches(kept, recognizer, speech, monkeypatch):
    monkeypatch.setattr(alignment, "_MOST_BYTES_KEPT", kept)
    result = recognizer.align(np.tile(speech, 12), " ".join([SAID] * 12), 8000)
    assert result.mismatches == [] and result.duration > 16
    assert result.words[-4].start == pytest.approx(11 * len(speech) / 8000 + 0.15, abs=0.05)
    for phone in (phone for word in result.words for phone in word.phones):
        assert (phone.states[0].start, phone.states[-1].end) == (phone.start, phone.end)


def test_the_other_tasks(synthetic, toy, recognizer, speech):
    hits = recognizer.spot(speech, 8000, phrases=["emi", "xu"], threshold=0)
    assert [hit.phrase for hit in hits] == ["emi", "emi"]
    word = recognizer.recognize(speech, 8000).words[1]
    alone = np.concatenate([hiss(0.2), speech[int(8000 * word.start) : int(8000 * word.end)]])
    assert "e m i" in recognizer.learn_word("new", [alone], 8000)
    slowed = replace(toy, durations=toy.durations * [1, 1.5])
    for way in ("interpolate", "frame-step"):
        result = Recognizer([SAID], slowed, fast_speech=way).recognize(speech, 8000)
        assert result.stretch > 1.1 and result.words[1].end == pytest.approx(word.end, abs=0.05)
    (found,) = Aligner(toy, 0).align([SAID.split()], [recognizer.features(speech, 8000)])
    assert found.segments["end"][-1] == len(recognizer.scores(speech, 8000))
    with pytest.raises(InputError, match="use detector 'energy'"):
        recognizer.stream(detector="gmm")


def test_it_adapts_by_its_own_statistics(recognizer, speech, tmp_path):
    plain, profile = recognizer.recognize(speech, 8000), recognizer.adapt([speech], [SAID], 8000)
    (profile + profile).save(tmp_path / "profile")
    recognizer.speaker = Profile.load(tmp_path / "profile")
    assert (recognizer.speaker.statistics[0]["count"] == 2 * profile.statistics[0]["count"]).all()
    assert profile.seconds == pytest.approx(sum(w.end - w.start for w in plain.words), abs=0.1)
    assert recognizer.recognize(speech, 8000).cost < plain.cost


def test_it_is_stored_with_its_calibration_and_needs_no_torch(
    synthetic, toy, tmp_path, python, monkeypatch
):
    even = {kind: (0,) * len(weights) for kind, weights in WEIGHTS.items()}
    model = replace(toy, calibration=replace(toy.calibration, weights=even))
    model.save(path := tmp_path / "toy")
    with pytest.raises(InputError, match="unknown kind 'toy bands'"):
        Model.load(path)
    monkeypatch.setattr(model_file, "FRONT_ENDS", [LogBands])
    monkeypatch.setattr(model_file, "EMISSION_MODELS", [Toy])
    loaded = Model.load(path)
    assert (loaded.calibration, loaded.fingerprint) == (model.calibration, model.fingerprint)

    code = """
import sys; sys.path.append("tests")
import toy_kind, wfst_asr.cli
from wfst_asr.acoustic import model_file
model_file.FRONT_ENDS.append(toy_kind.LogBands)
model_file.EMISSION_MODELS.append(toy_kind.Toy)
try:
    wfst_asr.cli.main()
finally:
    assert "torch" not in sys.modules
"""
    options = "--model", path, "--grammar", synthetic / "words.gram", "--format", "json"
    result = json.loads(python("-c", code, "decode", *options, synthetic / "voice6/voice6-0.wav"))
    assert (result["text"], result["confidence"], result["words"][0]["confidence"]) == (
        SAID,
        0.5,
        0.5,
    )
