"""Giving a decoding process a new graph, while its streams go on."""

import io
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from wfst_asr.network.graph import Graph
from wfst_asr.server.worker import Worker

_background = ThreadPoolExecutor(1)  # its thread starts with its first work, after any fork


def packed(graph: Graph, base: Graph) -> bytes:
    """Returns the graph as a message, less the parts of `base`, which every process has."""
    numbers = {id(part): number for number, part in enumerate(_parts(base))}

    class Packer(pickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            return numbers.get(id(part))

    Packer(file := io.BytesIO()).dump(graph)
    return file.getvalue()


def replace_graph(worker: Worker, message: bytes) -> None:
    """Starts to prepare a graph that is `packed`. Streams have it from their next utterance."""
    parts = _parts(worker.base.graph)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, number: Any) -> object:
            return parts[number]

    def work() -> None:
        graph: Graph = Unpacker(io.BytesIO(message)).load()
        graph.tied_states()
        graph.network()
        worker.pipeline = replace(worker.base, graph=graph)

    worker.replacing = _background.submit(work)


def is_replacing(worker: Worker, wait: bool = False) -> bool:
    """Returns whether `replace_graph` is still at work. It raises what went wrong, if anything."""
    if worker.replacing and (wait or worker.replacing.done()):
        done, worker.replacing = worker.replacing, None
        done.result()
    return worker.replacing is not None


def _parts(graph: Graph) -> list[object]:
    stages = [graph.stages] if graph.stages else []
    return [
        graph.cascade,
        graph.free_speech,
        *stages,
        *graph.grammars.values(),
        *graph.lists.values(),
    ]
