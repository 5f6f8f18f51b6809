"""python -m recipes.bench.serving --out DIR: `serve` under load, on the loopback address."""

import asyncio
import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from websockets.asyncio.client import ClientConnection, connect

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import Report, corpora_folder, recipe
from wfst_asr.audio.audio import read_audio
from wfst_asr.util.default_data import NEURAL

_RATE, _PIECE, _PIECE_SECONDS = 16000, 3200, 0.1
_CONFIG, _EOF = json.dumps({"config": {"sample_rate": _RATE}}), '{"eof" : 1}'
_AT_ONCE = 10  # of the short connections


class Server(NamedTuple):
    url: str
    pid: int

    def processes(self) -> list[Path]:
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        return [Path(f"/proc/{pid}") for pid in (self.pid, *children)]

    def megabytes(self) -> float:
        """Of all its processes, with each page that they share counted once."""
        texts = [(process / "smaps_rollup").read_text() for process in self.processes()]
        return sum(int(kb) for text in texts for kb in re.findall(r"Pss_Anon: +(\d+)", text)) / 1e3

    def cpu_seconds(self) -> list[float]:
        return [int((p / "schedstat").read_text().split()[0]) / 1e9 for p in self.processes()]


@contextmanager
def _server(grammar: Path, model: str, jobs: int, streams: int) -> Iterator[Server]:
    command = [sys.executable, "-m", "wfst_asr", "serve", "--grammar", grammar, "--model", model]
    command += ["--jobs", jobs, "--max-connections", 2 * streams + 256, "--port", 0, "--no-wyoming"]
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True) as process:
        try:
            said = ""
            for line in process.stderr or ():
                said += line
                if ready := re.search(r"Try it at http(\S+)", line):
                    yield Server("ws" + ready[1], process.pid)
                    return
            raise wfst_asr.InputError(f"the server did not start:\n{said}")
        finally:
            process.terminate()
            process.communicate()


def _orders(folder: Path, count: int) -> list[bytes]:
    items = corpora.coffee(folder)
    samples = [read_audio(items[n % len(items)].path).at_rate(_RATE) for n in range(count)]
    return [(s * 32768).round().clip(-32768, 32767).astype("<i2").tobytes() for s in samples]


def _as_listen(recognizer: wfst_asr.Recognizer, audio: bytes) -> list[Any]:
    with recognizer.stream(_RATE, partials=False) as stream:
        stream.feed(audio)
    return [
        (r.text, r.meaning, [(w.start, w.end, w.confidence) for w in r.words])
        for r in stream.results
        if not r.rejected
    ]


def _connect(server: Server) -> connect:
    return connect(server.url, proxy=None, compression=None, ping_interval=None, open_timeout=60)


async def _order(server: Server, audio: bytes) -> tuple[list[Any], list[float]]:
    """The results, and how long after its last audio each came.

    Pieces go out by the clock, whether or not the server keeps up, and delays count from when
    they were due.
    """
    pieces = [audio[at : at + _PIECE] for at in range(0, len(audio), _PIECE)]
    async with _connect(server) as link:
        await link.send(_CONFIG)
        due = time.monotonic() + _PIECE_SECONDS * np.append(np.arange(len(pieces)), len(pieces) - 1)

        async def send() -> None:
            for moment, message in zip(due, [*pieces, _EOF], strict=True):
                await asyncio.sleep(moment - time.monotonic())
                await link.send(message)  # type: ignore[arg-type]

        sending, results, delays = asyncio.create_task(send()), [], list[float]()
        for moment in due:
            reply = json.loads(await asyncio.wait_for(link.recv(), 120))
            if reply.get("text"):
                words = [(w["start"], w["end"], w["conf"]) for w in reply["result"]]
                results.append((reply["text"], reply["meaning"], words))
            if reply.get("text") or (moment == due[-1] and "text" in reply and not delays):
                delays.append(time.monotonic() - moment)
        await sending
    return results, delays


async def _real_time(
    server: Server, orders: Sequence[bytes], streams: int
) -> tuple[list[Any], float]:
    """Each stream gives its orders in turn. Returns their outcomes, and the peak of the memory."""
    outcomes: list[Any] = [None] * len(orders)

    async def stream(number: int) -> None:
        await asyncio.sleep(np.random.default_rng(number).uniform(0, 3))
        for at in range(number, len(orders), streams):
            outcomes[at] = await _order(server, orders[at])

    running, peak = asyncio.gather(*map(stream, range(streams))), 0.0
    while not running.done():
        peak = max(peak, await asyncio.to_thread(server.megabytes))
        await asyncio.wait([running], timeout=1)
    await running
    return outcomes, peak


