"""A wake word, and then a command."""

from itertools import islice

import numpy as np
import pytest

from recipes.assistant.run import events
from recipes.assistant.scenes import CASES, NO_WAKE, scenes
from recipes.common.corpora import in_kitchen
from recipes.home.voices import speak
from wfst_asr import Recognizer
from wfst_asr.audio.audio import read_audio

PLACES = "#JSGF V1.0; public <a> = at (home | the office) {where};"


def quiet(seconds):
    return np.random.default_rng(0).normal(0, 3e-4, round(16000 * seconds)).astype("f4")


def kinds(found):
    return [(e.kind, e.text) for _, e in found if e.kind not in ("partial", "speech_started")]


@pytest.fixture(scope="module")
def parts(neural, demo, dialling):
    """The demo, as "please call the doctor" and "at the office"."""
    samples, words = read_audio(demo).samples, Recognizer(dialling, neural).recognize(demo).words
    return np.split(samples, [round(16000 * words[4].start)])


def test_a_command_needs_its_wake_word_unless_it_follows_up(neural, parts):
    recognizer, (wake, command) = Recognizer(PLACES, neural), parts
    audio = np.concatenate([command, quiet(2), wake, command, quiet(2), command, quiet(7)])
    options = {"wake": ["call the doctor"], "wake_threshold": 0.3}
    first = [("wake", "call the doctor"), ("final", "at the office")]
    assert kinds(events(recognizer, audio, **options)) == first
    more = [first[1], ("no_input", "")]
    assert kinds(events(recognizer, audio, **options, follow_up=4)) == first + more


def test_the_time_limit_and_spotting_alone(neural, parts):
    audio = np.concatenate([parts[0], quiet(4), parts[1], quiet(2)])
    options = {"wake": {"call the doctor": 0.3}, "no_input": 2}
    woken = [("wake", "call the doctor")]
    assert kinds(events(Recognizer(PLACES, neural), audio, **options)) == [*woken, ("no_input", "")]
    assert kinds(events(Recognizer(model=neural), audio, **options)) == woken


@pytest.mark.parametrize("case", [*CASES, NO_WAKE])
def test_real_wake_words_and_orders(case, corpora, neural):
    recognizer, right = Recognizer(corpora / "coffee" / "coffee.gram", neural), 0
    for scene in scenes(corpora, case, 1, 6):
        for seconds, event in events(recognizer, scene.samples, wake=[scene.phrase]):
            if event.result and not event.result.rejected:
                right += event.result.slots == scene.slots and seconds < scene.end + 2
    assert right == 0 if case == NO_WAKE else right >= 4


def test_fluent_words_that_are_like_a_wake_word_do_not_wake(corpora, neural):
    """Many orders begin with "I'd like a s"."""
    recognizer, orders = Recognizer(model=neural), sorted(corpora.glob("coffee/audio/*"))[:120]
    starts = [np.append(x[: 4 * 16000], quiet(1)) for x in in_kitchen(corpora, orders, 6)]
    spotted = [x for x in starts if recognizer.spot(x, 16000, phrases=["alexa"], threshold=0.85)]
    assert len(spotted) >= 3
    assert not any(events(recognizer, x, wake=["alexa"]) for x in spotted)


def test_an_order_is_not_taken_while_its_speaker_goes_on(corpora, neural):
    recognizer = Recognizer(corpora / "coffee" / "coffee.gram", neural)
    for scene in islice(scenes(corpora, CASES[-1], 0, 70), 4, 47, 42):
        found = events(recognizer, scene.samples, wake=[scene.phrase])
        assert [e.result.slots for _, e in found if e.result] == [scene.slots]


@pytest.mark.needs("flite")
@pytest.mark.parametrize("voice", ["flite-slt", "flite-awb", "flite-rms"])
def test_a_negated_command_is_not_accepted(voice, neural, tmp_path):
    recognizer = Recognizer(["call mom", "open the door"], neural)
    for text in ("hey computer don't, open the door", "hey computer, don't, open the door"):
        speak(text, voice, tmp_path / "a.flac")
        audio = np.append(read_audio(tmp_path / "a.flac").samples, quiet(3))
        found = [e.result for _, e in events(recognizer, audio, wake=["hey computer"]) if e.result]
        assert [result.rejected for result in found] == [True]


@pytest.mark.needs("flite")
@pytest.mark.parametrize("voice", ["flite-slt", "flite-rms"])
@pytest.mark.parametrize(
    ("text", "options", "reason"),
    [
        ("turn off the lights in ten minutes", {}, "out-of-grammar"),
        ("turn off the lights tomorrow", {}, "out-of-grammar"),
        ("turn off the lights, tomorrow", {}, "out-of-grammar"),
        ("turn off the lights for the next ten minutes", {}, "out-of-grammar"),
        ("turn off the lights in the kitchen and the living room", {"max_speech": 1.5}, "too-long"),
    ],
)
def test_the_start_of_a_sentence_is_no_command(voice, text, options, reason, neural, tmp_path):
    longer = "turn off the lights in the kitchen and the living room"
    recognizer = Recognizer(["turn off the lights", longer], neural)
    speak(f"hey computer, {text}", voice, tmp_path / "a.flac")
    audio = np.append(read_audio(tmp_path / "a.flac").samples, quiet(3))
    found = events(recognizer, audio, wake=["hey computer"], **options)
    assert [(e.result.rejected, e.result.reason) for _, e in found if e.result] == [(True, reason)]
