import json
from dataclasses import replace

import numpy as np
import pytest
import soxr

import wfst_asr
from recipes.common import corpora as data
from wfst_asr import InputError, Model, Profile, Recognizer, SpeakerStore
from wfst_asr.acoustic.emissions import Labelled
from wfst_asr.acoustic.gaussian.gmm import GmmScorer
from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames
from wfst_asr.acoustic.gaussian.mllr import phone_classes
from wfst_asr.acoustic.gaussian.posteriors import GaussianPosteriors
from wfst_asr.audio.audio import read_audio
from wfst_asr.speaker.rate import ESTIMATORS, STRETCHERS, Stretching

SAID = "please call the doctor at the office"


def drawn(mixtures, states, rng):
    """A frame from each state's own mixture."""
    frames = np.zeros((len(states), mixtures.means.shape[2]), np.float32)
    for stream in range(mixtures.weights.shape[1]):
        weights = mixtures.weights[states, stream].cumsum(axis=1)
        picked = (weights < rng.random((len(states), 1)) * weights[:, -1:]).sum(axis=1)
        at, own = (mixtures.codebook[states], picked), mixtures.stream == stream
        noise = rng.normal(size=frames.shape) * np.sqrt(mixtures.variances[at])
        frames[:, own] = (mixtures.means[at] + noise)[:, own]
    return frames


def test_posteriors_of_tied_mixtures_agree_with_the_scorer(model):
    rng = np.random.default_rng(0)
    states = rng.integers(model.tied_states, size=200)
    x = drawn(model.mixtures, states, rng)
    found = GaussianPosteriors(model.mixtures, AlignedFrames(x, states, np.ones(200, "f4")))
    exact = GmmScorer(model.mixtures).score(x, states).numpy().diagonal()
    np.testing.assert_allclose(found.log_likelihoods(), exact, atol=0.3)
    totals = found.statistics().sum(axis=(0, 1))
    np.testing.assert_allclose(totals, [*x.sum(0), *(x * x).sum(0), 200, 200, 200], 1e-3, 0.05)
    assert found.weight_counts().sum() == pytest.approx(600, 1e-3)


@pytest.mark.parametrize("method", ["fmllr", "mllr", "map"])
def test_each_method_learns_a_distorted_voice_and_leaves_a_usual_one(model, method):
    rng, adapter = np.random.default_rng(1), model.emissions.adapter(model.hmms)
    distortion = np.kron(np.eye(3), np.eye(13) + rng.normal(0, 0.08, (13, 13))).astype("f4")

    def gain(count, distorted):
        def frames(count):
            states = rng.integers(126, 700, size=count)
            x = drawn(model.mixtures, states, rng)
            x, ones = x @ distortion + 3 if distorted else x, np.ones(count, "f4")
            return Labelled(x, np.arange(count), states, ones, ones > 0)

        plain = model.emissions
        own, test = adapter.adapted(adapter.collect([frames(count)], plain), [method]), frames(2000)
        return (adapter.log_likelihoods(test, own) - adapter.log_likelihoods(test, plain)).mean()

    assert gain(6000, distorted=True) > 0.3
    assert gain(30, distorted=False) > -0.1


def test_phone_classes_are_phonetic(model):
    found = dict(
        zip(model.hmms.phones.names, phone_classes(model.mixtures, model.hmms), strict=True)
    )
    assert len(set(found.values())) == 10
    assert found["M"] == found["N"] != found["S"] == found["Z"] != found["SIL"] == 0


def test_enrolment_halves_the_errors(corpora, model, tmp_path):
    recognizer = Recognizer(data.word_grammar(data.DIGITS), model)
    enrolment, test = (data.fsdd(corpora, "george", takes) for takes in (range(5, 10), range(5)))

    def errors():
        return sum(recognizer.recognize(item.path).text != item.truth for item in test)

    before = errors()
    recognizer.adapt([i.path for i in enrolment], [i.truth for i in enrolment]).save(tmp_path / "p")
    recognizer.speaker = tmp_path / "p"
    assert before >= 4 and errors() <= before / 2


