import itertools
from pathlib import Path

import numpy as np
import pytest
import torch

from wfst_asr.acoustic.neural import streaming_torch
from wfst_asr.corpus.recordings import Recording
from wfst_asr.frontend.log_mel import LogMel
from wfst_asr.lexicon.phones import Position
from wfst_asr.search.states import SEGMENT
from wfst_asr.training.neural.augment import Augmenter
from wfst_asr.training.neural.batches import Labels, labels_of
from wfst_asr.training.neural.corpus import plan_shards
from wfst_asr.training.neural.mmi import Mmi
from wfst_asr.training.neural.muon import orthogonalised
from wfst_asr.training.neural.tying import half_phones, tie

HMMS = tie(half_phones(["a", "b"], "monophone"), LogMel(), [], 0)  # states: SIL, a a, b b


@pytest.mark.parametrize("seed", range(3))
def test_mmi_sums_the_paths_that_brute_force_finds(seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(0, 9, (5, 5)).astype(np.float32) + 2 * np.eye(5, dtype=np.float32)
    mmi, scores = Mmi(HMMS, np.arange(5), counts, torch.device("cpu")), rng.normal(0, 2, (1, 5, 5))
    anywhere = (counts.sum(axis=0) + 1) / (counts.sum() + 5)
    kept = counts * (counts >= 2)
    steps = 0.98 * kept / kept.sum(axis=1, keepdims=True) + 0.02 * anywhere

    def summed(paths):
        occupancies = np.zeros((5, 5))
        for path in map(list, paths):
            chance = anywhere[path[0]] * steps[path[:-1], path[1:]].prod()
            occupancies[range(5), path] += chance * np.exp(scores[0, range(5), path].sum())
        return occupancies / occupancies[0].sum(), np.log(occupancies[0].sum())

    def is_a_then_b(path):  # and "a" ends within two rows of row 1
        runs = [state for state, _ in itertools.groupby(path)]
        return runs in ([1, 3], [1, 2, 3], [1, 3, 4], [1, 2, 3, 4]) and path.index(3) <= 3

    paths, given = list(itertools.product(range(5), repeat=5)), torch.tensor(scores).float()
    labels = [Labels(HMMS.plain[1:], np.array([0, 1, 5]))]
    for (found, total), (expected, its_total) in (
        (mmi.denominator(given), summed(paths)),
        (mmi.numerator(given, labels), summed(filter(is_a_then_b, paths))),
    ):
        np.testing.assert_allclose(found[0], expected, atol=2e-3)
        assert total == pytest.approx(its_total, abs=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_every_phone_gets_a_row(seed):
    rng = np.random.default_rng(seed)
    segments = np.zeros(rng.integers(1, 9), SEGMENT)
    segments["phone"], segments["position"] = rng.integers(1, 3, len(segments)), Position.SINGLE
    rows = len(segments) + rng.integers(0, 6)
    labels = labels_of(HMMS, segments, np.sort(rng.uniform(-2, rows + 2, len(segments) + 1)), rows)
    assert [p for p in HMMS.phone[labels.hmms] if p] == segments["phone"].tolist()
    assert len(labels.states(HMMS)) == rows and np.diff(labels.bounds).min() > 0


def test_augmentation_stays_finite_on_digital_silence_and_on_loud_speech():
    rng, front_end = np.random.default_rng(0), LogMel(8000)
    augmenter = Augmenter(front_end, rng.normal(10, 3, (50, 64)).astype(np.float16))
    for level, count in itertools.product((-20, 28), [3, 90] * 30):
        logs = np.full((count, 64), level, np.float32)
        for rows in (
            augmenter.speech(logs, logs, rng),
            augmenter.noise_alone(count, logs.clip(-7), rng),
        ):
            assert rows.shape == (count, 65) and abs(rows).max() < 10


def test_muon_s_steps_are_nearly_orthogonal():
    matrix = torch.tensor(
        np.random.default_rng(0).normal(size=(40, 12)) * np.geomspace(1, 0.02, 12)
    )
    values = torch.linalg.svdvals(orthogonalised(matrix))
    assert 0.6 < values.min() < values.max() < 1.25


def test_whole_speakers_are_set_aside_and_no_recording_is_lost():
    recordings = [Recording(str(n), Path(f"{n}.wav"), f"speaker{n % 50}") for n in range(2000)]
    aside, *others = plan_shards(recordings, [5.0] * 2000)
    trained = [recording for shard in others for recording in shard]
    assert sorted([*aside, *trained], key=lambda recording: int(recording.id)) == recordings
    assert len(aside) == 160 and not {r.speaker for r in aside} & {r.speaker for r in trained}
    assert len(plan_shards([Recording(r.id, r.path) for r in recordings], [5.0] * 2000)[0]) == 160


def test_the_convolution_has_the_gradient_of_finite_differences():
    shapes = (2, 9, 3), (3, 1, 1, 7), (3,)
    inputs = [torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in shapes]
    assert torch.autograd.gradcheck(streaming_torch._Convolution.apply, inputs)


def test_new_blocks_change_neither_the_outputs_nor_the_look_ahead():
    module, frames = streaming_torch.ConvModule(5, 8, 16, [2, 1, 2], 7), torch.randn(2, 60, 5)
    before = module(frames)
    module.deepen(2)
    assert module.ahead == [2, 0, 1, 0, 2]
    torch.testing.assert_close(module.of(module.arrays(), module.ahead)(frames), before)
