import json
import random
from itertools import pairwise

import numpy as np
import pytest

from wfst_asr import Recognizer
from wfst_asr.audio.audio import read_audio
from wfst_asr.search.captions import captions
from wfst_asr.search.result import Word
from wfst_asr.transcripts.sentences import word_spans
from wfst_asr.transcripts.subtitles import read_subtitles
from wfst_asr.transcripts.textgrid import format_textgrid

SAID = "please call the doctor at the office"


def cut(text, seconds=1.0, is_said=lambda word: True):
    """The cues if the words follow each other, each for so many seconds."""
    spans = [(a, b) for a, b in word_spans(text) if is_said(text[a:b])]
    words = [
        Word(text[a:b], n * seconds, (n + 1) * seconds, 1.0, start_char=a, end_char=b)
        for n, (a, b) in enumerate(spans)
    ]
    return captions(text, words, len(words) * seconds + 0.1, "t")


@pytest.mark.parametrize(
    "marked",
    [
        "Is it you, Dr. Lee? |It is.\n|no stop here\n\n|The end",
        "Ask J. R. Smith or Mrs.\nJones. |So did I. |See No. 5 at 3.50 p.m. today.",
        '"Stop!" she said. |"Why?" |(Nobody knew.) |Fine',
        "« Tu viens ? » |Oui ! |— Bien. |¿Qué tal?",
        "1. Mix it. |It was 1999. |Then rest.",
        "我喜欢猫。|「你好，世界！」|هل أنت بخير؟ |मैं ठीक हूँ। |Да.",
        "When the tide had turned and the wind had dropped at last, |the crew rowed out past the "
        "rocks to the open sea.",
    ],
)
def test_cues_break_at_lines_and_sentences(marked):
    expected = [part.strip() for part in marked.split("|")]
    assert [cue.text for cue in cut(marked.replace("|", ""))] == expected


def test_a_brief_sentence_joins_its_neighbour_on_the_line():
    assert [cue.text for cue in cut("Oh.\nYes! We go now.", 0.4)] == ["Oh.", "Yes! We go now."]


def test_any_text_is_kept_whole_and_in_order():
    chance = random.Random(0)
    parts = ["word", "Word.", "lost", "Mr.", "\n", "\n\n", "—", "«", "»", "?", "猫。", "J.", "x,"]
    for _ in range(500):
        text = "a " + " ".join(chance.choices(parts, k=chance.randrange(60)))
        cues = cut(text, chance.choice([0.2, 1]), lambda word: word not in ("lost", "猫"))
        assert " ".join(cue.text for cue in cues).split() == text.split()
        assert all(cue.start < cue.end and "\n\n" not in cue.text for cue in cues)
        assert all(a.end <= b.start for a, b in pairwise(cues))


@pytest.mark.parametrize("form", ["srt", "vtt"])
def test_subtitles_have_the_users_text(form, run, demo, write):
    text = "Please, call the Doctor 医生!\n[cough]\nAt the office.\n"
    cues = read_subtitles(run("align", demo, write("t.txt", text), "--format", form).stdout, "t")
    assert "\n".join(cue.text for cue in cues) + "\n" == text
    assert cues[-1].text == "At the office." and cues[0].end <= cues[-1].start


def test_text_with_no_aligned_word_is_shown_in_its_pause(recognizer, demo):
    speech = read_audio(demo).samples
    samples = np.concatenate([speech, np.random.default_rng(0).normal(0, 1e-4, 32000), speech])
    first, music, last = recognizer.align(samples, f"{SAID}\n[music]\n{SAID}", 16000).cues
    assert (music.text, music.start, music.end) == ("[music]", first.end, last.start)


@pytest.mark.parametrize(
    "text",
    [
        "«Please» call\u060c the<b></b> doctor\u3002at [the] the office\u0964",
        "\u0438\u0306\u0438\u0306 医生\n\n  please...call--the doctor (at the office)\u061f",
        "1\n00:00:00,000 --> 00:00:01,000\nTHE: <i>please</i> (call) call\n\n"
        "2\n00:00:01,000 --> 00:00:03,000\n&quot;the doctor&quot;\\Nat the office\n",
        format_textgrid({"call": [(0, 3, ' "please" "call" the doctor at the office')]}, 3),
        " 0.0\t1.0\tplease call\n\n1.0\t3.0\tthe doctor at the office\n",
    ],
)
def test_words_have_their_offsets(text, recognizer, run, demo, write):
    words = recognizer.align(demo, text).words
    assert [text[word.start_char : word.end_char].lower() for word in words] == SAID.split()
    assert all(a.end_char <= b.start_char for a, b in pairwise(words))
    path = write("t.txt", "\ufeff" + text.replace("\n", "\r\n"))
    records = json.loads(run("align", demo, path).stdout)["words"]
    assert [(r["start_char"], r["end_char"]) for r in records] == [
        (word.start_char, word.end_char) for word in words
    ]


def test_offsets_in_a_long_text_with_words_that_are_not_spoken(recognizer, demo):
    speech = read_audio(demo).samples
    text = "Please call the doctor at the office.\n" * 30
    text = text[:380] + "It costs $12.50 in 1999, unbelievably.\n" + text[380:]
    words = recognizer.align(np.tile(speech, 30), text, 16000).words
    assert len(words) == 210 and words[-1].end_char == len(text) - 2
    assert all(text[word.start_char : word.end_char] == word.word for word in words)


def test_offsets_count_the_very_characters_that_were_given(neural, demo):
    text = "\ufeffPlease call\r\nthe doctor\r\nat the office"
    words = Recognizer(model=neural).align(demo, text).words
    assert [text[word.start_char : word.end_char] for word in words] == text[1:].split()