def test_adapt_and_decode_commands(run, demo, dialling, write, tmp_path):
    write("data/a.flac", demo.read_bytes())
    failed = run("adapt", tmp_path / "data", "-o", tmp_path / "p")
    assert failed.exit_code == 2 and "a.txt" in failed.stderr and "--grammar" in failed.stderr
    assert (
        run("adapt", tmp_path / "data", "--grammar", dialling, "-o", tmp_path / "u").exit_code == 0
    )
    text = write("data/a.txt", SAID)
    assert run("adapt", tmp_path / "data", "-o", text).exit_code == 2 and text.read_text() == SAID
    assert run("adapt", tmp_path / "data", "-o", tmp_path / "p").exit_code == 0
    assert (
        run("adapt", tmp_path / "data", "--store", tmp_path / "s", "--speaker", "ann").exit_code
        == 0
    )
    assert (
        "map" in run("info", tmp_path / "p").stdout
        and "map" not in run("info", tmp_path / "u").stdout
    )

    def cost(*options):
        done = run("decode", "--grammar", dialling, "--format", "json", demo, *options)
        record = json.loads(done.stdout)
        assert record["text"] == SAID
        return record["nbest"][0]["cost"]

    adapted = cost("--speaker", tmp_path / "p")
    assert adapted < cost("--speaker", tmp_path / "u") < cost()
    assert cost("--adapt", "batch") < cost() == cost("--store", tmp_path / "s")
    assert "* ann" in run("speakers", tmp_path / "s", "--select", "ann").stdout
    assert cost("--store", tmp_path / "s") == adapted
    missing = run(
        "decode", "--grammar", dialling, demo, "--store", tmp_path / "s", "--speaker", "bo"
    )
    assert missing.exit_code == 2 and "it has ann" in missing.stderr


def test_on_line_adaptation_learns_only_from_confident_results(model, dialling, demo):
    store, samples = SpeakerStore(), read_audio(demo).samples
    store.select("ann")
    recognizer = Recognizer(dialling, model, speaker=store, adapt="online")
    assert recognizer.recognize(samples[::-1], 16000).rejected and store.names() == []
    first, second = recognizer.recognize(demo), recognizer.recognize(demo)
    assert second.text == SAID and second.cost < first.cost
    seconds = store.get("ann").seconds
    assert recognizer.transcribe(demo)[0].text == SAID and store.get("ann").seconds > seconds


def test_a_trained_model_adapts_and_refuses_anothers_profile(
    synthetic, reference, recognizer, demo
):
    own = Recognizer(synthetic / "words.gram", reference)
    paths = [line.split()[1] for line in (synthetic / "test/wav.scp").read_text().splitlines()][:4]
    before = own.recognize(paths[0])
    own.speaker = own.adapt(paths, [own.recognize(path).text for path in paths])
    after = own.recognize(paths[0])
    assert after.text == before.text and after.cost < before.cost
    with pytest.raises(InputError, match="another model"):
        own.speaker = recognizer.adapt([demo], [SAID])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((["a", "b"],), {}, "1 recordings have 2 transcripts"),
        (([SAID],), {"methods": ["vtln"]}, "fmllr, mllr, map"),
        (([""],), {}, "no words"),
    ],
)
def test_bad_enrolments_are_explained(recognizer, demo, arguments, options, message):
    with pytest.raises(InputError, match=message):
        recognizer.adapt([demo], *arguments, **options)


def test_a_damaged_profile_is_refused(recognizer, model, demo, tmp_path):
    profile = recognizer.adapt([demo], [SAID])
    profile.save(path := tmp_path / "p")
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="not a usable profile"):
        Profile.load(path)
    broken = profile.statistics[0] | {"sums": profile.statistics[0]["sums"] * np.nan}
    with pytest.raises(InputError, match="damaged"):
        Recognizer(model=model, speaker=replace(profile, statistics={0: broken}))
    broken = profile.statistics[0] | {"scatters": -1e3 * profile.statistics[0]["scatters"]}
    with pytest.raises(InputError, match="damaged"):
        Recognizer(["call"], model, speaker=replace(profile, statistics={0: broken})).recognize(
            demo
        )
    with pytest.raises(InputError, match="not a usable model"):
        profile.save(path) or Model.load(path)


# Bandwidth and noise


