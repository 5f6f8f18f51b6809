import json

import numpy as np
import pytest
from media import written
from praatio import textgrid

from wfst_asr.audio.audio import read_audio
from wfst_asr.transcripts.subtitles import clock
from wfst_asr.transcripts.textgrid import format_textgrid

SAID = "please call the doctor at the office"


@pytest.fixture(scope="module")
def speech(demo):
    return read_audio(demo).samples


@pytest.fixture(scope="module")
def twice(speech):
    """The sentence at 0 s and at 5 s."""
    samples = np.random.default_rng(0).normal(0, 1e-4, 8 * 16000)
    for start in (0, 5 * 16000):
        samples[start : start + len(speech)] += speech
    return samples, 16000


def srt(*cues):
    return "".join(
        f"{n}\n{clock(start, 'srt')} --> {clock(end, 'srt')}\n{text}\n\n"
        for n, (start, end, text) in enumerate(cues, 1)
    )


@pytest.mark.parametrize("start", [0, 5])
def test_times_say_where_to_look(start, recognizer, twice):
    result = recognizer.align(twice, srt((start, start + 2, SAID)))
    assert result.text == SAID and start < result.words[0].start < start + 0.4


def test_subtitles_that_are_off_get_their_times(recognizer, twice):
    texts = ["<i>Please</i> call the doctor", "at the office.", "[music]", f"{{spn}} {SAID}"]
    result = recognizer.align(
        twice, srt(*zip([9, 10, 12, 15], [10, 11, 13, 17], texts, strict=True))
    )
    assert [cue.text for cue in result.cues] == texts and result.mismatches == []
    words, (first, second, music, last) = result.words, result.cues
    assert (first.start, second.start, last.end) == (words[0].start, words[4].start, words[-1].end)
    assert second.end <= music.start < music.end <= last.start == pytest.approx(5.2, abs=0.2)


def test_a_folder(run, write, speech, twice, tmp_path):
    tiers = {"Bo": [(5, 7.5, SAID)], 'Ann "A"': [(0, 2.5, SAID)]}
    write("in/talk.flac", written(twice[0], "FLAC"))
    write("in/talk.TextGrid", format_textgrid(tiers, 8))
    for name, text in {"odd": f"[noise] {SAID} 医生", "cut": SAID, "bare": None}.items():
        write(f"in/s/{name}.wav", written(speech, "WAV")[: 9000 if name == "cut" else None])
        _ = text and write(f"in/s/{name}.lab", text)
    done = run("align", tmp_path / "in", "--output-dir", tmp_path / "out", "--jobs", 2)
    assert done.exit_code == 1 and len(list((tmp_path / "out").iterdir())) == 2
    report = done.stderr[done.stderr.index("Aligned 2 of 4") :]
    assert "医生  cannot" in report and "odd: 1 of 8 words" in report and "bare cut" in report
    grid = textgrid.openTextgrid(str(tmp_path / "out/talk.TextGrid"), False)
    words = grid.getTier("Bo - words").entries
    assert [word.label for word in words] == SAID.split() and words[0].start > 5
    assert grid.getTier("Bo - phones").entries[0][:1] == words[0][:1]
    assert (
        "is a transcript" in run("align", tmp_path / "in", "--output-dir", tmp_path / "in").stderr
    )
    assert "--output-dir" in run("align", tmp_path / "in", "--format", "textgrid").stderr


def test_ctm_counts_from_the_start_of_the_recording(run, write, twice, dialling):
    write("d/wav.scp", f"rec {write('rec.wav', written(twice[0], 'WAV'))}\n")
    write("d/text", f"a {SAID}\nb {SAID}\nc {SAID}\n")
    folder = write("d/segments", "a rec 5 8 0\nb rec 0 3 0\nc rec 7 9 0\n").parent
    for command in (["align"], ["decode", "--grammar", dialling]):
        done = run(*command, "--format", "ctm", folder)
        rows = [line.split() for line in done.stdout.splitlines()]
        assert {tuple(row[:2]) for row in rows} == {("rec", "1")} and len(rows) == 14
        assert float(rows[7][2]) - float(rows[0][2]) == pytest.approx(5, abs=0.03)
        assert "warning: " in done.stderr and "segment c" in done.stderr


def test_a_file_on_standard_input(run, dialling, demo):
    done = run("decode", "--grammar", dialling, "--format", "json", "-", input=demo.read_bytes())
    assert json.loads(done.stdout).items() >= {"id": "stdin", "text": SAID}.items()
