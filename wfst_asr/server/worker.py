"""What a decoding process holds. The functions that it is sent take this as their first argument.

They are in `streams.py`, `sentences.py`, `replacing.py` and `own_grammar.py`.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wfst_asr.grammar.grammar import Grammar
from wfst_asr.pipeline.endpointer import Endpoints
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.search.options import SPOTTING_THRESHOLD
from wfst_asr.server.pcm import Converter, Pcm
from wfst_asr.tasks.spotting import Spotter


@dataclass(frozen=True)
class StreamSettings:
    """How all streams listen.

    Attributes:
        areas: that of each Home Assistant satellite, by its entity id or its device id.
        audio: the format of a Vosk client that states none.
    """

    detector: str = "energy"
    endpoints: Endpoints = Endpoints()  # noqa: RUF009
    wake_phrases: tuple[str, ...] = ()
    wake_threshold: float = SPOTTING_THRESHOLD
    areas: Mapping[str, str] = field(default_factory=dict)
    audio: Pcm = Pcm(8000)  # noqa: RUF009


class Worker:
    """It is made before the processes are forked, so that they share what it loads.

    Attributes:
        base: the pipeline that the server started with, which every process has.
        pipeline: the one that streams use now.
        streams: each open stream's converter of bytes, and the function that feeds it.
        replacing: the work on new grammars, while that goes on.
        own: the grammar of the one client that this process serves, if it is such a process.
    """

    def __init__(self, pipeline: Pipeline, settings: StreamSettings) -> None:
        self.base = self.pipeline = pipeline
        self.settings = settings
        self.spotter = Spotter(pipeline, settings.wake_phrases) if settings.wake_phrases else None
        self.streams: dict[int, tuple[Converter, Callable[[np.ndarray, bool], list[Any]]]] = {}
        self.replacing: Future[None] | None = None
        self.own: Grammar | None = None
