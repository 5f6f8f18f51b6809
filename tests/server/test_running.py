"""What lets a server be left alone: access, limits, reloading, and its end."""

import json
import os
import re
import shlex
import signal
import socket
import ssl
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from websockets.exceptions import InvalidStatus
from wyoming.asr import Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.event import read_event, write_event

from wfst_asr.cli.serve import serve_command
from wfst_asr.server.limits import Limits

SAID = "please call the doctor at the office"


def status(server, path="", **options):
    try:
        with server.vosk(path, options):
            return 101
    except InvalidStatus as error:
        return error.response.status_code


def test_health_and_metrics(server, speech):
    assert server.http.startswith("http://127.0.0.1:")
    names = "audio_seconds_total", 'utterances_total{outcome="accepted"}'
    before = list(map(server.figure, names))
    with server.vosk(sample_rate=16000) as client:
        client.say(speech)
        server.until(lambda: server.figure('open_connections{protocol="vosk"}') == 1)
        health = json.loads(server.get("/health"))
    assert (health["status"], health["jobs"], health["connections"]) == ("ok", 2, 1)
    gained = [server.figure(name) - old for name, old in zip(names, before, strict=True)]
    assert gained == pytest.approx([len(speech) / 32000, 1])


def test_pages_of_other_origins_are_refused(server):
    for origin in (None, server.http, "https://friend.example", "https://FRIEND.example:443"):
        assert status(server, origin=origin) == 101
    for origin in ("https://other.example", "http://friend.example", "null", "http://127.0.0.1:1"):
        assert status(server, origin=origin) == 403


def test_a_name_that_was_pointed_at_the_loopback_address_is_another_origin(server):
    name = f"other.example:{server.port}"
    request = (
        f"GET / HTTP/1.1\r\nHost: {name}\r\nOrigin: http://{name}\r\nUpgrade: websocket\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", server.port), 120) as link:
        link.sendall(request.encode())
        assert b" 403 " in link.recv(100)


@pytest.mark.needs("openssl")
def test_tls(serve, dialling, tmp_path, speech):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    command = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test"
    command += f" -addext subjectAltName=IP:127.0.0.1 -out {certificate} -keyout {key}"
    subprocess.run(command.split(), check=True, capture_output=True)
    server = serve("--grammar", dialling, "--tls-cert", certificate, "--tls-key", key)
    trusting = {"ssl": ssl.create_default_context(cafile=certificate)}
    with server.vosk("", trusting, sample_rate=16000) as client:
        assert server.url.startswith("wss:") and client.text(speech) == SAID


def test_options_that_cannot_work_are_refused(run, server, dialling):
    for arguments, cure in [
        (["--port", server.port], "another --port"),
        (["--port", 0, "--wyoming-port", server.wyoming_port], "another --wyoming-port"),
        (["--port", 0, "--no-wyoming", "--allow-origin", "example.org"], "https://"),
        (["--port", 0, "--no-wyoming", "--token", " "], "token is empty"),
        (["--tls-cert", dialling], "PEM"),
        (["--tls-key", dialling], "--tls-cert"),
    ]:
        done = run("serve", "--grammar", dialling, *arguments)
        assert done.exit_code == 2 and cure in done.stderr
    assert "--grammar" in run("serve").stderr


def test_the_limit_on_connections(strict):
    strict.until(lambda: json.loads(strict.get("/health"))["connections"] == 0)
    with ExitStack() as stack:
        clients = [stack.enter_context(strict.vosk()) for _ in range(3)]
        assert status(strict) == 503
        with socket.create_connection(("127.0.0.1", strict.wyoming_port), 120) as link:
            assert "limit of 3" in read_event(link.makefile("rb")).data["text"]
        clients[0].link.socket.shutdown(socket.SHUT_RDWR)  # it vanishes
        strict.until(lambda: status(strict) == 101)


def test_the_limit_on_messages(strict):
    with strict.vosk() as client:
        assert client.link.ping().wait(120)
        assert client.ask(bytes(20_000)) == {"partial": ""}
        assert "20,000 bytes" in client.ask(bytes(20_001))["error"]
        assert client.close_code() == 1009


def test_an_utterance_is_cut_at_the_limit_and_silence_is_not(strict, speech):
    with strict.vosk(sample_rate=16000) as client:
        assert client.send(bytes(64_000), 16_000) == [{"partial": ""}] * 4
        cut = next(reply for reply in client.send(speech) if "error" in reply)
        assert cut["reason"] == "too-long" and "text" in cut
        assert "text" in client.ask({"eof": 1})


def test_silent_clients_are_dropped(impatient):
    with (
        impatient.vosk() as client,
        socket.create_connection(("127.0.0.1", impatient.port), 120) as slow,
        socket.create_connection(("127.0.0.1", impatient.wyoming_port), 120) as half,
    ):
        slow.sendall(b"GET / HTTP/1.1\r\nHo")
        half.sendall(b'{"type": "audio-chunk", "payload_length": 9}\nhalf')
        client.link.protocol.send_frame = lambda frame: None  # so it answers no ping
        assert client.reply()["reason"] == "idle"
        assert read_event(half.makefile("rb")).data["code"] == "idle"
        assert slow.recv(1) == b""


def test_a_client_that_never_reads_costs_only_its_own_connection(impatient):
    with socket.create_connection(("127.0.0.1", impatient.wyoming_port), 120) as deaf:
        ping = json.dumps({"type": "ping", "data": {"text": "x" * 19_000}}).encode() + b"\n"
        with pytest.raises(ConnectionError):
            for number in range(20_000):
                deaf.sendall(ping)
                if number == 100:
                    assert status(impatient) == 101


