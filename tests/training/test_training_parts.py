import itertools
import os
import subprocess

import numpy as np
import pytest
import soundfile

from wfst_asr import _core
from wfst_asr.acoustic.gaussian.fmllr import FmllrStatistics
from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames, Mixtures, apply_transform
from wfst_asr.acoustic.gaussian.posteriors import GaussianPosteriors, class_statistics
from wfst_asr.frontend.kaldi import KaldiCepstra
from wfst_asr.frontend.lpc import LpcCepstra, predictor
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.training import tree
from wfst_asr.training.gaussian import estimation, transforms
from wfst_asr.training.options import TrainingOptions
from wfst_asr.training.units import make_units

FBANK = """
import sys, kaldi_native_fbank as k, numpy
options, rate = k.MfccOptions(), int(sys.argv[2])
options.frame_opts.dither, options.frame_opts.samp_freq = 0, rate
options.frame_opts.frame_shift_ms, options.use_energy = float(sys.argv[3]), sys.argv[4] == "True"
mfcc = k.OnlineMfcc(options)
mfcc.accept_waveform(rate, numpy.load(sys.argv[1]).tolist())
numpy.save(sys.argv[1], [mfcc.get_frame(n) for n in range(mfcc.num_frames_ready)])
"""
TORCHAUDIO = """
import sys, numpy, torch, torchaudio
samples = torch.tensor(numpy.load(sys.argv[1]), dtype=torch.float32)[None]
numpy.save(sys.argv[1], torchaudio.compliance.kaldi.mfcc(samples).numpy())
"""


@pytest.mark.parametrize(
    ("rate", "step", "energy"), [(16000, 10, True), (8000, 10, False), (11025, 15, False)]
)
def test_kaldi_cepstra_equal_kaldi_native_fbank_s(rate, step, energy, demo, python, tmp_path):
    samples = soundfile.read(demo, dtype="int16")[0]
    np.save(tmp_path / "x.npy", samples)
    python("-c", FBANK, tmp_path / "x.npy", rate, step, energy)
    ours = (
        KaldiCepstra(rate, step / 1000, use_energy=energy).open().feed(samples / 32768, last=True)
    )
    np.testing.assert_allclose(ours, np.load(tmp_path / "x.npy"), atol=0.02)


@pytest.mark.skipif("TORCHAUDIO_PYTHON" not in os.environ, reason="run by make check-torchaudio")
def test_kaldi_cepstra_equal_torchaudio_s(demo, tmp_path):
    samples = soundfile.read(demo, dtype="int16")[0]
    np.save(tmp_path / "x.npy", samples)
    subprocess.run(
        [os.environ["TORCHAUDIO_PYTHON"], "-c", TORCHAUDIO, tmp_path / "x.npy"], check=True
    )
    ours = KaldiCepstra().open().feed(samples / 32768, last=True)
    np.testing.assert_allclose(ours, np.load(tmp_path / "x.npy"), atol=0.02)


def test_lpc_cepstra_are_those_of_the_all_pole_spectrum(demo):
    frame = soundfile.read(demo)[0][9000:9400]
    x = frame * 32768 * np.hamming(400)
    lags = np.correlate(x, x, "full")[399:410] * np.r_[1 + 1e-6, np.ones(10)]
    weights = np.linalg.solve(lags[abs(np.arange(10)[:, None] - np.arange(10))], lags[1:])
    np.testing.assert_allclose(predictor(lags[None])[0], weights, atol=1e-6)
    expected = np.fft.irfft(-2 * np.log(abs(np.fft.rfft(np.r_[1, -weights], 8192))))[1:13]
    (found,) = LpcCepstra(preemphasis=0).open().feed(frame, last=True)
    np.testing.assert_allclose(
        found[1:] / (1 + 6 * np.sin(np.pi * np.arange(1, 13) / 13)), expected, atol=2e-3
    )


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("best_only", [True, False])
def test_state_occupancies_equal_brute_force(seed, best_only):
    rng, frames, size = np.random.default_rng(seed), 6, 4
    scores, costs = rng.normal(size=(frames, size)).astype("f4"), rng.random((size, 3), "f4")
    windows = np.array([[0, 4], [0, 6], [1, 6], [2, 6]])
    paths = {}
    for moves in itertools.product(range(3), repeat=frames):
        states = np.cumsum([0, *moves])
        if states[-1] == size > states[-2] and all(
            a <= t < b for t, (a, b) in enumerate(windows[states[:-1]])
        ):
            paths[tuple(states[:-1])] = (
                scores[range(frames), states[:-1]].sum() - costs[states[:-1], moves].sum()
            )
    if best_only:
        paths = {max(paths, key=paths.get): max(paths.values())}
    total, expected = np.logaddexp.reduce(list(paths.values())), np.zeros((frames, size))
    for states, likelihood in paths.items():
        expected[range(frames), states] += np.exp(likelihood - total)

    chain = np.hstack([np.arange(size)[:, None], windows, costs.view("i4")]).astype("i4")
    likelihood, cells, counts = _core.align_chain(chain, scores, best_only)
    found = np.zeros_like(expected)
    for frame, state, weight in np.frombuffer(cells, "i4,i4,f4"):
        found[frame, state] = weight
    assert likelihood == pytest.approx(total, abs=1e-4)
    np.testing.assert_allclose(found, expected, atol=2e-3)
    np.testing.assert_allclose(
        np.frombuffer(counts, "f4").reshape(-1, 3).sum(1), expected.sum(0), atol=2e-3
    )


