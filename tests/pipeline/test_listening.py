import io
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import soundfile
import soxr

from recipes.common import corpora as data
from wfst_asr import InputError, Recognizer, choose_threshold

SAID = "please call the doctor at the office"


@pytest.fixture(scope="module")
def speech(demo):
    return soundfile.read(demo, dtype="float32")[0]


def hiss(seconds):
    return np.random.default_rng(0).normal(0, 3e-4, int(16000 * seconds)).astype(np.float32)


def events(recognizer, pieces, rate=16000, **options):
    stream = recognizer.stream(rate, **options)
    return [event for piece in pieces for event in stream.feed(piece)] + stream.finish()


@pytest.mark.parametrize(("rate", "detector"), [(16000, "energy"), (44100, "gmm")])
def test_events_do_not_depend_on_how_the_audio_is_cut(rate, detector, recognizer, speech, demo):
    audio = soxr.resample(
        np.concatenate([hiss(2), speech, np.zeros(160_000, "f4"), speech, hiss(3)]), 16000, rate
    )
    raw = (audio * 32767).astype("<i2").tobytes()
    cuts = [0, *sorted(np.random.default_rng(1).integers(len(raw), size=200)), None]
    whole = events(recognizer, [raw], rate, detector=detector)
    assert (
        events(recognizer, [raw[a:b] for a, b in pairwise(cuts)], rate, detector=detector) == whole
    )

    starts = [event.time for event in whole if event.kind == "speech_started"]
    finals = [event.result for event in whole if event.kind == "final"]
    offsets = [2, 12 + len(speech) / 16000]
    assert [(result.text, result.rejected) for result in finals] == [(SAID, False)] * 2
    assert starts == pytest.approx([offset + 0.2 for offset in offsets], abs=0.25)
    doctor = recognizer.recognize(demo).words[3].start
    assert [r.words[3].start for r in finals] == pytest.approx(
        [o + doctor for o in offsets], abs=0.05
    )
    partials = [event for event in whole if event.kind == "partial"]
    assert any(event.stable for event in partials)
    assert all(SAID.startswith(e.stable) and e.text.startswith(e.stable) for e in partials)


def test_the_endpoint_depends_on_what_the_grammar_allows(model, speech):
    def wait(rule):
        found = events(Recognizer(f"public <a> = {rule};\n", model), [speech, hiss(4)])
        return next(event.time for event in found if event.kind == "final") - 2.1

    finished, complete = wait(SAID), wait(f"{SAID} [now]")
    incomplete = wait(f"{SAID} tomorrow morning after breakfast")
    assert finished < 0.7 < complete < 1.4 < incomplete < 2.5


@pytest.mark.parametrize("name", ["en-us", "en-neural"])
@pytest.mark.parametrize(
    ("rule", "goes_on"),
    [
        (f"({SAID}) {{all}}", False),
        (f"({SAID} [now]) {{all}}", True),
        (f"{SAID} (<NULL> {{when=never}} | now {{when}})", True),
        ("(please | call | the | doctor | at | office)+ {words}", True),
        ("please call <builtin.dictation> {rest}", True),
    ],
)
def test_a_closing_tag_does_not_hide_that_a_sentence_can_go_on(name, rule, goes_on, speech):
    found = events(Recognizer(f"public <a> = {rule};\n", name), [speech, hiss(4)])
    assert (next(event.time for event in found if event.kind == "final") - 2.1 > 0.8) == goes_on


def test_silence_is_not_scored(dialling, model, speech):
    class Counting:
        frames = 0

        def score(self, frames, states):
            Counting.frames += len(frames)
            return model.open_scorer().score(frames, states)

    with Recognizer(dialling, model, scorer=Counting()).stream(16000) as stream:
        assert stream.feed(np.concatenate([hiss(20), np.zeros(80_000)])) == []
        assert Counting.frames == 0
        stream.feed(speech)
    assert stream.result.text == SAID and Counting.frames < 300
    with pytest.raises(InputError, match="finished"):
        stream.feed(speech)