def test_the_limits_on_a_clients_grammar(strict):
    growing = "#ABNF 1.0;\nlanguage en;\nroot $a;\n$a = ((yes | no | go) <0-400>) <0-400>;"
    with strict.vosk() as client:
        assert "5,000 characters" in client.ask({"grammar": "yes\n" * 1251})["error"]
        client.link.send(json.dumps({"grammar": growing}))
        with strict.vosk() as other:
            assert other.ask(bytes(1600)) == {"partial": ""}
        assert "needs over" in client.reply()["error"]
        assert client.ask({"grammar": "yes"})["grammar"] == "ok"
        with strict.vosk() as other:
            assert other.ask({"grammar": "no"})["reason"] == "busy"
    strict.until(lambda: len(strict.children) == 1)


def test_changed_files_a_killed_process_and_a_token(serve, write, speech):
    head = "#JSGF V1.0;\ngrammar main;\nimport <places.*>;\n<who> = <VOID>;\n"
    main = write("main.gram", head + "public <a> = please call <who> {who} <place>;")
    places = "#JSGF V1.0;\ngrammar places;\npublic <place> = at the office {place=%s};"
    write("places.gram", places % "old")
    people = write("people.txt", "banana split")
    server = serve("--grammar", main, "--list", f"who={people}", "--token", "sésame")

    assert [status(server, path) for path in ("", "?token=x", "?token=s%C3%A9same")] == [
        401,
        401,
        101,
    ]
    assert "Wyoming has no authentication" in server.log

    def change(name, text, outcome):
        before = server.figure(figure := f'reloads_total{{outcome="{outcome}"}}')
        write(name, text)
        server.until(lambda: server.figure(figure) > before)

    with server.vosk("?token=s%C3%A9same", sample_rate=16000) as client:
        assert "doctor" not in client.text(speech)
        change("people.txt", "the doctor", "done")
        assert client.say(speech)[0]["meaning"] == {"who": "the doctor", "place": "old"}
        change("places.gram", places % "broken" + "\n<b> = (", "failed")
        assert "places.gram:4" in server.log
        assert client.say(speech)[0]["meaning"]["place"] == "old"
        change("places.gram", places % "new", "done")
        client.ask(speech[:8000])
        server.until(lambda: len(server.children) == 1)
        [worker] = server.children
        os.kill(worker, signal.SIGKILL)
        assert client.ask(speech[8000:16000])["reason"] == "failed"
    server.until(lambda: server.children not in ([], [worker]))
    with server.vosk("?token=s%C3%A9same", sample_rate=16000) as client:
        assert client.say(speech)[0]["meaning"]["place"] == "new"


def test_sigterm_finishes_the_utterances_in_progress(serve, dialling, speech):
    server = serve("--grammar", dialling, "--grace", 100, "--token", "secret")
    bearer = {"additional_headers": {"Authorization": "Bearer secret"}}
    with (
        server.vosk("", bearer, sample_rate=16000) as speaking,
        server.vosk("", bearer) as silent,
        server.vosk("", bearer, sample_rate=16000) as stalled,
        socket.create_connection(("127.0.0.1", server.wyoming_port), 120) as link,
        link.makefile("rwb") as wyoming,
    ):
        write_event(AudioStart(16000, 2, 1).event(), wyoming)
        write_event(AudioChunk(16000, 2, 1, speech[:32000]).event(), wyoming)
        assert read_event(wyoming).type == "transcript-start"
        speaking.ask(speech[:32000])
        assert "partial" in stalled.ask(speech)
        for pid in (workers := server.children) + [server.process.pid]:  # as systemd does
            os.kill(pid, signal.SIGTERM)
        assert silent.reply()["reason"] == "stopping" and silent.close_code() == 1001
        with pytest.raises(ConnectionRefusedError):
            status(server)

        assert speaking.text(speech[32000:]) == SAID
        write_event(AudioChunk(16000, 2, 1, speech[32000:]).event(), wyoming)
        write_event(AudioStop().event(), wyoming)
        events = iter(lambda: read_event(wyoming), None)
        assert next(e for e in events if Transcript.is_type(e.type)).data["text"] == SAID
        server.process.send_signal(signal.SIGINT)  # ends the grace
        assert stalled.reply()["text"] == SAID
    assert server.process.wait(120) == 0
    assert not any(os.path.exists(f"/proc/{pid}") for pid in workers)


def test_the_manuals_commands_limits_and_client(server, capsys, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    manual = Path("docs/server.md").read_text()
    for line in re.findall(r"wfst-asr serve (-[^`\n]*)", manual + Path("README.md").read_text()):
        serve_command.make_context("serve", shlex.split(line, comments=True))
    for name, default in vars(Limits()).items():
        assert re.search(rf"`--{name.replace('_', '-')}`\W+{round(default):,} ", manual)
    assert set(re.findall(r"`(\w+_total)`", manual)) == set(
        re.findall(r"TYPE wfst_asr_(\w+) counter", server.get("/metrics"))
    )
    monkeypatch.setenv("no_proxy", "*")
    exec(re.search(r"```py\n(.*?)```", manual, re.S)[1].replace("2700", str(server.port)), {})
    assert f'"text": "{SAID}"' in capsys.readouterr().out
