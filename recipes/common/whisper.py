"""faster-whisper on Whisper base in 8 bits, which is converted from the hub's model."""

import re
from importlib.util import find_spec
from pathlib import Path

from num2words import num2words

from wfst_asr import InputError
from wfst_asr.audio.audio import as_audio

WHISPER = "faster-whisper base"
_SOURCE = "openai/whisper-base"
_SPELT = {"mr": "mister", "mrs": "missus", "oz": "ounce", "ounces": "ounce"}


class Whisper:
    """On one thread, and at its fastest: it decodes greedily, once, and without timestamps."""

    def __init__(self, folder: Path) -> None:
        if not find_spec("faster_whisper"):
            raise InputError("faster-whisper is missing; pip install faster-whisper")
        from ctranslate2.converters import TransformersConverter
        from faster_whisper import WhisperModel

        if not (folder / "tokenizer.json").exists():
            converter = TransformersConverter(_SOURCE, copy_files=["tokenizer.json"])
            converter.convert(str(folder), quantization="int8", force=True)
        self._model = WhisperModel(str(folder), "cpu", compute_type="int8", cpu_threads=1)

    def recognize(self, path: Path) -> str:
        """Returns the words without capitals or punctuation, and with numbers written out."""
        segments, _ = self._model.transcribe(
            as_audio(path).at_rate(16000), "en", beam_size=1, temperature=0, without_timestamps=True
        )
        text = " ".join(segment.text for segment in segments).lower()
        text = re.sub(r"\d+", lambda number: f" {num2words(int(number[0]))} ", text)
        return " ".join(_SPELT.get(word, word) for word in re.findall(r"\w+(?:'\w+)*", text))