def test_streams_on_several_threads_share_a_recognizer(recognizer, speech):
    pieces = np.array_split(np.concatenate([hiss(1), speech]), 40)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: events(recognizer, pieces), range(8)))
    assert found == [events(recognizer, pieces)] * 8


def test_a_long_file_is_cut_and_joined(recognizer, speech):
    result = recognizer.recognize(np.concatenate([speech, hiss(70), speech]), 16000)
    assert result.text == f"{SAID} {SAID}"
    assert result.words[7].start == pytest.approx(72.4, abs=0.2)


@pytest.mark.parametrize("form", ["RAW", "WAV"])
def test_listen_reads_standard_input(form, run, dialling, speech):
    file, rate = io.BytesIO(), 16000 if form == "RAW" else 22050
    audio = soxr.resample(np.concatenate([speech, hiss(2), speech]), 16000, rate)
    soundfile.write(file, audio, rate, "PCM_16" if form == "RAW" else "PCM_24", format=form)
    assert (
        run("listen", "--grammar", dialling, "-", input=file.getvalue()).stdout == f"{SAID}\n" * 2
    )
    done = run(
        "listen", "--grammar", dialling, "--format", "json", "--events", "-", input=file.getvalue()
    )
    assert {json.loads(line)["event"] for line in done.stdout.splitlines()} == {
        "speech_started",
        "partial",
        "final",
    }


def test_listen_reads_the_microphone(run, dialling, speech, monkeypatch):
    class Microphone:
        PortAudioError = OSError

        class InputStream:
            def __init__(self, *settings, callback):
                for piece in np.array_split(np.concatenate([speech, hiss(2)]), 50):
                    callback(piece[:, None], len(piece), None, None)

            __enter__ = __exit__ = lambda *_: None

    monkeypatch.setitem(sys.modules, "sounddevice", Microphone)

    def get_or_interrupt(blocks, timeout):
        if not blocks.queue:
            raise KeyboardInterrupt
        return blocks.queue.popleft()

    monkeypatch.setattr("queue.Queue.get", get_or_interrupt)
    done = run("listen", "--grammar", dialling)
    assert (done.stdout, done.exit_code) == (f"{SAID}\n", 130)


def test_other_speech_is_rejected_but_keeps_its_best_guess(model, recognizer, demo):
    words = ["banana split", "weather forecast for tuesday"]
    wrong = Recognizer(words, model, beam=40).recognize(demo)
    assert wrong.rejected and wrong.text in words and wrong.confidence < 0.1
    assert not Recognizer(words, model, reject=False).recognize(demo).rejected
    assert recognizer.recognize(hiss(2), 16000).rejected
    right = recognizer.recognize(demo)
    assert right.slot_confidence.keys() == right.slots.keys()
    assert all(0.5 < value < 1 for value in right.slot_confidence.values())


def test_a_wrong_word_and_an_alternative_are_less_sure(model, demo):
    result = Recognizer([SAID.replace("doctor", "plumber")], model, beam=40).recognize(demo)
    assert min(result.words, key=lambda word: word.confidence).word == "plumber"
    best, other = (
        Recognizer([SAID, SAID.replace("the d", "a d")], model).recognize(demo, nbest=2).nbest
    )
    assert 0 < other.confidence < best.confidence / 2


def test_the_confidence_penalty_falls_on_words_that_fit_badly(model, demo):
    def penalty(text):
        low, high = (
            Recognizer([text], model, beam=60, confidence_penalty=w).recognize(demo) for w in (0, 1)
        )
        return high.cost - low.cost

    assert 0 <= penalty(SAID) < 2 < penalty(SAID.replace("doctor", "plumber"))


def test_thresholds_and_feedback(dialling, model, demo):
    right, wrong = np.linspace(0.4, 1, 61), np.linspace(0, 0.6, 61)
    assert choose_threshold(right, wrong).threshold == pytest.approx(0.5, abs=0.01)
    assert 0.03 < choose_threshold(right, wrong, 0.05).false_rejections <= 0.05

    recognizer = Recognizer(dialling, model, threshold=0.9)
    result = replace(recognizer.recognize(demo), confidence=0.6)
    for correct in (True, False):
        for _ in range(30):
            recognizer.feedback(result, correct)
        assert (recognizer.threshold <= 0.6) == correct and abs(recognizer.threshold - 0.6) < 0.1


