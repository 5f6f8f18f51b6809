from dataclasses import replace

import numpy as np
import pocketsphinx
import pytest
import soundfile

from wfst_asr.frontend.deltas import Deltas
from wfst_asr.frontend.mel import MelCepstra


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ({}, {}),
        (
            {"remove_noise": False, "transform": "legacy"},
            {"remove_noise": False, "transform": "legacy"},
        ),
        ({"transform": "htk", "remove_dc": True}, {"transform": "htk", "remove_dc": True}),
        (
            {"round_filters": False, "unit_area": False},
            {"round_filters": False, "unit_area": False},
        ),
    ],
)
def test_cepstra_equal_the_peer_s(theirs, ours, model, demo, tmp_path):
    samples, _ = soundfile.read(demo, dtype="int16")
    peer = pocketsphinx.Decoder(lm=None, mfclogdir=str(tmp_path), loglevel="FATAL")
    for key, value in theirs.items():
        peer.config[key] = value
    peer.reinit_feat()
    peer.add_jsgf_string("g", "#JSGF V1.0; grammar g; public <a> = call;")
    peer.activate_search("g")
    peer.start_utt()
    peer.process_raw(samples.tobytes(), full_utt=True)
    peer.end_utt()
    del peer
    expected = np.fromfile(next(tmp_path.iterdir()), ">f4")[1:].reshape(-1, 13)
    found = replace(model.front_end.cepstra, **ours).open().feed(samples / 32768, last=True)
    np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize("normalisation", ["two-means", "two-means-by-frame", "mean", "none"])
def test_pieces_of_any_size_give_the_same_frames(normalisation, model, demo):
    front_end = replace(model.front_end, normalisation=normalisation)
    samples, _ = soundfile.read(demo, dtype="float32")
    whole = front_end.open().feed(samples, last=True)
    stage, cuts = front_end.open(), np.random.default_rng(0).integers(0, len(samples), 300)
    frames = [stage.feed(piece) for piece in np.split(samples, np.sort([0, 0, 1, *cuts]))]
    if normalisation == "none":
        assert sum(map(len, frames)) >= len(whole) - 5  # it does not wait for the end
    frames.append(stage.feed(samples[:0], last=True))
    np.testing.assert_array_equal(np.concatenate(frames), whole)


def test_deltas_of_a_parabola():
    time = np.arange(20.0)[:, None]
    features = Deltas("1s_c_d_dd").feed(time**2, last=True)
    np.testing.assert_allclose(features[4:-4], np.hstack([time**2, 8 * time, 16 + 0 * time])[4:-4])


def test_two_means_are_not_moved_by_silence_but_one_is(model, demo):
    samples, _ = soundfile.read(demo, dtype="float32")
    hiss = np.random.default_rng(0).normal(0, 3e-4, 160 * 2000).astype(np.float32)
    short, long = (np.concatenate([samples, hiss[:length]]) for length in (160 * 50, None))

    def shift(normalisation):
        front_end = replace(model.front_end, normalisation=normalisation)
        a, b = (front_end.open().feed(x, last=True)[30:190, 0] for x in (short, long))
        return abs(a - b).mean()

    assert shift("two-means") < 1 and shift("mean") > 10


@pytest.mark.parametrize("live", [False, True])
def test_means_by_frame_restore_the_range_of_energy_that_hiss_takes(live, model, demo):
    samples, _ = soundfile.read(demo, dtype="float32")
    hiss = np.random.default_rng(0).normal(0, 1, len(samples)).astype(np.float32)

    def change(normalisation):
        front_end = replace(model.front_end, normalisation=normalisation)
        cepstra = [front_end.open_analysis().feed(samples + n * hiss, True) for n in (3e-4, 1e-2)]
        a, b = (
            front_end.open_live().feed(c, True) if live else front_end.features(c) for c in cepstra
        )
        return abs(a[:, 0].std() - b[:, 0].std())

    assert change("two-means-by-frame") < 0.8 * min(change("two-means"), change("mean"))


def test_energy_rises_by_the_stated_amount():
    noise = np.random.default_rng(0).normal(0, 0.01, 4000)
    cepstra = MelCepstra()
    quiet, loud = (cepstra.open().feed(gain * noise, last=True)[:, 0] for gain in (1, 10))
    np.testing.assert_allclose(loud - quiet, 20 * cepstra.energy_per_db, rtol=1e-3)
