import pytest
from praatio import textgrid

from wfst_asr import InputError
from wfst_asr.transcripts.cues import GAP, without_annotations
from wfst_asr.transcripts.subtitles import format_subtitles
from wfst_asr.transcripts.timed_text import read_cues

SRT = """1
00:00:01,000 --> 00:00:02,500 X1:10 X2:20
{\\an8}- JOHN: <i>Fish</i> &amp; chips,
- <font color="red">please</font>. (laughs)

2
01:00:03,000 --> 01:00:04,000
♪ [door slams] 42

"""
VTT = """WEBVTT - a title

STYLE
::cue { color: red }

intro
00:00:01.000 --> 00:00:02.500 align:start
<v Ann Lee>Fish <00:00:01.500><c.loud>&amp;</c> chips,
please.

NOTE not said

01:00:03.000 --> 01:00:04.000
42

NOTE nor this

"""
READ = [(1.0, 2.5, "Fish & chips, please."), (3603.0, 3604.0, "42")]


def read(text, source="t"):
    return [
        (
            c.start,
            c.end,
            " ".join(w for w in without_annotations(c.origin).text.split() if w not in (GAP, "-")),
        )
        for c in read_cues(text, source)
    ]


@pytest.mark.parametrize(
    "text",
    [
        SRT, VTT, VTT.replace("00:00:0", "00:0"), SRT.replace("\n\n", "\n").replace(",0", ".0"),
        SRT.replace("\n", "\n\n"), SRT.replace("1\n", "", 1).replace("\n2\n", "\n"),
        "1.0\t2.5\tFish & chips, please.\n3603.0\t3604.0\t42",
    ],
)  # fmt: skip
def test_times_and_markup_are_no_words(text):
    assert read(text) == READ


def test_labels_and_numbers():
    htk = "0 10000000 sil\n10000000 25000000 go\n"
    assert read(htk, "a.lab") == [(1.0, 2.5, "go")]
    assert read_cues("10 20 30 go", "a.lab") is read_cues("1.5 2.5 go", "a.txt") is None


@pytest.mark.parametrize(("text", "form", "other"), [(SRT, "srt", "vtt"), (VTT, "vtt", "srt")])
def test_subtitles_are_written_as_they_were_read(text, form, other):
    assert format_subtitles(read_cues(text, "t"), form) == text
    assert read(format_subtitles(read_cues(text, "t"), other)) == READ


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
def test_textgrids_that_praatio_writes(form, tmp_path):
    grid, said = textgrid.Textgrid(), 'say "x = 5" ! [1]\nagain'
    grid.addTier(textgrid.PointTier("tones", [(1, "H*")], 0, 9))
    grid.addTier(textgrid.IntervalTier("Ann", [(1e-5, 2, said), (3, 4, "sil")], 0, 9))
    grid.addTier(textgrid.IntervalTier("notes", [(0, 1, "noisy")], 0, 9))
    grid.addTier(textgrid.IntervalTier("Bo 2", [(1.5, 3, "yes")], 0, 9))
    grid.save(str(path := tmp_path / "a"), form, True)
    cues = read_cues(text := path.read_text(), "a")
    assert [(c.speaker, c.end, c.text) for c in cues] == [("Ann", 2, said), ("Bo 2", 3, "yes")]
    with pytest.raises(InputError, match=r"a:\d+: .*cut off"):
        read_cues(text[:-9], "a")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SRT.replace("03,000", "03,0x0"), "t:7: expected times"),
        (SRT.replace("01:00:04", "00:00:04"), "t:7: .*ends before"),
        ("WEBVTT\n\n", "no cues"),
        ("[Script Info]\n", "SubStation"),
    ],
)
def test_what_cannot_be_read(text, message):
    with pytest.raises(InputError, match=message):
        read_cues(text, "t")
