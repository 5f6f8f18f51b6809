import numpy as np
import pytest

from wfst_asr.corpus.audio import read_audio
from wfst_asr.frontend.log_mel import LogMel


@pytest.fixture(scope="module")
def speech(demo):
    samples = read_audio(demo).at_rate(16000)
    return samples + np.random.default_rng(0).normal(0, 1e-3, len(samples)).astype(np.float32)


def test_the_powers_are_numpy_s(speech):
    front_end = LogMel()
    emphasised = 32768 * (speech[1:] - 0.97 * speech[:-1])
    spectrum = abs(np.fft.rfft(emphasised[7999:8399] * np.hanning(400), 512)) ** 2
    hz, corners = np.fft.rfftfreq(512, 1 / 16000), front_end.corners
    expected = [spectrum @ np.interp(hz, corners[n : n + 3], [0, 1, 0]) for n in range(64)]
    np.testing.assert_allclose(front_end.open_powers().feed(speech)[50], expected, rtol=2e-3)


def test_neither_pieces_nor_the_level_change_the_rows(speech):
    whole, stage = LogMel().open().feed(speech, last=True), LogMel().open()
    pieces = np.split(speech, np.sort(np.random.default_rng(0).integers(0, len(speech), 40)))
    rows = np.concatenate([*map(stage.feed, pieces), stage.feed(speech[:0], last=True)])
    np.testing.assert_allclose(rows, whole, atol=1e-5)
    np.testing.assert_allclose(LogMel().open().feed(30 * speech, last=True), whole, atol=0.02)


def test_most_of_a_channel_is_gone_after_some_seconds():
    powers = np.exp(np.random.default_rng(0).normal(10, 1, (1000, 64))).astype(np.float32)
    tilt = np.exp(np.linspace(-1, 1, 64, dtype=np.float32))
    plain, tilted = (LogMel().open_normaliser().feed(p)[:, :64] for p in (powers, powers * tilt))
    assert abs(plain - tilted)[-100:].mean() < 0.4 * abs(plain - tilted)[:5].mean()
