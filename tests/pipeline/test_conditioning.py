"""Streams get the conditioning of files. The conditions are simulated, on synthetic speech."""

import numpy as np
import pytest
import soundfile
import soxr

from wfst_asr import Recognizer

SAID = "please call the doctor at the office"


@pytest.fixture(scope="module")
def speech(demo):
    samples = np.pad(soundfile.read(demo, dtype="float32")[0], (8000, 16000))
    return samples + np.random.default_rng(0).normal(0, 1e-4, len(samples)).astype(np.float32)


def telephone(samples):
    return soxr.resample(soxr.resample(samples, 16000, 8000), 8000, 16000)


def listened(recognizer, audio):
    stream = recognizer.stream(16000)
    return stream.feed(audio) + stream.finish()


@pytest.mark.parametrize(
    "change",
    [telephone, lambda x: x * 1e-6, lambda x: x / 300 + 0.4],
    ids=["band", "gain", "offset"],
)
def test_a_stream_is_conditioned_as_a_file_is(change, recognizer, speech):
    whole = recognizer.recognize(change(speech), 16000)
    started, *partials, final = events = listened(recognizer, change(speech))
    assert (started.kind, {event.kind for event in partials}) == ("speech_started", {"partial"})
    assert [event.time for event in events] == sorted(event.time for event in events)
    assert (final.text, final.result.bandwidth) == (SAID, whole.bandwidth)
    assert final.result.confidence == pytest.approx(whole.confidence, abs=0.1)
    starts = [[word.start for word in result.words] for result in (final.result, whole)]
    np.testing.assert_allclose(*starts, atol=0.05)


def test_each_utterance_has_a_bandwidth_of_its_own(model, dialling, speech, caplog):
    recognizer = Recognizer(dialling, model)
    events = listened(recognizer, np.concatenate([speech, telephone(speech), speech]))
    results = [event.result for event in events if event.result]
    assert [(r.text, r.bandwidth) for r in results] == [(SAID, None), (SAID, 4000), (SAID, None)]
    gaps = np.diff([result.words[3].start for result in results])
    np.testing.assert_allclose(gaps, len(speech) / 16000, atol=0.03)
    assert caplog.text.count("nothing above 4000 Hz") == 1


def test_a_long_quiet_file_is_amplified_for_alignment(recognizer, speech, tmp_path, monkeypatch):
    monkeypatch.setattr("wfst_asr.audio.audio.LONG_SECONDS", 1)
    soundfile.write(tmp_path / "quiet.wav", speech * 1e-6, 16000, "FLOAT")
    assert recognizer.align(tmp_path / "quiet.wav", SAID).mismatches == []
