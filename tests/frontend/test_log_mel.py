import numpy as np
import pytest

from wfst_asr.audio.audio import read_audio
from wfst_asr.frontend.log_mel import LogMel
from wfst_asr.frontend.mel import energy_alone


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


def test_training_s_two_halves_give_the_rows_that_decoding_does(speech):
    front_end = LogMel(shape=np.linspace(1, -1, 64))
    halves = front_end.open_normaliser().feed(front_end.open_powers().feed(speech, last=True))
    np.testing.assert_allclose(front_end.open().feed(speech, last=True), halves, atol=1e-4)


def test_the_first_row_is_the_formula_s():
    powers = np.exp(np.random.default_rng(0).uniform(-8, 25, (1, 64))).astype(np.float32)
    floored = powers[0].astype(float) + 1e-3
    logs = np.maximum(np.log(floored / floored.mean()), -11)
    expected = [*(logs - logs / 51) / 4, -1]  # the prior counts for fifty frames
    np.testing.assert_allclose(LogMel().open_normaliser().feed(powers)[0], expected, atol=1e-5)


@pytest.mark.parametrize("rate", [8000, 16000, 20500])
def test_the_extra_column_is_the_energy_that_other_front_ends_detect_speech_by(rate):
    rng, front_end, energy = np.random.default_rng(0), LogMel(rate), energy_alone(rate, 0.01)
    noise = (rng.normal(0, 0.1, rate) * np.geomspace(1e-3, 1, rate)).astype(np.float32)
    both = front_end.open_with_energy().feed(noise)[:90]
    np.testing.assert_array_equal(both[:, :-1], front_end.open().feed(noise)[:90])
    decibels = energy.open().feed(noise)[:90, 0] / energy.energy_per_db
    np.testing.assert_allclose(both[:, -1], decibels, atol=1)
