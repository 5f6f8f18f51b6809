"""Wyoming, with that package's own client."""

import asyncio
import json
import os
import signal
import socket
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soxr
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.error import Error
from wyoming.event import Event
from wyoming.info import Describe, Info
from wyoming.intent import Entity, Intent, Recognize
from wyoming.ping import Ping
from wyoming.wake import Detect, Detection

from wfst_asr import Recognizer

SAID = "please call the doctor at the office"


def exchange(server, *events):
    """The replies. A last ping shows that there are no more."""

    async def converse():
        async with AsyncTcpClient("127.0.0.1", server.wyoming_port, read_timeout=120) as client:
            for event in (*events, Ping("end")):
                await client.write_event(event if isinstance(event, Event) else event.event())
            replies = []
            while (reply := await client.read_event()) and reply.type != "pong":
                replies.append(reply)
            return replies

    return asyncio.run(converse())


def audio(data, rate=16000, width=2, channels=1, size=2047):
    pieces = (data[at : at + size] for at in range(0, len(data), size))
    chunks = [AudioChunk(rate, width, channels, piece) for piece in pieces]
    return [AudioStart(rate, width, channels), *chunks, AudioStop()]


def transcripts(replies):
    return [Transcript.from_event(r).text for r in replies if Transcript.is_type(r.type)]


def reload(server):
    before = server.figure(figure := 'reloads_total{outcome="done"}')
    server.process.send_signal(signal.SIGHUP)
    server.until(lambda: server.figure(figure) > before or "old grammars stay" in server.log)
    assert "old grammars stay" not in server.log


def intents(server):
    info = Info.from_event(exchange(server, Describe())[0])
    return [model.name for program in info.intent for model in program.models]


def test_describe_has_the_new_names_after_a_reload(serve, write, dialling):
    text = "#JSGF V1.0;\ngrammar %s;\npublic <a> = yes;\n"
    server = serve("--grammar", write("a.gram", text % "old"), "--machine", f"G={dialling}")
    assert intents(server) == ["voice_dialling", "old"]
    write("a.gram", text % "new")
    reload(server)
    assert intents(server) == ["voice_dialling", "new"]


def test_a_whole_graph_is_served_and_outlives_a_reload(serve, dialling, speech, tmp_path):
    graph = Recognizer(dialling, "en-neural").machines("HCLG")["HCLG"]
    graph.write(str(tmp_path / "HCLG.fst"))
    server = serve("--machine", f"HCLG={tmp_path}/HCLG.fst")
    reload(server)
    assert transcripts(exchange(server, *audio(speech))) == [SAID]
    assert intents(server) == []


def test_describe_offers_what_the_server_was_started_for(server, strict, impatient):
    [reply] = exchange(server, Event("unheard-of"), Describe())
    info = Info.from_event(reply)
    [program] = info.asr
    assert program.installed and program.supports_transcript_streaming
    assert [(m.name, m.languages, m.installed) for m in program.models] == [
        ("en-neural", ["en"], True)
    ]
    assert [model.name for model in info.intent[0].models] == ["voice_dialling", "volume"]
    assert [model.phrase for model in info.wake[0].models] == ["the doctor", "smart mirror"]
    assert Info.from_event(exchange(strict, Describe())[0]).wake == []
    only_waking = Info.from_event(exchange(impatient, Describe())[0])
    assert (only_waking.asr, only_waking.intent, len(only_waking.wake)) == ([], [], 1)
    assert "--phrase" in Error.from_event(exchange(strict, Detect())[0]).text


def test_a_transcript_is_streamed_and_then_given_whole(server, speech):
    replies = exchange(server, Transcribe(language="en", context={"turn": 1}), *audio(speech))
    start, *chunks, whole, stop = replies
    assert (start.type, stop.type) == ("transcript-start", "transcript-stop")
    assert {chunk.type for chunk in chunks} == {"transcript-chunk"} and len(chunks) > 1
    assert chunks[-1].data["text"] == SAID
    assert Transcript.from_event(whole) == Transcript(SAID, {"turn": 1}, "en")


@pytest.mark.parametrize(
    ("rate", "width", "channels"), [(22050, 1, 1), (44100, 3, 2), (8000, 4, 6)]
)
def test_any_rate_width_and_channels(server, speech, rate, width, channels):
    samples = soxr.resample(np.frombuffer(speech, "<i2") / 32768, 16000, rate)
    numbers = (0.9 * samples * 2 ** (8 * width - 1)).round().astype(int).repeat(channels).tolist()
    data = b"".join(
        bytes([n + 128]) if width == 1 else n.to_bytes(width, "little", signed=True)
        for n in numbers
    )
    assert transcripts(exchange(server, *audio(data, rate, width, channels))) == [SAID]


