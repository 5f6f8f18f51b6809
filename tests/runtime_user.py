"""A program on a small machine. `compile` runs in a full install, and `decode` in the runtime.

Both run in a folder that has demo.flac. `decode hidden` acts as if the other packages were absent.
"""

import json
import re
import socket
import subprocess
import sys

SAID = "please call the doctor at the office"
GRAMMAR = """#JSGF V1.0; <names> = <VOID>;
public <call> = please call <names> {who} at <builtin.dictation> {where};
public <dial> = dial <builtin.digits> {number};"""
ABSENT = (
    "torch",
    "pynini",
    "pywrapfst",
    "av",
    "quickjs",
    "defusedxml",
    "kaldiio",
    "huggingface_hub",
)


def compile_grammars():
    from wfst_asr import load_grammar

    load_grammar(GRAMMAR).save("call.fst")
    load_grammar("builtin:digits").save("digits.fst")
    with open("lm.txt", "w") as file:
        file.write(f"{SAID}\nthe office\nhome\n")


def refused(package, call, *arguments, **options):
    from wfst_asr import InputError

    try:
        call(*arguments, **options)
    except InputError as error:
        assert f"pip install {package}" in str(error), error
    else:
        raise AssertionError(f"{call} worked without {package}")


def decode():
    import soundfile

    import wfst_asr
    from wfst_asr import Recognizer

    samples, _ = soundfile.read("demo.flac", dtype="float32")
    recognizer = Recognizer("call.fst", "en-neural", dictation="lm.txt")
    recognizer.set_list("names", ["the doctor", "zorblat"])
    assert recognizer.recognize("demo.flac").meaning == {"who": "the doctor", "where": "the office"}
    assert "zorblat" in recognizer.guessed
    assert recognizer.grammars["grammar"].parse("dial one oh two").meaning == {"number": "102"}
    assert recognizer.recognize("demo.flac", grammar="digits.fst").rejected
    assert recognizer.recognize("demo.flac", grammar=[SAID, "stop"]).text == SAID
    options = {"wake": ["please call"], "wake_threshold": 0.3}
    stream = recognizer.stream(grammar=["the doctor at the office"], **options)
    events = [e.kind for e in stream.feed(samples) + stream.finish() if e.kind in ("wake", "final")]
    assert events == ["wake", "final"], events
    dictation = Recognizer(model="en-neural", lm="en-us", boost=["Grafana"], written=True)
    assert dictation.recognize("demo.flac").text == SAID.capitalize() + "."
    assert len(recognizer.align("demo.flac", SAID).words) == 7

    refused("pynini", wfst_asr.load_grammar, GRAMMAR)
    refused("pynini", recognizer.recognize, "demo.flac", lattice=True)
    refused("pynini", recognizer.machines)
    refused("torch", lambda: Recognizer([SAID]).recognize("demo.flac"))
    refused("torch", recognizer.adapt, ["demo.flac"], [SAID])
    for name in wfst_asr.__all__:
        try:
            getattr(wfst_asr, name)
        except wfst_asr.InputError as error:
            assert "pip install" in str(error)


def serve():
    command = [sys.executable, "-m", "wfst_asr"]
    assert b"decode" in subprocess.check_output([*command, "--help"])
    with open("said.txt", "w") as file:
        file.write(f"demo {SAID}\n")
    subprocess.run([*command, "score", "said.txt", "said.txt"], check=True)
    twice = [*command, "decode", "--grammar", "digits.fst", "demo.flac", "./demo.flac"]
    assert subprocess.run(twice, capture_output=True, text=True).stderr.count("en-neural, or") == 1
    command += ["serve", "--grammar", "digits.fst", "--phrase", "computer"]
    command += ["--port", "0", "--wyoming-port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            port = next(
                m[1] for line in server.stderr if (m := re.search(r"tcp://\S+:(\d+)", line))
            )
            with socket.create_connection(("127.0.0.1", int(port)), 60) as link:
                link.sendall(b'{"type": "recognize", "data": {"text": "one two"}}\n')
                assert json.loads(link.makefile().readline())["type"] == "intent"
        finally:
            server.terminate()


if __name__ == "__main__":
    if sys.argv[1] == "compile":
        compile_grammars()
    elif sys.argv[2:] == ["hidden"]:
        sys.modules.update(dict.fromkeys(ABSENT))
        decode()
    else:
        decode()
        serve()
