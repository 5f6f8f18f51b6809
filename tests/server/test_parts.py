import asyncio
import os
import socket

import pytest

from wfst_asr.errors import InputError
from wfst_asr.server.child import Child, Ended
from wfst_asr.server.pcm import Converter, Pcm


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


@pytest.mark.parametrize(("call", "late"), [([Chores.spin], True), ([Chores.take, 300], False)])
def test_a_child_ends_at_its_limits_and_holds_no_socket_open(call, late):
    async def work():
        near, far = socket.socketpair()
        child = Child(Chores(), seconds=0.1, megabytes=100)
        assert await child.call(Chores.take, 10) == 10 << 20
        near.close()
        with far:
            assert far.recv(1, socket.MSG_DONTWAIT) == b""
        with pytest.raises(InputError):
            await child.call(Chores.refuse)
        pid = await child.call(Chores.pid)
        with pytest.raises(Ended) as end:
            await child.call(*call)
        assert end.value.late == late and not os.path.exists(f"/proc/{pid}")

    asyncio.run(work())


def test_odd_rates_become_usual_ones():
    rates = {Converter(Pcm(rate)).rate for rate in (1000, 8000, 9001, 11024, 16001, 768_000)}
    assert rates == {8000, 16000, 48000}