def test_what_is_rejected_gives_an_empty_transcript_and_the_next_is_heard(server, speech):
    backwards = np.frombuffer(speech, "<i2")[::-1].tobytes()
    replies = exchange(server, *audio(backwards), *audio(b""), *audio(speech))
    assert transcripts(replies) == ["", "", SAID]


def test_intents_have_typed_values(server):
    asked = Recognize("Volume forty two."), Transcript("call mom", {"id": 7}), Recognize("call")
    typed, as_home_assistant_asks, unknown = exchange(server, *asked)
    assert Intent.from_event(typed) == Intent("set", [Entity("level", 42)])
    entities = [Entity("action", "call"), Entity("name", "mom")]
    assert Intent.from_event(as_home_assistant_asks) == Intent("call", entities, context={"id": 7})
    assert unknown.type == "not-recognized"


def test_a_wake_word_is_reported_once_and_while_the_audio_goes_on(server, speech):
    going_on = audio((speech + bytes(32000)) * 2)[:-1]
    first, second = map(Detection.from_event, exchange(server, Detect(["The_Doctor"]), *going_on))
    assert first.name == second.name == "the doctor"
    assert 1000 < first.timestamp < len(speech) / 32 + 1000 < second.timestamp
    [reply] = exchange(server, Detect(["smart mirror"]), *audio(speech))
    assert reply.type == "not-detected"


@pytest.mark.parametrize(
    ("event", "cure"),
    [
        (AudioStart(16000, 5, 1), "1, 2, 3 or 4"),
        (AudioChunk(16000, 2, 0, b"ab"), "channels"),
        (Event("audio-chunk", {"width": 2, "channels": 1}), "hertz"),
        (Event("recognize"), "give the sentence"),
        (Detect(["alexa"]), "the doctor, smart mirror"),
    ],
)
def test_a_bad_event_is_refused_with_its_cure(server, event, cure):
    [error] = map(Error.from_event, exchange(server, event))
    assert cure in error.text and error.code == "bad-input"


@pytest.mark.parametrize(
    ("sent", "code"),
    [
        (b"POST / HTTP/1.1\r\n\r\n", "bad-input"),
        (b"[1]\n", "bad-input"),
        (b'{"type": "ping", "data": 3}\n', "bad-input"),
        (b'{"type": "ping", "data": {"text": "\\ud800"}}\n', "bad-input"),
        (b'{"type": "audio-chunk", "payload_length": 1e99}\n', "too-large"),
        (b'{"type": "describe", "data_length": 20001}\n', "too-large"),
        (b"x" * 30_000, "too-large"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_bytes_that_are_no_event(strict, sent, code):
    with socket.create_connection(("127.0.0.1", strict.wyoming_port), 120) as link:
        link.sendall(sent)
        header, data = link.makefile("rb").read().split(b"\n")
    assert (json.loads(header)["type"], json.loads(data)["code"]) == ("error", code)


def test_an_utterance_over_the_limit_is_refused(strict, speech):
    error = Error.from_event(exchange(strict, *audio(speech))[-1])
    assert error.code == "too-long" and "1 s" in error.text


HERE = "turn on the lights in here"


@pytest.fixture
def home(serve, write):
    areas = write("areas.txt", "kitchen\nhall")
    return serve(
        "--home-assistant", "en", "--satellite", "s.one=kitchen", "--list", f"area={areas}"
    )


def test_a_sentence_gets_its_satellites_area_or_is_not_recognised(home):
    asked = [Transcript(HERE, {"satellite_id": name}) for name in ("s.one", "s.two")]
    known, unknown = exchange(home, *asked)
    assert Entity("area", "kitchen") in Intent.from_event(known).entities
    assert "Turned on" in known.data["text"]
    assert (unknown.type, unknown.data["text"][:5]) == ("not-recognized", "Sorry")


@pytest.mark.needs
def test_with_home_assistants_own_integration(request, tmp_path):
    if not (python := os.environ.get("WFST_ASR_HASS_PYTHON")):
        pytest.skip("WFST_ASR_HASS_PYTHON names no Python that has Home Assistant")
    turns = ["s.one", HERE, "s.two", HERE, "s.two", "turn on the hall lights", "s.one", "sing"]
    port, client = request.getfixturevalue("home").wyoming_port, Path(__file__).parent
    printed = subprocess.check_output(
        [python, client / "hass_client.py", str(port), tmp_path, *turns]
    )
    answers = list(map(json.loads, printed.splitlines()))
    assert [lights for _, lights in answers] == [["light.kitchen"], [], ["light.hall"], []]
    assert [text.split()[0] for text, _ in answers] == ["Turned", "Sorry,", "Turned", "Sorry,"]
