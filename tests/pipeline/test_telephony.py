"""G.711, keypad tones, timers and barge-in."""

import io

import numpy as np
import pytest
import soundfile

from recipes.common import corpora as data
from wfst_asr import InputError, Recognizer, load_grammar
from wfst_asr.audio.audio import read_audio
from wfst_asr.audio.raw import expanded
from wfst_asr.frontend.tones import KEYS, TONES_HZ, ToneDetector

SAID = "please call the doctor at the office"
PIN = """#ABNF 1.0;
    mode dtmf; root $pin; $key = 1 | 2 | 3 | 4;
    public $pin = $key<2> "#" | "*" 9;"""


def pause(seconds, rate=8000):
    return np.random.default_rng(0).normal(0, 3e-4, round(seconds * rate)).astype("f4")


def tones(keys, on=0.08, off=0.08, shift=(0, 0), twist=0, level=0.2, rate=8000):
    t, parts = np.arange(round(on * rate)) / rate, [pause(0.313, rate)]
    for key in keys:
        low, high = divmod(KEYS.index(key), 4)
        hz = np.multiply((TONES_HZ[low], TONES_HZ[4 + high]), np.add(1, shift))
        waves = np.sin(2 * np.pi * hz[:, None] * t)
        parts += [level * (waves[0] + waves[1] * 10 ** (-twist / 20)), pause(off, rate)]
    return np.concatenate([*parts, pause(0.3, rate)]).astype("f4")


def found(samples, rate=8000):
    detector = ToneDetector(rate)
    return "".join(k.name for part in np.array_split(samples, 37) for k in detector.feed(part))


def heard(stream, *parts):
    return [event for part in parts for event in stream.feed(part)] + stream.finish()


@pytest.fixture(scope="module")
def menu(neural, dialling):
    return Recognizer(dialling, neural)


@pytest.mark.parametrize(("encoding", "subtype"), [("mulaw", "ULAW"), ("alaw", "ALAW")])
def test_g711(encoding, subtype, menu, demo, write, run, dialling):
    options = {"samplerate": 8000, "subtype": subtype, "format": "RAW"}
    levels, _ = soundfile.read(io.BytesIO(bytes(range(256))), channels=1, **options)
    assert np.array_equal(expanded(bytes(range(256)), encoding), levels)
    soundfile.write(file := io.BytesIO(), np.pad(read_audio(demo).at_rate(8000), 999), **options)
    coded = file.getvalue()
    assert menu.recognize(coded, raw_encoding=encoding).text == SAID
    assert menu.recognize(write(f"a.{encoding}", coded)).text == SAID
    assert heard(menu.stream(raw_encoding=encoding), coded[:777], coded[777:])[-1].text == SAID
    flags = ["--model", "en-neural", "--grammar", dialling, "--raw-encoding", encoding]
    assert SAID in run("decode", *flags, write("a.raw", coded)).stdout
    assert SAID in run("listen", *flags, "-", input=coded).stdout


@pytest.mark.parametrize(
    "options",
    [
        {"on": 0.04, "off": 0.04}, {"on": 2}, {"twist": 8}, {"twist": -4}, {"level": 0.005},
        {"shift": (0.015, -0.015), "on": 0.04}, {"shift": (-0.015, 0.015), "twist": 8},
        {"rate": 44100, "on": 0.04, "off": 0.04},
    ],
)  # fmt: skip
def test_keys_within_the_tolerances_are_found(options):
    assert found(tones(KEYS + "55", **options), options.get("rate", 8000)) == KEYS + "55"


@pytest.mark.parametrize(
    "options", [{"on": 0.023}, {"shift": (0.035, 0)}, {"shift": (0, -0.035)}, {"twist": 14}]
)
def test_tones_outside_them_are_not(options):
    assert not found(tones(KEYS, **options))


def test_noise_and_a_short_gap_do_not_split_a_key():
    assert found(tones("77", on=0.05, off=0.01)) == "7"
    samples = tones(KEYS, on=0.05)
    assert found(samples + np.random.default_rng(0).normal(0, 0.2 / 5.6, len(samples))) == KEYS