def serving(
    folder: Path,
    report: Report,
    streams: int = 200,
    jobs: int = 2,
    model: str = NEURAL,
    rounds: int = 3,
) -> None:
    grammar, orders = folder / "coffee" / "coffee.gram", _orders(folder, streams * rounds)
    with _server(grammar, model, jobs, streams) as server:
        idle, before = server.megabytes(), server.cpu_seconds()
        outcomes, peak = asyncio.run(_real_time(server, orders, streams))
        loop, *workers = np.subtract(server.cpu_seconds(), before) / (
            sum(map(len, orders)) / 2 / _RATE
        )
    recognizer = wfst_asr.Recognizer(grammar, model)
    same = sum(
        found == _as_listen(recognizer, a) for (found, _), a in zip(outcomes, orders, strict=True)
    )
    delays = 1000 * np.array([delay for _, own in outcomes for delay in own])
    rows = [
        ["orders with the results of `listen`", f"{same} of {len(orders)}"],
        ["final results within 150 ms of their last audio", f"{np.mean(delays <= 150):.1%}"],
        [
            "median, 95th percentile, most (ms)",
            ", ".join(f"{d:.0f}" for d in np.percentile(delays, [50, 95, 100])),
        ],
        [
            "MB for each stream, over the idle server's",
            f"{(peak - idle) / streams:.2f} over {idle:.0f}",
        ],
        ["CPU s per audio s: decoding, event loop", f"{sum(workers):.4f}, {loop:.4f}"],
    ]
    report.table(f"{streams} real-time streams, {model}, --jobs {jobs}", ["measure", "value"], rows)


async def _visit(link: ClientConnection, audio: bytes, breaks_off: bool) -> None:
    await link.send(_CONFIG)
    await link.send(audio)
    await link.recv()
    if breaks_off:  # in the middle of an utterance, and of the server's work on it
        await link.send(audio)
        link.transport.abort()
    else:
        await link.send(_EOF)
        await link.recv()


async def _visits(server: Server, clips: Sequence[bytes], numbers: Iterator[int]) -> None:
    async def visitor() -> None:
        for number in numbers:
            async with asyncio.timeout(120), _connect(server) as link:
                clip = clips[number % len(clips)]
                await _visit(link, clip if number % 5 == 4 else clip[:_PIECE], number % 10 == 9)

    await asyncio.gather(*(visitor() for _ in range(_AT_ONCE)))
    await asyncio.sleep(0.5)


def connections(
    folder: Path, report: Report, count: int = 10_000, jobs: int = 2, model: str = NEURAL
) -> None:
    """A fifth send the half second in which an order begins, and the others 0.1 s before it."""
    clips = []
    for order in _orders(folder, 31):
        loudness = abs(np.frombuffer(order, "<i2").astype(int))
        start = 2 * max(int(np.argmax(loudness > loudness.max() / 3)) - _RATE // 4, 0)
        clips.append(order[start : start + _RATE])
    rows, marks = [], np.linspace(0, count, 6).astype(int).tolist()
    with _server(folder / "coffee" / "coffee.gram", model, jobs, 0) as server:
        for first, end in zip([0, *marks], marks, strict=False):
            asyncio.run(_visits(server, clips, iter(range(first, end))))
            files = sum(len(list((process / "fd").iterdir())) for process in server.processes())
            rows.append([f"{end:,}", f"{server.megabytes():.1f}", files])
    report.table("Connections, a tenth of them broken off", ["so far", "MB", "open files"], rows)


@recipe
@click.option("--streams", default=200, show_default=True, help="At a time, in real time.")
@click.option("--rounds", default=3, show_default=True, help="The orders that each gives.")
@click.option("--connections", "count", default=10_000, show_default=True, help="Short ones.")
@click.option("--jobs", default=2, show_default=True)
@click.option("--model", default=NEURAL, show_default=True)
def main(
    corpus: Path | None, out: Path, streams: int, rounds: int, count: int, jobs: int, model: str
) -> None:
    """Measure the server's delay and memory. A number of 0 leaves that part out."""
    folder, report = corpora_folder(corpus, "coffee"), Report(out)
    if streams and rounds:
        serving(folder, report, streams, jobs, model, rounds)
    if count:
        connections(folder, report, count, jobs, model)


if __name__ == "__main__":
    main()