def test_the_threshold_command(run, dialling, demo, speech, write, tmp_path):
    soundfile.write(write("data/a.txt", SAID.title() + ".").with_suffix(".wav"), speech, 16000)
    soundfile.write(write("data/b.txt", "something else").with_suffix(".wav"), speech[::-1], 16000)
    done = run(
        "threshold",
        "--grammar",
        dialling,
        tmp_path / "data",
        "--inside",
        demo,
        "--plot",
        tmp_path / "det.png",
    )
    found = json.loads(done.stdout)
    assert (
        found["right"],
        found["wrong"],
        found["false_rejections"],
        found["false_acceptances"],
    ) == (2, 1, 0, 0)
    assert (tmp_path / "det.png").stat().st_size > 1000


@pytest.mark.parametrize("rank", [16, 0])
def test_spotting(rank, run, demo):
    phrases = ["--phrase", "the doctor", "--phrase", "banana"]
    record = json.loads(
        run("spot", *phrases, "--garbage-rank", rank, "--format", "json", demo).stdout
    )
    (hit,) = record["hits"]
    assert (record["id"], hit["phrase"]) == ("demo", "the doctor")
    assert (hit["start"], hit["end"]) == pytest.approx((0.75, 1.26), abs=0.08)


def test_alignment_gives_words_phones_and_states(run, demo, write):
    transcript = write("t.txt", "“Please, call the Doctor—\nat the office!”\n")
    record = json.loads(run("align", demo, transcript).stdout)
    assert (record["text"], record["mismatches"]) == ("Please call the Doctor at the office", [])
    for phone in record["words"][3]["phones"]:
        edges = [
            phone["start"],
            *(t for s in phone["states"] for t in (s["start"], s["end"])),
            phone["end"],
        ]
        assert len(edges) == 8 and edges[::2] == edges[1::2]
    assert 'name = "states"' in run("align", demo, transcript, "--format", "textgrid").stdout


def test_alignment_flags_what_differs_and_aligns_the_rest(recognizer, demo):
    added = recognizer.align(demo, "please call the doctor 예 immediately tomorrow at the office")
    assert added.text == SAID
    assert [(m.kind, m.text) for m in added.mismatches] == [
        ("not spoken", "예 immediately tomorrow")
    ]
    lacking = recognizer.align(demo, "please at the office")
    (gap,) = lacking.mismatches
    assert gap.kind == "not transcribed"
    assert (gap.start, gap.end) == pytest.approx((0.47, 1.26), abs=0.15)


def test_rejection_of_real_recordings(corpora, model):
    recognizer = Recognizer(data.COMMAND_WORDS, model)
    results = [(recognizer.recognize(item.path), item.truth) for item in data.commands(corpora)]
    assert np.mean([result.rejected for result, truth in results if result.text == truth]) <= 0.03
    others = [
        p for kind in ("other words", "silences", "noises") for p in data.others(corpora, kind)
    ]
    assert np.mean([recognizer.recognize(path).rejected for path in data.held_out(others)]) >= 0.76


def test_spotting_of_real_recordings(corpora, recognizer):
    said = data.held_out(data.wakewords(corpora))
    phrases = sorted({item.truth for item in said})
    found = [
        item.truth in [h.phrase for h in recognizer.spot(item.path, phrases=phrases)]
        for item in said
    ]
    assert np.mean(found) >= 0.8
    prose = data.librispeech_halves(corpora)[1]
    alarms = [hit for item in prose for hit in recognizer.spot(item.path, phrases=phrases)]
    assert len(alarms) <= 2  # the figure in docs/performance.md; none would be better


def test_streamed_real_orders(corpora, model):
    recognizer, items = (
        Recognizer(corpora / "coffee" / "coffee.gram", model),
        data.coffee(corpora)[1::6],
    )
    found = [
        [r.slots for r in recognizer.transcribe(item.path) if not r.rejected] for item in items
    ]
    assert (
        np.mean([slots == [item.truth] for slots, item in zip(found, items, strict=True)]) >= 0.94
    )
