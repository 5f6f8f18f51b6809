"""A CTC model that transformers runs, with its own preprocessing."""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from wfst_asr.acoustic.ctc_vocabulary import read_vocabulary
from wfst_asr.acoustic.pretrained.front_end import CtcSource, measured_hop
from wfst_asr.errors import InputError
from wfst_asr.util.extras import installed
from wfst_asr.util.files import read_bytes
from wfst_asr.util.hub import HubError, model_file
from wfst_asr.util.sharing import DropsCaches
from wfst_asr.util.transformers import pretrained

_UNUSED_WEIGHTS = "masked_spec_embed"  # is needed only in training, and often left out


@dataclass(frozen=True, eq=False)
class TransformersNetwork(DropsCaches):
    name: str

    @cached_property
    def sample_rate(self) -> int:
        return int(self._extractor.sampling_rate)

    def logits(self, samples: np.ndarray, device: str) -> np.ndarray:
        with installed():
            import torch

        inputs = self._extractor(samples, sampling_rate=self.sample_rate, return_tensors="pt")
        model = self._on(device)
        with torch.inference_mode():
            return model(**inputs.to(model.device)).logits[0].float().cpu().numpy()

    @cached_property
    def _extractor(self) -> Any:
        return pretrained("AutoFeatureExtractor", self.name)

    @cached_property
    def _models(self) -> dict[str, Any]:
        return {}

    def _on(self, device: str) -> Any:
        if device not in self._models:
            from wfst_asr.util.devices import find_device

            place = find_device(device)
            model, report = pretrained("AutoModelForCTC", self.name, output_loading_info=True)
            if lost := [key for key in report["missing_keys"] if _UNUSED_WEIGHTS not in key]:
                raise InputError(
                    f"{self.name}: it has no weights for {min(lost)}; give a model that has been "
                    "trained for CTC"
                )
            self._models[device] = model.float().eval().to(place)
        return self._models[device]


def read_transformers(name: str, config_file: Path) -> CtcSource:
    """Loads no weights, unless the configuration does not tell the frame step."""
    try:
        config = dict(json.loads(read_bytes(config_file)))
        kinds = [str(kind) for kind in config.get("architectures") or ()]
    except (ValueError, TypeError, RecursionError):
        raise InputError(
            f"{config_file}: this is no model's configuration; copy it again"
        ) from None
    if not any(kind.endswith("ForCTC") for kind in kinds):
        is_whisper = config.get("model_type") == "whisper"
        raise InputError(
            f"{name} is not a CTC model, but {kinds[0] if kinds else 'of no stated kind'}; give "
            "one whose architecture ends in ForCTC, such as facebook/wav2vec2-base-960h"
            + ". For Whisper's encoder, use en-large or train --encoder"
            * is_whisper
        )
    network = TransformersNetwork(name)
    tokens, blank = _tokens(name, config)
    strides = None if config.get("add_adapter") else config.get("conv_stride")
    hop = int(np.prod(strides)) if strides else measured_hop(network)
    return CtcSource(network, tokens, blank, hop, _language(name))


def _tokens(name: str, config: dict[str, Any]) -> tuple[list[str], int]:
    """A tokenizer may have added tokens that the network lacks, and the network spare columns."""
    listing = model_file(name, "vocab.json") or model_file(name, "tokenizer.json")
    if listing is None:
        raise InputError(
            f"{name}: it has no vocab.json or tokenizer.json; add its tokenizer's files"
        )
    for beside in ("tokenizer_config.json", "added_tokens.json"):
        with suppress(HubError):
            model_file(name, beside)
    stated = config.get("pad_token_id")
    tokens, blank = read_vocabulary(listing, stated if isinstance(stated, int) else None)
    size = config.get("vocab_size")
    size = size if isinstance(size, int) and blank < size < 1 << 20 else len(tokens)
    return [*tokens, *(f"<unused{n}>" for n in range(len(tokens), size))][:size], blank


def _language(name: str) -> str | None:
    """Returns the language that the model's card names, if it names just one."""
    with suppress(HubError, yaml.YAMLError, ValueError, LookupError, TypeError, RecursionError):
        if card := model_file(name, "README.md"):
            before, head, _ = card.read_text("utf-8").split("---", 2)
            named = yaml.load(head, yaml.BaseLoader)["language"]  # all stays text, "no" too
            codes = [named] if isinstance(named, str) else list(named)
            if not before.strip() and len(codes) == 1:
                return str(codes[0])
    return None
