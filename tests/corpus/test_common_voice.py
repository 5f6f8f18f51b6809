import json

import pytest
from media import written

from wfst_asr import InputError
from wfst_asr.audio.audio import read_audio
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.errors import Problems

HEADER = "client_id\tpath\tsentence_id\tsentence\tup_votes\n"
ROWS = [
    'ann\ta.mp3\t1\t"Please call the doctor at the office.\t2\n',
    'bo\tb.mp3\t2\tPlease call the "doctor", at the office!\t2\n',
    "ann\tc\t3\tPlease call the doctor at the office\t2\n",
]


@pytest.fixture
def release(write, demo):
    for name in "abcd":
        write(f"cv/en/clips/{name}.mp3", written(read_audio(demo).samples, "MP3"))
    write("cv/en/train.tsv", HEADER)
    write("cv/en/reported.tsv", "sentence\treason\nPlease.\tspelling\n")
    write("cv/en/other.tsv", f"{HEADER}cy\td.mp3\t4\tNo.\t0\n")
    return write("cv/en/validated.tsv", HEADER + "".join(ROWS)).parent


def test_a_release_or_a_table_is_a_corpus(release, write):
    for path in (release, release.parent, release / "validated.tsv"):
        found = find_recordings([path], problems=(problems := Problems()))
        assert [(r.id, r.speaker) for r in found] == [("a", "ann"), ("b", "bo"), ("c", "ann")]
        assert found[0].words[0] == '"Please' and found[2].path.name == "c.mp3"
        assert problems.lines == []
    assert [r.speaker for r in find_recordings([release])] == ["ann", "bo", "ann", "cy"]
    write("cv/en/train.tsv", HEADER + ROWS[1])
    assert [r.id for r in find_recordings([release], problems=Problems())] == ["b"]


def test_the_commands_take_it(release, run, dialling, write):
    table = release / "validated.tsv"
    assert run("validate", release, "--lexicon", "en-us").stdout.startswith("3 utterances, 2 sp")
    hypotheses = write("hyp", run("decode", "--grammar", dialling, table).stdout)
    assert run("score", table, hypotheses).stdout.startswith("WER 0.00% (0 errors in 21 words")
    aligned = [json.loads(line) for line in run("align", table).stdout.splitlines()]
    assert [len(record["words"]) for record in aligned] == [7, 7, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "ann\ta.mp3\t1\tPlease\tcall\n", r":2: this row does not fit"),
        (HEADER + "ann\ta.mp3\t1\tPlease\ncall\t2\n", r":3: this row does not fit"),
        (HEADER + ROWS[0] * 2, r":3: 'a' is on line 2 too"),
        (HEADER.replace("\t", ","), r":1: this is no table of Common Voice's"),
        (HEADER, "lists no clips"),
    ],
)
def test_faulty_tables(text, message, write):
    with pytest.raises(InputError, match=message):
        find_recordings([write("t.tsv", text)])


@pytest.mark.parametrize(
    ("table", "sentences"),
    [
        ('path\tsentence\na\t"Say ""no""."\nb\t"No."\n', ['Say "no".', '"No."']),
        ('"path"\t"sentence"\n"a"\t"Say ""no""."\n"b"\t"No."\n', ['Say "no".', "No."]),
    ],
)
def test_a_table_that_pandas_or_r_has_quoted(table, sentences, release, write):
    found = find_recordings([write("cv/en/own.tsv", table)], problems=Problems())
    assert [(one.id, one.text) for one in found] == list(zip("ab", sentences, strict=True))
