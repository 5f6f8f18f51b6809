"""Heads on a Whisper encoder: a tiny made-up one, and the real one where the hub answers."""

import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from safetensors.numpy import save_file

import wfst_asr
from wfst_asr import InputError, Model, Recognizer
from wfst_asr.audio.audio import read_audio
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.frontend.encoder.front_end import EncoderFrontEnd
from wfst_asr.frontend.encoder.mel import WhisperMel
from wfst_asr.frontend.encoder.pretrained import FOLDER_VARIABLE, Pretrained
from wfst_asr.lexicon.phones import Position
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.search.states import SEGMENT
from wfst_asr.tasks.batch import decode_batch
from wfst_asr.training.neural.encoder import EncoderModule
from wfst_asr.training.neural.spacing import spaced_logs, spaced_segments
from wfst_asr.util.parallel import PerProcess, Workers

WIDTH, SAID = 32, "please call the doctor at the office"
CONFIG = {"model_type": "whisper", "encoder_layers": 2, "encoder_attention_heads": 2,
          "num_mel_bins": 80, "d_model": WIDTH, "encoder_ffn_dim": 64}  # fmt: skip


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("whisper"), np.random.default_rng(0)
    shapes = {"conv1": (WIDTH, 80, 3), "conv2": (WIDTH, WIDTH, 3), "layer_norm": (WIDTH,)}
    for layer in ("layers.0.", "layers.1."):
        shapes |= {f"{layer}self_attn.{p}_proj": (WIDTH, WIDTH) for p in ("q", "k", "v", "out")}
        shapes |= {f"{layer}fc1": (64, WIDTH), f"{layer}fc2": (WIDTH, 64)}
        shapes |= {f"{layer}{name}_layer_norm": (WIDTH,) for name in ("self_attn", "final")}
    weights = {"embed_positions.weight": rng.normal(0, 0.002, (1500, WIDTH))}
    for name, shape in shapes.items():
        spread = 1 if "conv" in name else 0.2
        weights[f"{name}.weight"] = rng.normal(
            len(shape) == 1, spread / np.prod(shape[1:]) ** 0.5, shape
        )
        if "k_proj" not in name:
            weights[f"{name}.bias"] = rng.normal(0, 0.1, shape[0])
    save_file(
        {f"model.encoder.{n}": w.astype("f4") for n, w in weights.items()},
        folder / "model.safetensors",
    )
    (folder / "config.json").write_text(json.dumps(CONFIG))
    return folder


@pytest.fixture(scope="module")
def trained(synthetic, reference, encoder, tmp_path_factory):
    def train(name, **options):
        data = synthetic / "train", synthetic / "lexicon.dict"
        return wfst_asr.train(*data, folder / name, calibration=0, **options).model

    folder = tmp_path_factory.mktemp("head")
    train(
        "head", encoder=encoder, init=reference, width=32, blocks=2, epochs=6, learning_rate=0.015
    )
    return train("changed", init=folder / "head", rank=2, epochs=1)


def test_it_is_transformers_encoder(encoder, demo):
    transformers = pytest.importorskip("transformers")
    from transformers.models.whisper.modeling_whisper import WhisperEncoder

    samples, source = np.resize(read_audio(demo).samples, 480_000), Pretrained.find(str(encoder))
    theirs = (
        transformers.WhisperFeatureExtractor()(samples, sampling_rate=16000).input_features[0].T
    )
    mel = WhisperMel()
    ours = mel.normalised(mel.open_powers().feed(np.pad(samples * 32768, (200, 0)), last=True))
    np.testing.assert_allclose(
        (ours - ours.max())[2:2990], (theirs - theirs.max())[2:2990], atol=0.01
    )

    whisper = WhisperEncoder(transformers.WhisperConfig(**CONFIG, decoder_attention_heads=2)).eval()
    whisper.load_state_dict({n: torch.tensor(w) for n, w in source.weights().items()}, strict=False)
    module, frames = EncoderModule(source, 0), torch.tensor(theirs)[None]
    module.mix.weight.data, module.mix.bias.data = torch.eye(WIDTH, 2 * WIDTH), torch.zeros(WIDTH)
    torch.testing.assert_close(
        module(frames)[:, ::2], whisper(frames.mT).last_hidden_state, atol=1e-4, rtol=0
    )


def test_8_bits_give_what_was_trained(encoder):
    torch.manual_seed(0)
    module = EncoderModule(source := Pretrained.find(str(encoder)), rank=2)
    for name, weight in module.named_parameters():
        weight.data += 0.3 * torch.randn_like(weight) * name.endswith(".up")
    front_end = EncoderFrontEnd(source, module.arrays())
    powers = np.exp(np.random.default_rng(0).normal(10, 3, (151, 80))).astype("f4")
    expected = module(torch.tensor(front_end.mel.normalised(powers))[None])[0].detach().numpy()
    assert abs(front_end.features(powers) - expected).mean() < 0.03 * abs(expected).mean()