@pytest.mark.parametrize(
    ("grammar", "keys", "text", "meaning"),
    [
        (PIN, "12#", "1 2 #", {}), (PIN, "*9", "* 9", {}), (PIN, "77#", None, {}),
        ("builtin:digits", "104#", "1 0 4", "104"), ("builtin:digits?length=2", "07", "0 7", "07"),
        ("builtin:number", "12*5#", "1 2 * 5", 12.5), ("builtin:dtmf/boolean", "2", "2", False),
        ("builtin:number", "0*5#", "0 * 5", 0.5), ("builtin:currency", "12*50#", "1 2 * 5 0", 12.5),
        ("builtin:time", "1130#", "1 1 3 0", "11:30"), ("builtin:time", "730#", "7 3 0", "07:30"),
        ("builtin:date", "20240305#", "2 0 2 4 0 3 0 5", "2024-03-05"),
    ],
)  # fmt: skip
def test_keys_fill_a_grammar_and_are_not_speech(grammar, keys, text, meaning, menu):
    stream = menu.stream(8000, grammar=grammar, keys=True)
    *pressed, final = stream.feed(np.append(tones(keys), pause(1)))
    assert [(e.kind, e.text) for e in pressed] == [("key", key) for key in keys]
    assert (None if final.result.rejected else final.text, final.result.meaning) == (text, meaning)
    assert not stream.finish()


def test_a_file_of_keys_and_a_stream_that_did_not_ask(menu):
    assert menu.recognize(tones("34#"), 8000, grammar=PIN).text == "3 4 #"
    assert "key" not in [event.kind for event in heard(menu.stream(8000), tones("1"))]


def test_no_input_and_the_limit_on_speech(menu, demo):
    speech, stream = read_audio(demo).at_rate(8000), menu.stream(8000, no_input=2, partials=False)
    assert [(e.kind, e.time) for e in stream.feed(pause(5))] == [("no_input", 2)]
    stream.use(None)
    events = heard(stream, pause(1), speech, pause(4))
    assert [event.kind for event in events] == ["speech_started", "final", "no_input"]
    cut = heard(menu.stream(8000, max_speech=1, partials=False), speech)[1].result
    assert (cut.rejected, cut.reason) == (True, "too-long")
    with pytest.raises(InputError, match="no_input"):
        menu.stream(no_input="soon")


def test_barge_in_waits_for_speech(corpora, menu, demo):
    def starts(path):
        samples = np.pad(read_audio(path).at_rate(16000), 8000)
        events = heard(menu.stream(barge_in="speech"), samples + pause(len(samples) / 16000, 16000))
        return any(event.kind == "speech_started" for event in events)

    assert starts(demo) and sum(map(starts, data.others(corpora, "noises"))) <= 3


@pytest.mark.parametrize(
    ("rule", "said", "value"),
    [
        ("boolean", "yeah that's right", True), ("boolean", "no that's wrong", False),
        ("boolean", "yes it is", True), ("boolean", "um no it isn't thanks", False),
        ("date", "eleven twenty seven fifty seven", "XX57-11-27"),
        ("date", "oh three oh five nineteen ninety", "1990-03-05"),
        ("date", "um march fifth please", "XXXX-03-05"), ("digits", "uh it's one oh two", "102"),
    ],
)  # fmt: skip
def test_what_callers_say(rule, said, value):
    assert load_grammar(f"builtin:{rule}").parse(said).meaning == value


@pytest.mark.parametrize(
    ("year", "value"),
    [
        ("twenty twenty four", "2024-02-29"), ("ninety six", "XX96-02-29"), ("", "XXXX-02-29"),
        ("twenty twenty three", None), ("ninety seven", None), ("slash oh oh", "XX00-02-29"),
        ("slash four", None),
    ],
)  # fmt: skip
def test_a_leap_day_in_numbers_needs_a_leap_year(year, value):
    parse = load_grammar("builtin:date").parse(f"two slash twenty nine {year}")
    assert (parse and parse.meaning) == value