def test_telephone_audio_is_noticed_everywhere(model, dialling, demo, caplog):
    recognizer, wide = Recognizer(dialling, model), read_audio(demo).samples
    narrow = soxr.resample(wide, 16000, 8000)
    assert recognizer.recognize(wide, 16000).bandwidth is None and not caplog.text
    with recognizer.stream(8000) as stream:
        stream.feed(narrow)
    for result in (
        recognizer.recognize(narrow, 8000),
        recognizer.recognize(soxr.resample(narrow, 8000, 44100), 44100),
        recognizer.transcribe(narrow, 8000)[0],
        recognizer.align(narrow, SAID, 8000),
        stream.result,
    ):
        assert (result.text, result.to_dict()["bandwidth"]) == (SAID, 4000)
    assert caplog.text.count("nothing above 4000 Hz") == 1


def test_telephone_digits_without_enrolment(corpora, model):
    recognizer = Recognizer(data.word_grammar(data.DIGITS), model)
    items = [item for who in data.FSDD_SPEAKERS for item in data.fsdd(corpora, who, range(5))]
    assert np.mean([recognizer.recognize(i.path).text == i.truth for i in items]) >= 0.85


@pytest.mark.parametrize(("lda", "level"), [(False, 0.5), (True, 1.0)])  # LDA alone bears 0.5
def test_noise_compensation_helps_a_model_trained_without_noise(
    synthetic, reference, tmp_path, lda, level
):
    if lda:
        data, reference = (synthetic / "train", synthetic / "lexicon.dict"), tmp_path / "m"
        wfst_asr.train(*data, reference, iterations=2, lda=True)
    truth = dict(line.split(" ", 1) for line in (synthetic / "test/text").read_text().splitlines())
    rng, noisy = np.random.default_rng(0), {}
    for name, path in map(str.split, (synthetic / "test/wav.scp").read_text().splitlines()):
        audio = read_audio(path)
        noisy[name] = (
            audio.samples + rng.normal(0, audio.samples.std() * level, len(audio.samples)),
            audio.rate,
        )

    def wer(**options):
        recognizer = Recognizer(synthetic / "words.gram", reference, **options)
        return wfst_asr.error_rate(
            truth, {k: recognizer.recognize(a).text for k, a in noisy.items()}
        ).wer

    assert wer(compensate_noise=True) < 0.7 * wer()


# Fast talkers


@pytest.mark.parametrize("stretcher", STRETCHERS[:-1])
def test_stretching_samples_a_smooth_track_more_densely(stretcher):
    track = np.sin(np.arange(100)[:, None] / 9).astype("f4")
    found = Stretching(stretcher=stretcher).stretched(
        track, np.arange(0, 100, 10), np.full(10, 1.4)
    )
    error = abs(found[5:-5, 0] - np.sin(np.arange(140) / 1.4 / 9)[5:-5]).max()
    assert len(found) == 140 and error < {"uniform": 0.06, "steady": 0.35}.get(stretcher, 0.005)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_estimators_find_the_rate_of_gamma_durations(estimator):
    lengths = np.random.default_rng(0).gamma(30, 0.5, 4000) / 1.4
    rate = ESTIMATORS[estimator](lengths, np.full(4000, 30.0), np.full(4000, 0.5))
    assert np.mean(rate) == pytest.approx(1.4, rel=0.04)


@pytest.mark.parametrize("way", ["interpolate", "frame-step"])
def test_fast_speech_is_stretched_and_keeps_its_times(run, model, dialling, demo, way):
    samples = read_audio(demo).samples
    fast = samples[np.arange(len(samples)) % 720 < 480]  # a third of the time is cut out
    plain = Recognizer(dialling, model).recognize(fast, 16000)
    found = Recognizer(dialling, model, fast_speech=way).recognize(fast, 16000)
    assert found.text == SAID and found.stretch > 1.1 and plain.stretch is None
    assert found.duration == pytest.approx(plain.duration, abs=0.02)
    assert found.words[-1].start == pytest.approx(plain.words[-1].start, abs=0.05)
    done = run("decode", "--grammar", dialling, "--fast-speech", way, "--format", "json", demo)
    assert json.loads(done.stdout)["stretch"] < found.stretch
