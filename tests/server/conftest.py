import json
import re
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
import soundfile
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

ROOT = Path(__file__).parents[2]
WAIT = 120  # seconds, after which a busy machine is no excuse


class Server:
    """`wfst-asr serve` in a process of its own, on free ports of the loopback address."""

    def __init__(self, process, log):
        self.process, self._log = process, log
        self.until(lambda: "Try it at" in self.log or process.poll() is not None)
        assert process.poll() is None, self.log
        self.http = re.search(r"Try it at (\S+)/", self.log)[1]
        self.url, self.port = self.http.replace("http", "ws"), int(self.http.rpartition(":")[2])
        wyoming = re.search(r"tcp://\S+:(\d+)", self.log)
        self.wyoming_port = wyoming and int(wyoming[1])

    @property
    def log(self):
        return self._log.read_text()

    @property
    def children(self):
        pid = self.process.pid
        return list(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))

    @staticmethod
    def until(condition):
        end = time.monotonic() + WAIT
        while not condition():
            assert time.monotonic() < end
            time.sleep(0.05)

    def get(self, path):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self.http + path, timeout=WAIT) as response:
            return response.read().decode()

    def figure(self, name):
        found = re.search(rf"^wfst_asr_{re.escape(name)} (\S+)", self.get("/metrics"), re.M)
        return float(found[1]) if found else 0.0

    @contextmanager
    def vosk(self, path="", options=None, **config):
        options = {"proxy": None, "open_timeout": WAIT, "ping_interval": None, **(options or {})}
        with connect(self.url + path, **options) as link:
            if config:
                link.send(json.dumps({"config": config}))
            yield Vosk(link)


class Vosk:
    def __init__(self, link):
        self.link = link

    def reply(self):
        return json.loads(self.link.recv(WAIT))

    def ask(self, message):
        self.link.send(json.dumps(message) if isinstance(message, dict) else message)
        return self.reply()

    def send(self, audio, size=8000):
        return [self.ask(audio[at : at + size]) for at in range(0, len(audio), size)]

    def say(self, audio, size=8000):
        """The final replies that have words."""
        replies = [*self.send(audio, size), self.ask('{"reset" : 1}')]
        return [reply for reply in replies if reply.get("text")]

    def text(self, audio):
        return " ".join(reply["text"] for reply in self.say(audio))

    def close_code(self):
        """Nothing more may come."""
        with pytest.raises(ConnectionClosed) as closed:
            self.link.recv(WAIT)
        return closed.value.rcvd.code


@contextmanager
def started(folder, *arguments):
    log = folder / f"log-{time.monotonic_ns()}"
    command = [sys.executable, "-m", "wfst_asr", "serve", "--port", 0, "--wyoming-port", 0]
    with log.open("w") as file:
        process = subprocess.Popen(list(map(str, [*command, *arguments])), stderr=file, cwd=ROOT)
    try:
        yield Server(process, log)
    finally:
        process.kill()
        process.wait()
    assert "Traceback" not in log.read_text(), log.read_text()


@pytest.fixture
def serve(tmp_path):
    with ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(started(tmp_path, *arguments))


@pytest.fixture(scope="session")
def server(tmp_path_factory, dialling):
    """With the default limits, voice dialling, a grammar of typed values, and two wake words."""
    folder = tmp_path_factory.mktemp("server")
    (folder / "volume.gram").write_text(
        "#JSGF V1.0;\ngrammar volume;\npublic <set> = volume <builtin.number> {level};\n"
    )
    with started(
        folder, "--grammar", dialling, "--grammar", folder / "volume.gram", "--jobs", 2,
        "--phrase", "the doctor", "--phrase", "smart mirror", "--wake-threshold", 0,
        "--allow-origin", "https://friend.example",
    ) as running:  # fmt: skip
        yield running


@pytest.fixture(scope="session")
def strict(tmp_path_factory, dialling):
    """With small limits."""
    with started(
        tmp_path_factory.mktemp("strict"), "--grammar", dialling, "--max-connections", 3,
        "--max-message", 20_000, "--max-utterance", 1, "--max-grammars", 1,
        "--max-grammar-size", 5000, "--max-grammar-seconds", 0.7, "--max-grammar-mb", 400,
    ) as running:  # fmt: skip
        yield running


@pytest.fixture(scope="session")
def impatient(tmp_path_factory):
    """Drops clients after three seconds. It has a wake word, and no grammar."""
    folder = tmp_path_factory.mktemp("impatient")
    with started(folder, "--phrase", "computer", "--max-idle", 3) as running:
        yield running


@pytest.fixture(scope="session")
def speech(demo):
    """The demo as 16-bit bytes at 16 kHz."""
    samples, rate = soundfile.read(demo, dtype="int16")
    assert rate == 16000
    return samples.tobytes()