def test_a_head_is_trained_and_serves_files_and_streams(trained, synthetic):
    assert "layers.0.attend.up" in trained.front_end.weights
    recognizer = pickle.loads(pickle.dumps(Recognizer(synthetic / "words.gram", trained)))
    lines = (synthetic / "test" / "text").read_text().splitlines()
    paths = dict(map(str.split, (synthetic / "test" / "wav.scp").read_text().splitlines()))
    said = dict(line.split(maxsplit=1) for line in lines)
    heard = {name: recognizer.recognize(path).text for name, path in paths.items()}
    assert wfst_asr.error_rate(said, heard).wer < 0.15
    streamed = {n: " ".join(r.text for r in recognizer.transcribe(p)) for n, p in paths.items()}
    assert wfst_asr.error_rate(said, streamed).wer < 0.2


def test_an_encoder_that_is_missing_or_differs_is_named(
    trained, encoder, demo, tmp_path, monkeypatch
):
    def features(**changes):
        source = replace(trained.front_end.pretrained, **changes)
        model = replace(trained, front_end=replace(trained.front_end, pretrained=source))
        return Recognizer(None, model).features(demo)

    with pytest.raises(InputError, match=f"has moved, name its folder in {FOLDER_VARIABLE}"):
        features(name=str(tmp_path / "gone"))
    with pytest.raises(InputError, match="these are not the weights"):
        features(digest="0")
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    with pytest.raises(InputError, match="run this once with a network"):
        features(name="nobody/whisper")
    monkeypatch.setenv(FOLDER_VARIABLE, "models/gone")
    with pytest.raises(InputError, match="models/gone, which is not a folder"):
        features()
    monkeypatch.setenv(FOLDER_VARIABLE, str(shutil.copytree(encoder, tmp_path / "copy")))
    assert features(name="nobody/whisper").shape[1] == WIDTH


def test_a_missing_encoder_stops_a_batch_at_once(trained, demo, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, "models/gone")
    model = replace(trained, front_end=replace(trained.front_end))
    pipeline = PerProcess(lambda: Pipeline.of(model))
    with Workers(1) as workers, pytest.raises(InputError, match=f"^{FOLDER_VARIABLE}"):
        next(decode_batch(pipeline, find_recordings([str(demo)]), workers))


def test_spaced_speech_keeps_its_phones_in_order():
    segments = np.zeros(8, SEGMENT)
    segments["phone"], segments["position"] = np.arange(1, 9), [Position.BEGIN, Position.END] * 4
    segments["start"], segments["end"] = 15 * np.arange(8), 15 * np.arange(1, 9)
    logs, longer = np.repeat(segments["phone"], 15)[:, None] * np.ones(4), 0
    for seed in range(20):
        spaced = spaced_segments(segments, 0, seed)
        new = spaced_logs(logs, segments, spaced, np.random.default_rng(seed))
        spoken = spaced.segments[spaced.origins >= 0]
        assert spoken["phone"].tolist() == segments["phone"].tolist()
        assert all((new[s["start"] : s["end"]] == s["phone"]).all() for s in spoken)
        longer += len(new) == spaced.segments["end"][-1] > len(logs)
    assert longer > 15


@pytest.mark.hub
def test_en_large(dialling, demo, run):
    model = Model.load("en-large")
    try:
        model.front_end.prepare()
    except InputError as error:
        pytest.skip(f"the hub cannot be reached: {error}")
    recognizer, audio = Recognizer(dialling, model), read_audio(demo)
    result = recognizer.recognize(demo, nbest=3)
    assert (result.text, result.rejected) == (SAID, False)
    assert recognizer.recognize(audio.at_rate(8000), 8000).text == SAID
    assert recognizer.recognize(demo, lattice=True).lattice.nbest(1)[0][0] == SAID
    assert recognizer.recognize(demo, grammar=["please call the lawyer at the office"]).rejected
    assert [word.word for word in recognizer.align(demo, SAID).words] == SAID.split()
    assert recognizer.spot(demo, phrases=["the doctor"])
    long = np.tile(np.pad(audio.samples, 20000), 14)
    assert recognizer.recognize(long, 16000).text == " ".join([SAID] * 14)
    assert run("decode", "--model", "en-large", "--lm", "en-us", demo).stdout == f"demo {SAID}\n"
