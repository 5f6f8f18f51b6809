import shutil
from dataclasses import replace

import numpy as np
import pytest

from wfst_asr import InputError, Model, Recognizer
from wfst_asr.acoustic.gaussian.gmm import GmmScorer
from wfst_asr.acoustic.gaussian.mixtures import Mixtures
from wfst_asr.util.default_data import default_data


def by_definition(mixtures, frames, state):
    means = mixtures.means[mixtures.codebook[state]].astype(float)
    variances = mixtures.variances[mixtures.codebook[state]].astype(float)
    terms = -0.5 * ((frames[:, None] - means) ** 2 / variances + np.log(2 * np.pi * variances))
    with np.errstate(divide="ignore"):
        return sum(
            np.logaddexp.reduce(terms[..., mixtures.stream == n].sum(2) + np.log(weights), axis=1)
            for n, weights in enumerate(mixtures.weights[state].astype(float))
        )


@pytest.mark.parametrize("codebooks", [1, 4, 30])
@pytest.mark.parametrize("stream", [[0] * 6, [0, 1, 0, 2, 2, 0]])
def test_scores_equal_the_definition_at_any_tying(codebooks, stream):
    rng = np.random.default_rng(codebooks)
    weights = rng.dirichlet(np.ones(5), (30, max(stream) + 1)).astype(np.float32)
    weights[:, :, 0] = 0
    means, spreads = rng.normal(size=(2, codebooks, 5, 6)).astype(np.float32)
    mixtures = Mixtures(
        means, np.exp(spreads), weights, np.arange(30) % codebooks, np.array(stream)
    )
    frames, states = rng.normal(0, 2, (9, 6)), rng.permutation(30)[:17]
    expected = np.stack([by_definition(mixtures, frames, state) for state in states], axis=1)
    np.testing.assert_allclose(GmmScorer(mixtures).score(frames, states), expected, atol=2e-3)
    rough = GmmScorer(mixtures, rough=True).score(frames, states)
    np.testing.assert_allclose(rough, expected, atol=0.041 * (max(stream) + 1))
    narrow = GmmScorer(replace(mixtures, variances=mixtures.variances / 2))
    np.testing.assert_allclose(narrow.score(frames, states, spread=2), expected, atol=2e-3)


def test_en_us_scores_equal_the_definition(model, recognizer, demo):
    frames, states = recognizer.features(demo)[::20], np.arange(0, model.tied_states, 97)
    expected = np.stack([by_definition(model.mixtures, frames, state) for state in states], axis=1)
    np.testing.assert_allclose(GmmScorer(model.mixtures).score(frames, states), expected, atol=0.02)
    errors = GmmScorer(model.mixtures, rough=True).score(frames, states).numpy() - expected
    assert abs(errors).max() < 0.125 and abs(errors.mean()) < 0.01


def test_a_saved_model_is_whole(model, recognizer, dialling, demo, tmp_path):
    replace(model, options={**model.options, "beam": 17}).save(tmp_path / "model")
    loaded = Recognizer(dialling, tmp_path / "model")
    assert loaded.options.beam == 17
    assert loaded.model.front_end == model.front_end
    assert loaded.recognize(demo) == recognizer.recognize(demo)

    data = (tmp_path / "model").read_bytes()
    for damaged, message in [
        (data[: len(data) // 2], "not a usable model"),
        (data.replace(b'"version":"4"', b'"version":"7"'), "upgrade"),
        (b"", "not a usable model"),
    ]:
        (tmp_path / "model").write_bytes(damaged)
        with pytest.raises(InputError, match=message):
            Model.load(tmp_path / "model")


@pytest.mark.parametrize("name", ["mdef", "means", "sendump", "transition_matrices"])
def test_a_cut_off_sphinx_file_is_named(name, tmp_path):
    folder = shutil.copytree(default_data() / "en-us", tmp_path / "model")
    (folder / name).write_bytes((folder / name).read_bytes()[:1500])
    with pytest.raises(InputError, match=f"{name}: .*cut off"):
        Model.load(folder)


def test_a_continuous_sphinx_model(sphinx_data):
    grammar = "#JSGF V1.0; public <a> = go (forward | backward) (one | two | six | ten) meters;"
    recognizer = Recognizer(
        grammar, sphinx_data / "an4_ci_cont", lexicon=default_data() / "cmudict-en-us.dict"
    )
    assert recognizer.model.mixtures.kind == "continuous"
    assert (
        recognizer.recognize(sphinx_data / "goforward.raw", 16000).text == "go forward ten meters"
    )


def test_a_semi_continuous_sphinx_model(sphinx_data):
    folder = sphinx_data / "tidigits"
    digits = "oh | zero | one | two | three | four | five | six | seven | eight | nine"
    recognizer = Recognizer(
        f"#JSGF V1.0; public <a> = ({digits})+;", folder / "hmm", lexicon=folder / "lm/tidigits.dic"
    )
    assert recognizer.model.mixtures.kind == "semi-continuous"
    assert recognizer.recognize(folder / "dhd.2934z.raw", 16000).text == "two nine three four zero"