def sample(rng, count=6000, states=12, size=4):
    means, variances = rng.normal(0, 4, (states, 1, size)), rng.uniform(0.2, 3, (states, 1, size))
    mixtures = Mixtures(
        means.astype("f4"),
        variances.astype("f4"),
        np.ones((states, 1, 1), "f4"),
        np.arange(states),
        np.zeros(size, int),
    )
    which = rng.integers(states, size=count)
    return mixtures, which, rng.normal(means[which, 0], np.sqrt(variances[which, 0])).astype("f4")


def test_em_with_splitting_finds_two_modes():
    rng = np.random.default_rng(0)
    x = (rng.normal(size=(3000, 2)) + np.where(rng.random((3000, 1)) < 0.3, 6, 0)).astype("f4")
    frames = AlignedFrames(x, np.zeros(3000, int), np.ones(3000, "f4"))
    one = estimation.estimate_mixtures(
        class_statistics(x, frames.states, frames.weights, 1)[:, None]
    )
    mixtures, likelihoods = estimation.split_mixtures(one, np.array([3000.0]), 2), []
    for _ in range(25):
        posteriors = GaussianPosteriors(mixtures, frames)
        likelihoods.append(posteriors.log_likelihoods().mean())
        mixtures = estimation.estimate_mixtures(posteriors.statistics())
    assert (np.diff(likelihoods) > -1e-4).all()
    np.testing.assert_allclose(mixtures.means[0], [[0, 0], [6, 6]], atol=0.15)
    np.testing.assert_allclose(mixtures.weights[0, 0], [0.7, 0.3], atol=0.03)


def test_fmllr_and_mllt_undo_a_distortion():
    rng = np.random.default_rng(0)
    mixtures, states, x = sample(rng)
    distortion = (np.eye(4) + rng.normal(0, 0.15, (4, 4))).astype("f4")
    frames = AlignedFrames(x @ distortion.T + 1, states, np.ones(len(x), "f4"))
    found = FmllrStatistics.collect(mixtures, GaussianPosteriors(mixtures, frames), frames)
    assert abs(apply_transform(found.transform(), frames.features) - x).mean() < 0.05
    np.testing.assert_allclose(FmllrStatistics.prior(mixtures).transform(), np.eye(4, 5), atol=1e-3)

    moved = Mixtures(mixtures.means @ distortion.T + 1, *list(vars(mixtures).values())[1:])
    rotation = transforms.estimate_mllt(transforms.mllt_statistics(moved, frames), len(x))
    np.testing.assert_allclose(rotation @ distortion, np.eye(4), atol=0.1)


def test_lda_finds_the_direction_that_parts_the_classes():
    rng = np.random.default_rng(0)
    classes = rng.integers(3, size=4000)
    x = rng.normal(size=(4000, 3)) * [9, 0.5, 1] + classes[:, None] * [0, 1, 0]
    sums = class_statistics(x, classes, np.ones(4000), 3)
    np.testing.assert_allclose(
        transforms.estimate_lda(sums[:, -1], sums[:, :3], x.T @ x, 1), [[0, 2, 0]], atol=0.1
    )


@pytest.mark.parametrize("given", [False, True])
def test_the_tree_asks_about_the_context_that_matters(given, write):
    units = make_units(TrainingOptions(states=1), Dictionary("w a"), list("abcd"))
    rng, shape = np.random.default_rng(0), tree.context_shape(units)
    root, left, right = rng.integers([3, 1, 1], [7, 5, 5], (20000, 3)).T
    x = rng.normal(size=(20000, 2)) + np.array([0, 0, 0, 0, 1, 9, 10])[root, None]
    x += 3 * ((root == 3) & (left > 2))[:, None]  # "a" sounds different after c and d
    keys, classes = np.unique(
        np.ravel_multi_index((root, 0, left, right), shape), return_inverse=True
    )
    questions = (
        tree.read_questions(write("q", "BACK: c d\na c\n"), units.classes) if given else None
    )
    tied, sums = tree.grow_trees(
        units, keys, class_statistics(x, classes, np.ones(len(x)), len(keys)), 50, questions
    )
    after = tied[1][0, 1:, 1, 0]
    assert after[0] == after[1] != after[2] == after[3]
    assert len(sums) == shape[0] + 2
