"""Audio of any length whose parts can be read in any order."""

import os
import tempfile
from contextlib import suppress

import numpy as np

from wfst_asr.audio.files import Blocks
from wfst_asr.util.files import temporary_space

_BLOCK_FRAMES = 1 << 18


class Spool:
    """Keeps the samples in a temporary file."""

    def __init__(self, blocks: Blocks) -> None:
        self._frames = 0
        with temporary_space():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115  (it is closed with this object)
            for rate, block in blocks:
                self.rate, self.channels = rate, block.shape[1]
                self._frames += len(block)
                self._file.write(block.astype(np.float32).tobytes())
            self._file.flush()
        self.seconds = self._frames / self.rate

    def __del__(self) -> None:
        with suppress(AttributeError, OSError):  # on a full disk it was not made, or not flushed
            self._file.close()

    def blocks(self, start: float, end: float) -> Blocks:
        """Between two times. There is at least one."""
        first, last = (round(min(time, self.seconds) * self.rate) for time in (start, end))
        width = 4 * self.channels
        for at in range(first, max(last, first + 1), _BLOCK_FRAMES):
            data = os.pread(self._file.fileno(), min(_BLOCK_FRAMES, last - at) * width, at * width)
            yield self.rate, np.frombuffer(bytearray(data), np.float32).reshape(-1, self.channels)
