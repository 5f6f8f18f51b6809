"""A cursor over a binary file that reports a cut-off file instead of reading past its end."""

import numpy as np

from wfst_asr.errors import InputError


class Cursor:
    def __init__(self, data: bytes, source: str, order: str = "<") -> None:
        self.data, self.source, self.order = data, source, order
        self.at = 0

    def damaged(self, problem: str) -> InputError:
        return InputError(
            f"{self.source}: {problem} (at byte {self.at}); the file is cut off or damaged, "
            "so copy or make it again"
        )

    def array(self, dtype: str | np.dtype, count: int) -> np.ndarray:
        kind = np.dtype(dtype).newbyteorder(self.order)  # type: ignore[arg-type]
        if not 0 <= count * kind.itemsize <= len(self.data) - self.at:
            raise self.damaged("the data ends too soon")
        items = np.frombuffer(self.data, kind, count, self.at)
        self.at += items.nbytes
        return items

    def ints(self, count: int) -> list[int]:
        return self.array("i4", count).tolist()

    def int32(self) -> int:
        return self.ints(1)[0]

    def take(self, count: int) -> bytes:
        return self.array("u1", count).tobytes()

    def until(self, mark: bytes) -> bytes:
        """What comes before `mark`, which is skipped."""
        end = self.data.find(mark, self.at)
        if end < 0:
            raise self.damaged("a header does not end")
        return self.take(end - self.at + len(mark))[: -len(mark)]
