"""A CTC model in one of sherpa-onnx's layouts, NeMo's or icefall's, which onnxruntime runs."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.acoustic.ctc_vocabulary import read_vocabulary
from wfst_asr.acoustic.pretrained.front_end import CtcSource, measured_hop
from wfst_asr.errors import InputError
from wfst_asr.util.extras import needed
from wfst_asr.util.files import reading
from wfst_asr.util.sharing import DropsCaches

_NEMO = ("EncDecCTCModel", "EncDecCTCModelBPE", "EncDecHybridRNNTCTCBPEModel")
_ICEFALL = "zipformer2_ctc"
# How each layout's filter bank differs from Kaldi's: in its frames, and in its Mel bands.
_BANKS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "icefall": ({}, {"high_freq": -400}),
    "nemo": (
        {"remove_dc_offset": False, "window_type": "hann", "preemph_coeff": 0},
        {"low_freq": 0, "is_librosa": True},
    ),
}


@dataclass(frozen=True, eq=False)
class OnnxNetwork(DropsCaches):
    """It runs on one thread."""

    name: str
    sample_rate = 16000

    @cached_property
    def metadata(self) -> dict[str, str]:
        return self._session.get_modelmeta().custom_metadata_map

    @cached_property
    def layout(self) -> str:
        kind, inputs = self.metadata.get("model_type"), self._session.get_inputs()
        if kind not in (*_NEMO, _ICEFALL) or self.metadata.get("is_giga_am", "0") != "0":
            raise InputError(
                f"{self.name} is not a CTC model that we can run, since its model_type is "
                f"{kind or 'missing'}; give a non-streaming CTC model of NeMo or icefall, as "
                "exported for sherpa-onnx"
            )
        if len(inputs) != 2 or len(inputs[0].shape) != 3:
            raise InputError(
                f"{self.name} takes {len(inputs)} inputs, where features and their length are "
                "expected; if it is a streaming export, give the non-streaming one"
            )
        return "icefall" if kind == _ICEFALL else "nemo"

    def features(self, samples: np.ndarray) -> np.ndarray:
        """Returns the log Mel powers that the network reads, as `[frames, bands]`."""
        knf = needed("kaldi_native_fbank", self.name, "kaldi-native-fbank")
        options, is_nemo = knf.FbankOptions(), self.layout == "nemo"
        bands = self._session.get_inputs()[0].shape[1 if is_nemo else 2]
        options.frame_opts.dither, options.frame_opts.snip_edges = 0, False
        options.mel_opts.num_bins = bands if isinstance(bands, int) else 80
        for part, own in zip(
            (options.frame_opts, options.mel_opts), _BANKS[self.layout], strict=True
        ):
            for name, value in own.items():
                setattr(part, name, value)
        if is_nemo:  # it emphasises the signal and not each frame, and has its own floor
            samples, options.use_log_fbank = samples - 0.97 * np.append(0, samples[:-1]), False
        bank = knf.OnlineFbank(options)
        bank.accept_waveform(self.sample_rate, samples.tolist())
        bank.input_finished()
        frames = np.stack([bank.get_frame(n) for n in range(bank.num_frames_ready)])
        frames = np.log(frames + 2.0**-24) if is_nemo else frames
        if is_nemo and self.metadata.get("normalize_type") == "per_feature":
            frames = (frames - frames.mean(axis=0)) / (frames.std(axis=0) + 1e-5)
        return frames.astype(np.float32)

    def logits(self, samples: np.ndarray, device: str) -> np.ndarray:
        if device != "cpu":
            raise InputError(f"{self.name}: an ONNX model runs on the processor; leave out device")
        frames, names = self.features(samples), [i.name for i in self._session.get_inputs()]
        inputs = (frames.T if self.layout == "nemo" else frames)[None], np.array([len(frames)])
        try:
            found = self._session.run(None, dict(zip(names, inputs, strict=True)))[0]
        except Exception as error:  # onnxruntime's have no base class of their own
            raise self._refusal("run", error) from None
        if found.ndim != 3:
            raise InputError(
                f"{self.name}: it gives no row of tokens for each frame; it is not CTC"
            )
        return found[0]

    @cached_property
    def _session(self) -> Any:
        runtime = needed("onnxruntime", self.name)
        options = runtime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        with reading(self.name), open(self.name, "rb"):
            pass
        try:
            return runtime.InferenceSession(self.name, options, ["CPUExecutionProvider"])
        except Exception as error:
            raise self._refusal("load", error) from None

    def _refusal(self, verb: str, error: Exception) -> InputError:
        reason = str(error).strip().partition("\n")[0][-200:]
        return InputError(f"{self.name}: onnxruntime cannot {verb} it ({reason}); export it again")


def read_onnx(path: Path) -> CtcSource:
    """The tokens are in `tokens.txt` beside it."""
    network, listing = OnnxNetwork(str(path.absolute())), path.with_name("tokens.txt")
    hop = measured_hop(network)
    if not listing.is_file():
        raise InputError(f"{listing} is missing; put the model's tokens there, beside {path.name}")
    tokens, blank = read_vocabulary(listing, None)
    columns = network.logits(np.zeros(network.sample_rate, np.float32), "cpu").shape[1]
    if columns != len(tokens):
        raise InputError(
            f"{listing} has {len(tokens)} tokens, but {path.name} scores {columns}; give the "
            "tokens that it was exported with"
        )
    return CtcSource(network, tokens, blank, hop, network.metadata.get("language"))
