"""Moonshine base (Useful Sensors, MIT): the large model that labels speech, and is raced against.

Its files come with the package moonshine-cpp, whose own wrapper leaks memory.
"""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr import InputError

RATE = 16000
_START, _END = 1, 2
_TOKENS_A_SECOND = 6.5  # its authors' limit, which ends a sentence that repeats itself


class Heard(NamedTuple):
    """`certainty` is the geometric mean of the tokens' probabilities."""

    text: str
    certainty: float


class Moonshine:
    """On one thread."""

    def __init__(self) -> None:
        package = find_spec("moonshine_cpp")
        if not (package and package.origin and find_spec("onnxruntime")):
            raise InputError("Moonshine is missing; pip install moonshine-cpp onnxruntime")
        import onnxruntime

        folder, options = (
            Path(package.origin).parent / "models/base-en",
            onnxruntime.SessionOptions(),
        )
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        self._encoder, self._decoder = (
            onnxruntime.InferenceSession(folder / f"{name}.ort", options)
            for name in ("encoder_model", "decoder_model_merged")
        )
        self._tokens = list(_tokens((folder / "tokenizer.bin").read_bytes()))
        self._memory = [i for i in self._decoder.get_inputs() if i.name.startswith("past")]

    def hear(self, clips: np.ndarray) -> list[Heard]:
        """A row for each clip, at `RATE` and between -1 and 1. Many at once are much faster."""
        encoded = [self._encoder.run(None, {"input_values": clip[None]})[0] for clip in clips]
        inputs = {
            "input_ids": np.full((len(clips), 1), _START),
            "encoder_hidden_states": np.concatenate(encoded),
            **{
                i.name: np.zeros((len(clips), i.shape[1], 0, i.shape[3]), np.float32)
                for i in self._memory
            },
        }
        said: list[list[tuple[int, float]]] = [[] for _ in clips]
        going = np.arange(len(clips))
        for step in range(3 + int(_TOKENS_A_SECOND * clips.shape[1] / RATE)):
            logits, *memory = self._decoder.run(
                None, inputs | {"use_cache_branch": np.array([step > 0])}
            )
            logits = logits[:, -1]
            best, sums = logits.argmax(axis=1), np.exp(logits.T - logits.max(axis=1)).sum(axis=0)
            for clip, token, total in zip(going, best, sums, strict=True):
                said[clip].append((token, -np.log(total)))
            inputs["input_ids"] = best[:, None]
            for given, array in zip(self._memory, memory, strict=True):
                if not step or "decoder" in given.name:
                    inputs[given.name] = array
            if (best == _END).all():
                break
            if (best == _END).any():
                going, inputs = going[best != _END], {k: v[best != _END] for k, v in inputs.items()}
        return [self._heard(its) for its in said]

    def _heard(self, said: list[tuple[int, float]]) -> Heard:
        spelt = b"".join(self._tokens[token] for token, _ in said if _END < token < 32000)
        text = spelt.decode(errors="replace").replace("\N{LOWER ONE EIGHTH BLOCK}", " ").strip()
        return Heard(text, float(np.exp(np.mean([log for _, log in said]))))


def _tokens(data: bytes) -> Iterator[bytes]:
    """Each follows its length, in one byte or, from 128, in two."""
    at = 0
    while at < len(data):
        size, at = data[at], at + 1
        if size >= 128:
            size, at = size - 128 + 128 * data[at], at + 1
        yield data[at : at + size]
        at += size
