import asyncio
import os
import socket

import numpy as np
import pytest

import wfst_asr
from wfst_asr.errors import InputError
from wfst_asr.search.search import Request
from wfst_asr.server.child import Child, Ended
from wfst_asr.server.grammars import sharing
from wfst_asr.server.pcm import Converter, Pcm
from wfst_asr.tasks.recognition import open_stream, stream_options


class Chores:
    def spin(self):
        while True:
            pass

    def take(self, megabytes):
        return len(bytes(megabytes << 20))

    def refuse(self):
        raise InputError("no")

    def pid(self):
        return os.getpid()


@pytest.mark.parametrize(("call", "late"), [(["spin"], True), (["take", 300], False)])
def test_a_child_ends_at_its_limits_and_holds_no_socket_open(call, late):
    async def work():
        near, far = socket.socketpair()
        child = Child(Chores, seconds=0.1, megabytes=100)
        assert await child.call("take", 10) == 10 << 20
        near.close()
        with far:
            assert far.recv(1, socket.MSG_DONTWAIT) == b""
        with pytest.raises(InputError):
            await child.call("refuse")
        pid = await child.call("pid")
        with pytest.raises(Ended) as end:
            await child.call(*call)
        assert end.value.late == late and not os.path.exists(f"/proc/{pid}")

    asyncio.run(work())


def test_odd_rates_become_usual_ones():
    rates = {Converter(Pcm(rate)).rate for rate in (1000, 8000, 9001, 11024, 16001, 768_000)}
    assert rates == {8000, 16000, 48000}


@pytest.mark.parametrize("megabytes", [100, 0])
def test_streams_share_a_network_until_it_is_too_large(dialling, speech, megabytes):
    recognizer = wfst_asr.Recognizer(dialling, "en-neural", cache_mb=megabytes)
    pipeline = sharing(recognizer.pipeline, recognizer.pipeline.grammars)
    with pipeline.grammars.network() as first, pipeline.grammars.network() as second:
        first.machine.start()
        with pipeline.grammars.network() as third:
            assert (first is second is third) == bool(megabytes)

    samples = np.frombuffer(speech, "<i2")
    signals = [np.pad(samples, (start, 8000 - start)) for start in (0, 3000, 8000)]
    streams = [open_stream(pipeline, 16000, stream_options(pipeline, Request())) for _ in signals]
    for at in range(0, len(signals[0]), 1600):
        for stream, signal in zip(streams, signals, strict=True):
            stream.feed(signal[at : at + 1600])
    for stream, signal in zip(streams, signals, strict=True):
        stream.finish()
        with recognizer.stream() as alone:
            alone.feed(signal)
        assert stream.results == alone.results != []
