"""CTC models from audio. The small ones here have random weights."""

import json
import pickle
import subprocess
import sys

import numpy as np
import onnx
import pytest
import soundfile
import torch
from onnx import TensorProto, helper, numpy_helper

from wfst_asr import InputError, Model, Recognizer

TOKENS = ["<pad>", "|", *"abcdefghijklmnopqrstuvwxyz'"]
SHERPA = """
import json, sys, sherpa_onnx, soundfile
maker = getattr(sherpa_onnx.OfflineRecognizer, sys.argv[1])
recognizer = maker(sys.argv[2], sys.argv[3])
stream = recognizer.create_stream()
stream.accept_waveform(16000, soundfile.read(sys.argv[4], dtype="float32")[0])
recognizer.decode_stream(stream)
print(json.dumps([stream.result.tokens, stream.result.timestamps]))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    import transformers as hf

    torch.manual_seed(0)
    folder = tmp_path_factory.mktemp("wav2vec2")
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_attention_heads": 2}
    config = hf.Wav2Vec2Config(
        vocab_size=len(TOKENS), num_hidden_layers=1, conv_dim=[4] * 7, **sizes
    )
    hf.Wav2Vec2ForCTC(config).save_pretrained(folder)
    hf.Wav2Vec2FeatureExtractor().save_pretrained(folder)
    (folder / "vocab.json").write_text(json.dumps({token: n for n, token in enumerate(TOKENS)}))
    (folder / "README.md").write_text("---\nlanguage:\n- no\n---\n")
    return folder


def exported(folder, layout, **metadata):
    """One strided convolution of the features. NeMo's blank is last, and icefall's first."""
    is_nemo, rng = layout == "nemo", np.random.default_rng(0)
    tokens = [*"abcdefgh"][: None if is_nemo else -1]
    tokens = [*tokens, "<blk>"] if is_nemo else ["<blk>", *tokens, "z"]
    weights = rng.normal(size=(len(tokens), 80, 4)).astype("f4")
    weights -= weights.mean(axis=2, keepdims=True)  # so that the best token keeps changing
    nodes = [
        helper.make_node("Transpose", ["x"], ["bands"], perm=[0, 1, 2] if is_nemo else [0, 2, 1]),
        helper.make_node("Conv", ["bands", "weights"], ["logits"], strides=[4]),
        helper.make_node("Transpose", ["logits"], ["rows"], perm=[0, 2, 1]),
        helper.make_node("LogSoftmax", ["rows"], ["log_probs"], axis=2),
        helper.make_node("Div", ["x_lens", "four"], ["lens"]),
    ]
    value = helper.make_tensor_value_info
    inputs = [value("x", TensorProto.FLOAT, ["N", 80, "T"] if is_nemo else ["N", "T", 80])]
    inputs.append(value("x_lens", TensorProto.INT64, ["N"]))
    outputs = [value("log_probs", TensorProto.FLOAT, ["N", "U", len(tokens)])]
    outputs += [value("lens", TensorProto.INT64, ["N"])] * (not is_nemo)
    constants = {"weights": weights, "four": np.array(4)}
    arrays = [numpy_helper.from_array(array, name) for name, array in constants.items()]
    graph = helper.make_graph(nodes, layout, inputs, outputs, arrays)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    nemo = {"vocab_size": "8", "subsampling_factor": "4", "normalize_type": "per_feature"}
    kind = {"model_type": "EncDecCTCModelBPE" if is_nemo else "zipformer2_ctc"}
    helper.set_model_props(model, (nemo if is_nemo else {}) | kind | metadata)
    onnx.save(model, folder / "model.onnx")
    (folder / "tokens.txt").write_text("".join(f"{t} {n}\n" for n, t in enumerate(tokens)))
    return folder / "model.onnx"


def test_the_scores_are_those_of_transformers(folder, demo):
    import transformers as hf

    samples, recognizer = soundfile.read(demo, dtype="float32")[0], Recognizer(model=folder)
    inputs = hf.AutoFeatureExtractor.from_pretrained(folder)(
        samples, sampling_rate=16000, return_tensors="pt"
    )
    wanted = hf.AutoModelForCTC.from_pretrained(folder)(**inputs).logits[0].log_softmax(dim=1)
    assert (recognizer.model.step, recognizer.model.language) == (0.02, "no")
    for one in (recognizer, pickle.loads(pickle.dumps(recognizer))):
        np.testing.assert_allclose(one.scores(demo), wanted.detach(), atol=1e-4)
    assert len(recognizer.scores(samples[:100], 16000)) == 1


@pytest.mark.parametrize(("layout", "maker"), [("nemo", "nemo"), ("icefall", "zipformer")])
def test_the_best_tokens_and_their_times_are_sherpa_onnx_s(layout, maker, tmp_path, demo, python):
    path, audio = exported(tmp_path, layout), tmp_path / "noisy.wav"
    samples = soundfile.read(demo)[0]
    soundfile.write(audio, samples + np.random.default_rng(0).normal(0, 1e-3, len(samples)), 16000)
    arguments = f"from_{maker}_ctc", path, tmp_path / "tokens.txt", audio
    tokens, times = json.loads(python("-c", SHERPA, *arguments))
    model = Model.load(path)
    best = Recognizer(model=model).scores(audio).argmax(axis=1)
    rows = np.flatnonzero((np.diff(best, prepend=-1) != 0) & (best != model.hmms.blank))
    assert len(tokens) > 20 and [model.hmms.phones.names[n] for n in best[rows]] == tokens
    assert rows * model.step == pytest.approx(times, abs=1e-4)


def test_windows_join_up_and_onnx_needs_no_torch(tmp_path, demo):
    (tmp_path / "config.json").write_text("{}")  # which does not make it one of Hugging Face's
    model = Model.load(exported(tmp_path, "icefall"))
    samples = np.random.default_rng(0).normal(0, 0.1, 70 * 16000).astype("f4")
    whole, stage = model.front_end.network.logits(samples, "cpu"), model.front_end.open()
    pieces = [stage.feed(part, n == 6) for n, part in enumerate(np.array_split(samples, 7))]
    np.testing.assert_allclose(np.concatenate(pieces), whole, atol=1e-2)
    program = (
        "import sys, wfst_asr; r = wfst_asr.Recognizer(['cab'], sys.argv[1]); "
        "r.transcribe(sys.argv[2]); assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path, demo], check=True)


def test_other_models_are_refused(tmp_path, write):
    with pytest.raises(InputError, match=r"not a CTC model.*zipformer2"):
        Model.load(exported(tmp_path, "icefall", model_type="zipformer2"))
    exported(tmp_path, "nemo").with_name("tokens.txt").write_text("a 0\n<blk> 1\n")
    with pytest.raises(InputError, match=r"2 tokens, but model.onnx scores 9"):
        Model.load(tmp_path / "model.onnx")
    with pytest.raises(InputError, match="onnxruntime cannot load"):
        Model.load(write("broken.onnx", "nothing"))
    write("other/config.json", '{"architectures": ["Wav2Vec2ForPreTraining"]}')
    with pytest.raises(InputError, match="not a CTC model, but Wav2Vec2ForPreTraining"):
        Model.load(tmp_path / "other")


@pytest.mark.hub
def test_wav2vec2_does_every_task(dialling, demo, run):
    name, text = "facebook/wav2vec2-base-960h", "please call the doctor at the office"
    try:
        recognizer = Recognizer(dialling, name)
    except InputError as error:
        pytest.skip(f"the hub cannot be reached: {error}")
    result = recognizer.recognize(demo)
    assert (result.text, result.rejected) == (text, False)
    assert recognizer.recognize(demo, grammar=["turn on the light"]).rejected
    samples = np.tile(np.pad(soundfile.read(demo)[0], 16000), 2)
    assert [found.text for found in recognizer.transcribe(samples, 16000)] == [text] * 2
    assert [hit.phrase for hit in recognizer.spot(demo, phrases=["doctor", "kitchen"])] == [
        "doctor"
    ]
    aligned = recognizer.align(demo, text).words
    assert [w.start for w in aligned] == pytest.approx([w.start for w in result.words], abs=0.03)
    assert text in run("decode", "--model", name, "--lm", "en-us", "--jobs", "2", demo, demo).stdout
