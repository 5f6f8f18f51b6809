"""The 8-bit kernel against torch and numpy, on random weights."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from wfst_asr import InputError, Model, _core
from wfst_asr.acoustic.model_file import FORMAT
from wfst_asr.acoustic.neural.layout import PRIOR_WEIGHT, outputs_of, rows_ahead
from wfst_asr.acoustic.neural.streaming import StreamingNeural
from wfst_asr.acoustic.neural.streaming_torch import ConvModule
from wfst_asr.frontend.log_mel import LogMel
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.training.neural.tying import half_phones
from wfst_asr.util.devices import seeded


@pytest.fixture(scope="module")
def twins():
    """The halves of "a" depend on the phone before it, and those of "b" do not."""
    units = half_phones(["a", "b"])
    tables = [np.tile(states, (4, 3, 3, 1)) for states in ([0], [5, 7], [3, 4])]
    tables[1][:, 1] += 1
    hmms, ahead = units.hmms(tables), rows_ahead(8)
    with seeded(1):
        module = ConvModule(65, 22, 37, ahead, len(outputs_of(hmms)))
    priors = np.random.default_rng(0).dirichlet([9] * 7).astype(np.float32)
    emissions = StreamingNeural.quantised(module.arrays(), ahead, priors, 9)
    return module, Model(LogMel(), hmms, emissions, Dictionary("ab a b\n"))


def frames(count):
    return np.random.default_rng(count).normal(size=(count, 65)).astype(np.float32)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 29, 500])
def test_scores_are_torch_s_posteriors_over_the_priors(twins, count):
    module, model = twins
    scorer, priors = model.open_scorer(), model.emissions.priors
    scores = scorer.score(scorer.feed(frames(count), last=True), np.arange(9))
    posteriors = module(torch.tensor(frames(count))[None])[0].softmax(dim=1).detach().numpy()
    members = np.zeros((7, 9))  # the outputs are the states 0 and 3 to 8
    members[range(7), [0, 3, 4, 5, 6, 7, 8]] = members[3:5, 1] = members[5:, 2] = 1
    expected = np.log(posteriors @ members) - PRIOR_WEIGHT * np.log(priors @ members)
    np.testing.assert_allclose(scores, expected, atol=0.08)


@pytest.mark.parametrize("seed", range(5))
def test_pieces_change_nothing_and_wait_less_than_300_ms(twins, seed):
    model, whole = twins[1], frames(400 + seed)
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(whole), 30))
    scorer, rows = model.open_scorer(), []
    for end, piece in zip([*cuts, len(whole)], np.split(whole, cuts), strict=True):
        rows.extend(scorer.feed(piece))
        assert len(rows) >= (end - 28) // 3  # 280 ms of frames, and 15 ms of the last window
    rows.extend(scorer.feed(whole[:0], last=True))
    np.testing.assert_array_equal(rows, model.open_scorer().feed(whole, last=True))


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 67, 33), (7, 384, 16), (23, 192, 97)])
def test_every_kernel_is_exact_and_never_saturates(shape):
    (rows, inputs, outputs), rng = shape, np.random.default_rng(0)
    weights = rng.choice(np.array([-128, -127, 3, 127], np.int8), (outputs, inputs))
    x = rng.choice([0, 5, 127, 127], (rows, inputs)).astype(np.float32)
    x[:, 0], x[:, -1] = 0, 127  # so that each level is 1
    ones = np.ones(outputs, np.float32)
    for kernel in range(len(_core.kernels())):
        y = np.empty((rows, outputs), np.float32)
        _core.Linear8(weights, ones / 2, ones, kernel).apply(x, y)
        np.testing.assert_array_equal(y, x @ weights.T / 2 + 1)


def test_it_is_stored_whole_and_damage_is_refused(twins, tmp_path):
    (model := twins[1]).save(path := tmp_path / "model")
    loaded = Model.load(path)
    assert (loaded.fingerprint, loaded.front_end) == (model.fingerprint, model.front_end)
    header, arrays = FORMAT.read(path)
    for name, array in arrays.items():
        if name.startswith("emissions.") and not name.startswith("emissions.weights.blocks.1"):
            FORMAT.write(path, header, arrays | {name: array[1:]})
            with pytest.raises(InputError, match="not a usable model"):
                Model.load(path)
    with pytest.raises(ValueError, match="contradict"):
        replace(model.emissions, priors=model.emissions.priors * np.nan)
