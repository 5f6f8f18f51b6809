"""Vosk's protocol, with the `websockets` package that Vosk's own clients use."""

import io
import json
import os
import time
import wave
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
import soundfile
import soxr
from websockets.exceptions import ConnectionClosed

SAID = "please call the doctor at the office"
MEANT = {"action": "call", "name": "the doctor", "place": "work"}
SILENCE = bytes(48000)


def at_rate(speech, rate):
    return soxr.resample(np.frombuffer(speech, "<i2"), 16000, rate).tobytes()


def test_bytes_cut_anywhere_give_what_listen_gives(server, speech, run, dialling):
    audio = speech + SILENCE + speech
    arguments = ["--grammar", dialling, "--model", "en-neural", "--format", "json", "-"]
    listened = list(map(json.loads, run("listen", *arguments, input=audio).stdout.splitlines()))
    cuts = [0, 0, 1, *sorted(np.random.default_rng(0).integers(2, len(audio), 60)), len(audio)]
    with server.vosk("/any/path", sample_rate=16000.0) as client:
        replies = [client.ask(audio[start:end]) for start, end in pairwise(cuts)]
        replies.append(client.ask('{"eof" : 1}'))
        assert client.close_code() == 1000
    assert all(("partial" in reply) != ("text" in reply) for reply in replies)
    assert any(reply.get("partial", "").startswith("please call") for reply in replies)
    finals = [reply for reply in replies if reply.get("text")]
    assert [(f["text"], f["meaning"], f["intent"]) for f in finals] == [(SAID, MEANT, None)] * 2
    for final, expected in zip(finals, listened, strict=True):
        assert [list(word) for word in final["result"]] == [["word", "start", "end", "conf"]] * 7
        assert [list(w.values()) for w in final["result"]] == [
            list(w.values()) for w in expected["words"]
        ]


def test_the_rate_is_8000_unless_it_is_set(server, speech):
    with server.vosk() as client:
        assert client.text(at_rate(speech, 8000)) == SAID
        client.link.send('{"config": {"sample_rate": "17001"}}')
        assert client.text(at_rate(speech, 17001)) == SAID


def test_reset_ends_an_utterance_and_the_times_go_on(server, speech):
    with server.vosk(sample_rate=16000) as client:
        assert client.ask('{"reset" : 1}') == {"text": ""}
        [first], [second] = client.say(speech), client.say(speech)
        later = first["result"][0]["start"] + len(speech) / 32000
        assert second["result"][0]["start"] == pytest.approx(later, abs=1e-3)
        assert client.ask({"eof": 1}) == {"text": ""}


def test_one_message_may_hold_a_wav_file_with_two_utterances(server, speech):
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((1, 2, 16000, 0, "NONE", ""))
        writer.writeframes((speech + SILENCE) * 2)
    with server.vosk(sample_rate=16000, words=False) as client:
        reply = client.ask(file.getvalue())
        assert reply["text"] == f"{SAID} {SAID}" and "result" not in reply
    with server.vosk() as client:
        assert "8000 Hz" in client.ask(file.getvalue())["error"]


def test_alternatives(server, speech):
    phrases = [SAID, "please call the doctor at the offices", "please call a doctor at the office"]
    with server.vosk(sample_rate=16000, max_alternatives=2, phrase_list=phrases) as client:
        replies = [*client.send(speech), client.ask('{"reset" : 1}')]
        found = next(reply for reply in replies if "partial" not in reply)["alternatives"]
        assert len({other["text"] for other in found}) == len(found) == 2
        assert found[0]["confidence"] >= found[1]["confidence"]
        assert found[0]["text"] == " ".join(word["word"] for word in found[0]["result"]) == SAID
        assert client.ask('{"eof" : 1}') == {"alternatives": [{"text": "", "confidence": 0.0}]}


def test_a_phrase_list_takes_its_words_in_any_order_and_unk_for_other_speech(server, speech):
    with server.vosk(sample_rate=16000, phrase_list=["office doctor the at call please"]) as client:
        assert client.text(speech) == SAID
    with server.vosk(sample_rate=16000, phrase_list=["yes", "banana", "[unk]"]) as client:
        assert set(client.text(speech).split()) == {"[unk]"}


def test_phrases_stay_with_their_client(server, speech):
    long = ["please call the doctor", "at the office", *["good morning to you"] * 150]
    with (
        server.vosk(sample_rate=16000, phrase_list=long) as first,
        server.vosk(sample_rate=16000, phrase_list=["police", "[unk]"]) as second,
        server.vosk(sample_rate=16000) as third,
    ):
        for client in (first, second, third):
            client.ask(speech[:32000])
        [ours], [theirs] = first.say(speech[32000:]), third.say(speech[32000:])
        assert (ours["text"], ours["meaning"], theirs["meaning"]) == (SAID, {}, MEANT)
        assert set(second.text(speech[32000:]).split()) <= {"police", "[unk]"}
        assert len(server.children) == 3  # the long list has a process of its own
        second.link.send('{"config": {"phrase_list": []}}')
        assert second.say(speech)[0]["meaning"] == MEANT
    server.until(lambda: len(server.children) == 2)


