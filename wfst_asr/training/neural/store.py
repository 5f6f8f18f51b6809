"""Log powers and alignments on disk, in shards that are mapped and not read."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wfst_asr.util.files import write_atomically


class Ragged(Sequence[np.ndarray]):
    """Arrays of any lengths, one after another in a file, with their offsets in a second."""

    def __init__(self, path: Path) -> None:
        self.joined = np.asarray(np.load(path.with_suffix(".npy"), mmap_mode="r"))
        self._offsets = np.load(path.with_suffix(".offsets.npy"))

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __getitem__(self, number: int) -> np.ndarray:  # type: ignore[override]
        return self.joined[self._offsets[number] : self._offsets[number + 1]]

    @staticmethod
    def exists(path: Path) -> bool:
        return path.with_suffix(".npy").exists()

    @staticmethod
    def write(path: Path, arrays: Sequence[np.ndarray]) -> None:
        offsets = np.cumsum([0, *map(len, arrays)])
        joined = np.concatenate(arrays) if arrays else np.zeros(0)
        for suffix, array in ((".offsets.npy", offsets), (".npy", joined)):
            np.save(data := io.BytesIO(), array)
            write_atomically(path.with_suffix(suffix), data.getvalue())


def lessons_beside(alignments: Path) -> Path:
    return alignments.with_name(f"lessons-{alignments.name}")


class FeatureShard:
    """An utterance that could not be aligned has no segments. Only a teacher gives `lessons`."""

    def __init__(self, features: Path, alignments: Path) -> None:
        self._logs, self._segments = Ragged(features), Ragged(alignments)
        self.all_logs, taught = self._logs.joined, lessons_beside(alignments)
        self.lessons = Ragged(taught) if Ragged.exists(taught) else None

    def __len__(self) -> int:
        return len(self._logs)

    def logs(self, utterance: int) -> np.ndarray:
        return self._logs[utterance]

    def segments(self, utterance: int) -> np.ndarray:
        return self._segments[utterance]
