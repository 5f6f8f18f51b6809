"""PocketSphinx, set up as its users would for speed."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pocketsphinx
import soundfile

PEER = "PocketSphinx"


def speeds(seconds: Mapping[str, float], audio: float) -> dict[str, tuple[str, str]]:
    """Each system's CPU seconds for a second of audio, and how many times less than the peer's."""
    return {
        name: (f"{own / audio:.4f}", f"{seconds[PEER] / own:.1f}x") for name, own in seconds.items()
    }


def text_of(recognizer: Any, path: Path) -> str:
    """Ours, as `Peer.recognize`."""
    return recognizer.recognize(path).text


class Peer:
    def __init__(
        self,
        grammar: str | None = None,
        beam: float = 1e-48,
        keywords: Path | None = None,
        **passes: bool,
    ) -> None:
        """Without a grammar or keywords it takes dictation. The beam is its default."""
        options = {
            "loglevel": "FATAL",
            "beam": beam,
            "pbeam": beam,
            "wbeam": 7e-29 * (beam / 1e-48) ** 0.6,
        }
        if grammar is None:
            spotting = {"lm": None, "kws": str(keywords)} if keywords else {}
            self._decoder = pocketsphinx.Decoder(**options, **spotting, **passes)
            return
        self._decoder = pocketsphinx.Decoder(lm=None, bestpath=False, **options)
        self._decoder.add_jsgf_string("grammar", re.sub(r"\{.*?\}", "", grammar))
        self._decoder.activate_search("grammar")

    def recognize(self, path: Path) -> str:
        samples, _ = soundfile.read(path, dtype="int16")
        self._decoder.start_utt()
        self._decoder.process_raw(samples.tobytes(), full_utt=True)
        return self._finish()

    def stream(self, samples: np.ndarray, piece: int) -> str:
        data = (samples * 32768).astype(np.int16)
        self._decoder.start_utt()
        for at in range(0, len(data), piece):
            self._decoder.process_raw(data[at : at + piece].tobytes())
        return self._finish()

    def _finish(self) -> str:
        self._decoder.end_utt()
        found = self._decoder.hyp()
        return found.hypstr if found else ""