def test_a_rejected_utterance_has_no_text(server, speech):
    with server.vosk(sample_rate=16000, details=True) as client:
        assert client.ask({"grammar": "banana split\n"}) == {"grammar": "ok", "problems": []}
        replies = [*client.send(speech), client.ask({"eof": 1})]
    assert {reply["text"] for reply in replies if "text" in reply} == {""}
    assert {reply["details"]["rejected"] for reply in replies if "details" in reply} == {True}


def test_a_model_path_is_never_opened(server, speech, tmp_path):
    os.mkfifo(pipe := tmp_path / "model")  # opening it would wait for ever
    with server.vosk(sample_rate=16000, model=str(pipe)) as client:
        assert client.text(speech) == SAID


@pytest.mark.parametrize(
    ("message", "cure"),
    [
        ("hello", "send audio as binary"),
        ("[" * 100_000, "send audio as binary"),
        ('{"config": 3}', "send audio as binary"),
        ('{"config": {"sample_rate": 5}}', "give it in hertz"),
        ('{"config": {"sample_rate": NaN}}', "must be a number"),
        ('{"config": {"max_alternatives": []}}', "must be a number"),
        ('{"config": {"phrase_list": "yes"}}', "list of strings"),
        ('{"config": {"phrase_list": [" "]}}', "has no words"),
    ],
    ids=lambda text: text[:36],
)
def test_a_bad_message_is_refused_with_its_cure(server, message, cure):
    with server.vosk() as client:
        client.link.send(message)
        with suppress(ConnectionClosed):
            client.link.send(bytes(1600))
        reply = client.reply()
        assert cure in reply["error"] and reply["reason"] == "bad-input"
        assert client.close_code() == 1008


def test_a_grammars_errors_come_by_line_and_leave_the_old_one_in_use(server, speech):
    good = f"#JSGF V1.0;\ngrammar g;\npublic <a> = ({SAID}) {{all}};\n"
    with server.vosk(sample_rate=16000) as client:
        assert client.ask({"grammar": good})["grammar"] == "ok"
        [problem] = client.ask({"grammar": good + "\npublic <b> = <nowhere>;"})["problems"]
        assert problem["line"] == 5 and "nowhere" in problem["text"]
        assert client.say(speech)[0]["meaning"] == {"all": SAID}
        client.ask({"grammar": None})
        assert client.say(speech)[0]["meaning"] == MEANT


def test_a_clients_grammar_cannot_name_files(server, write):
    abnf = write("secret.abnf", "#ABNF 1.0;\nlanguage en;\nroot $a;\npublic $a = hidden;\n")
    texts = [
        "#JSGF V1.0;\ngrammar g;\nimport <grammars.digits.*>;\npublic <a> = <digit>;",
        "#JSGF V1.0;\ngrammar g;\npublic <a> = <grammars.digits.digit>;",
        f"#ABNF 1.0;\nlanguage en;\nroot $a;\n$a = $<{abnf.as_uri()}>;",
        f'<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="a">'
        f'<rule id="a"><ruleref uri="{abnf}"/></rule></grammar>',
    ]
    with server.vosk(sample_rate=16000) as client:
        for text in texts:
            there = client.ask({"grammar": text})
            absent = client.ask(
                {"grammar": text.replace("digits", "absent").replace("secret", "absent")}
            )
            assert "file" in there["error"]
            assert (
                there["error"].replace("digits", "absent").replace("secret", "absent")
                == absent["error"]
            )


def test_a_connection_boosts_its_own_terms(serve, speech, write):
    server = serve("--lm", write("lm.txt", SAID.replace("doctor", "daughter")), "--written")
    with (
        server.vosk(sample_rate=16000, boost=["doctor"]) as own,
        server.vosk(sample_rate=16000) as other,
    ):
        assert own.text(speech) == SAID.capitalize() + "."
        assert "daughter" in other.text(speech)


def test_telephone_clients(serve, speech, dialling):
    server = serve("--grammar", dialling, "--raw-rate", 16000, "--max-idle", 1)
    with server.vosk(options={"subprotocols": ["ws"]}) as client:
        assert client.link.subprotocol == "ws"
        time.sleep(2.5)  # its library answers the pings
        assert client.text(speech) == SAID
        assert client.ask("nonsense")["text"] == ""
    file = io.BytesIO()
    soundfile.write(file, np.frombuffer(speech, "<i2"), 16000, "ULAW", format="RAW")
    with server.vosk(raw_encoding="mulaw") as client:
        assert client.text(file.getvalue()) == SAID


def test_the_words_of_a_phrase_list_may_come_in_any_order(server, speech):
    with server.vosk(
        sample_rate=16000, phrase_list=["office at doctor", "the call please"]
    ) as client:
        assert client.text(speech) == SAID
