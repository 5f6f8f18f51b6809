"""Graphs that never change, and a turn for each caller."""

import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import wfst_asr
from wfst_asr import Recognizer, load_grammar
from wfst_asr.audio.audio import read_audio

SAID = "please call the doctor at the office"
OTHER = SAID.replace("doctor", "daughter")
LISTED = "public <call> = please call <who> {who} at the office; <who> = <VOID>;\n"


@pytest.mark.parametrize("seed", range(8))
def test_after_any_changes_a_recognizer_equals_a_fresh_one(seed, neural, demo, write):
    rng = random.Random(seed)
    wfst_asr.estimate_language_model(write("a.txt", OTHER), lm := write("b.arpa", ""))
    sources = {
        "listed": load_grammar(LISTED),
        "plain": load_grammar([OTHER, "please call the boss at the office"]),
        "number": load_grammar(["please call the 20 at the office"]),
        "free": load_grammar("public <a> = please call <builtin.dictation> {what} office;\n"),
        "model": load_grammar(lm),
    }
    recognizer = Recognizer(None, neural, dictation=lm)
    recognizer.add_grammar(sources["listed"], "listed")
    scores, words, entries, off = recognizer.scores(demo), {}, None, set()
    for _ in range(10):
        name, word = rng.choice(list(sources)[1:]), rng.choice(["boss", "twenty", "medic"])
        match rng.randrange(5):
            case 0 | 1 if name in recognizer.grammars and rng.random() < 0.5:
                recognizer.remove_grammar(name)
            case 0 | 1:
                recognizer.add_grammar(sources[name], name)
                off.discard(name)
            case 2:
                words[word] = rng.choice(["D AA K T ER", "Z UW", "D AA K T AH"])
                recognizer.add_word(word, words[word])
            case 3:
                recognizer.set_list("who", entries := [f"the {word}", "mom"])
            case 4 if name in recognizer.grammars:
                (recognizer.enable if name in off else recognizer.disable)(name)
                off ^= {name}
        fresh = Recognizer(None, neural, dictation=lm)
        for word, phones in words.items():
            fresh.add_word(word, phones)
        for name, grammar in recognizer.grammars.items():
            fresh.add_grammar(grammar, name)
            if name in off:
                fresh.disable(name)
        if entries:
            fresh.set_list("who", entries)
        assert recognizer.decode_scores(scores, nbest=3) == fresh.decode_scores(scores, nbest=3)


def test_an_added_word_reaches_the_spotter(neural, demo):
    recognizer = Recognizer(None, neural)
    assert not recognizer.spot(demo, phrases=["boss"])
    recognizer.add_word("boss", "DH IY AO F IH S")
    assert recognizer.spot(demo, phrases=["boss"], threshold=0.5)


def test_a_turn_leaves_the_recognizer_as_it_was(dialling, neural, demo, write):
    recognizer = Recognizer(dialling, neural)
    recognizer.add_grammar(LISTED, "listed")
    recognizer.disable("listed")
    recognizer.set_list("who", ["the daughter"])
    assert recognizer.recognize(demo, grammar="listed").slots == {"who": "the daughter"}
    assert recognizer.recognize(demo, grammar=LISTED).slots == {"who": "the daughter"}
    for text in (OTHER, SAID.replace("doctor", "docker") + "\n"):
        assert recognizer.recognize(demo, grammar=write("a.txt", text)).text == text.strip()
    assert recognizer.recognize(demo).grammar == "voice_dialling"


def test_each_stream_has_its_own_turn(dialling, neural, demo):
    recognizer, speech = Recognizer(dialling, neural), np.pad(read_audio(demo).samples, 24000)
    one, other = recognizer.stream(), recognizer.stream(grammar=[OTHER])
    for use in (lambda: one.use([OTHER]), lambda: other.use(None), lambda: None):
        for piece in np.array_split(speech, 30):
            one.feed(piece), other.feed(piece)
        use()
    assert [result.text for result in one.results] == [SAID, OTHER, OTHER]
    assert [result.text for result in other.results] == [OTHER, OTHER, SAID]


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("megabytes", [100, 0.02, 0])
def test_streams_share_composed_states_and_hear_as_if_alone(
    megabytes, threads, dialling, neural, demo
):
    recognizer, samples = Recognizer(None, neural, cache_mb=megabytes), read_audio(demo).samples
    signals = [np.pad(samples, (start, 8000 - start)) for start in range(0, 8000, 1500)]
    streams = [recognizer.stream(grammar=dialling) for _ in signals]
    with ThreadPoolExecutor(threads) as pool:
        for at in range(0, len(signals[0]), 1600):
            list(pool.map(lambda s, x, at=at: s.feed(x[at : at + 1600]), streams, signals))
            if at == 16000:
                networks = {s._listener._endpointer.open.utterance.network for s in streams}
    assert len(networks) <= threads or megabytes < 100
    for stream, signal in zip(streams, signals, strict=True):
        stream.finish()
        with Recognizer(dialling, neural).stream() as alone:
            alone.feed(signal)
        assert stream.results == alone.results != []
