"""Synthetic voices: Flite's, from Debian's `flite`, and Piper's, from `pip install piper-tts`."""

import io
import shutil
import subprocess
import tempfile
import wave
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from wfst_asr import InputError
from wfst_asr.audio.audio import read_audio
from wfst_asr.util.files import write_atomically

RATE = 16000
# For tuning, and held out.
VOICES = (
    ("flite-awb", "flite-slt", "piper-en_US-john-medium"),
    ("flite-rms", "flite-kal16", "piper-en_US-ljspeech-medium"),
)
_PAUSE_SECONDS, _FLOOR = 0.3, 1e-4


def speak(text: str, voice: str, path: Path) -> None:
    """With a pause on either side, over a faint hiss, as no microphone gives pure zeros."""
    maker, _, name = voice.partition("-")
    with tempfile.TemporaryDirectory() as folder:
        (_flite if maker == "flite" else _piper)(text, name, made := Path(folder) / "speech.wav")
        samples = np.pad(read_audio(made).at_rate(RATE), round(_PAUSE_SECONDS * RATE))
    samples = 0.7 * samples + np.random.default_rng(0).normal(0, _FLOOR, len(samples))
    soundfile.write(data := io.BytesIO(), samples, RATE, format="FLAC")
    write_atomically(path, data.getvalue())


def _flite(text: str, voice: str, path: Path) -> None:
    if not shutil.which("flite"):
        raise InputError("the program flite is missing; install Debian's package of that name")
    subprocess.run(["flite", "-voice", voice, "-t", text, "-o", path], check=True)


def _piper(text: str, voice: str, path: Path) -> None:
    with wave.open(str(path), "wb") as file:
        _piper_voice(voice).synthesize_wav(f"{text}.", file)


@cache
def _piper_voice(name: str) -> Any:
    try:
        from huggingface_hub import hf_hub_download
        from piper import PiperVoice
    except ImportError:
        raise InputError("Piper is missing; pip install piper-tts huggingface_hub") from None
    region, speaker, quality = name.split("-")
    stem = f"en/{region}/{speaker}/{quality}/{name}.onnx"
    model, config = (hf_hub_download("rhasspy/piper-voices", stem + end) for end in ("", ".json"))
    return PiperVoice.load(model, config)
