import json
import re
import shutil

import numpy as np
import pytest

SAID = "please call the doctor at the office"


def records(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_decode_prints_the_documented_fields(run, write, demo):
    dialling = write(
        "a.gram", "public <a> = please call ((the | a) doctor) {name} at (the | an) office;"
    )
    (record,) = records(
        run("decode", "--grammar", dialling, "--format", "json", "--nbest", 3, demo)
    )
    assert (record["id"], record["text"], record["rejected"]) == ("demo", SAID, False)
    assert set(record["words"][0]) >= {"word", "start", "end", "confidence"}
    assert record["slots"]["name"] == "the doctor"
    assert record["nbest"][0]["text"] == SAID
    assert record["nbest"][0]["cost"] < record["nbest"][1]["cost"]


@pytest.mark.parametrize(
    ("form", "expected"),
    [("text", f"demo {SAID}\n"), ("ctm", "demo 1 0.1"), ("srt", "1\n00:00:00,1"),
     ("textgrid", 'text = "doctor"')],
)  # fmt: skip
def test_output_formats(form, expected, run, dialling, demo, tmp_path):
    arguments = ["decode", "--grammar", dialling, "--format", form, demo]
    printed = run(*arguments).stdout
    assert expected in printed
    run(*arguments, "--output-dir", tmp_path)
    assert next(tmp_path.glob("demo.*")).read_text() == printed


def test_one_bad_file_does_not_cost_the_others(run, dialling, demo, write):
    bad = [write("empty.wav", b""), write("text.wav", "no audio"), "missing.wav"]
    done = run("decode", "--grammar", dialling, bad[0], demo, *bad[1:])
    assert (done.exit_code, done.stdout) == (1, f"demo {SAID}\n")
    assert all(str(path) in done.stderr for path in bad)
    assert run("decode", "--grammar", dialling, bad[0]).exit_code == 2


def test_real_damaged_files(run, dialling, corpora):
    done = run("decode", "--grammar", dialling, corpora / "damaged")
    assert (done.exit_code, done.stdout, done.stderr.count("cut off or damaged")) == (2, "", 2)


def test_jobs_keep_the_order(python, dialling, demo, tmp_path):
    for name in "abcde":
        shutil.copy(demo, tmp_path / f"{name}.flac")
    printed = python("-m", "wfst_asr", "decode", "--grammar", dialling, "--jobs", 2, tmp_path)
    assert printed == "".join(f"{name} {SAID}\n" for name in "abcde")


def test_a_kaldi_directory_with_segments(run, dialling, demo, write):
    write("data/wav.scp", f"rec {demo}\n")
    folder = write("data/segments", "all rec 0 -1\nname rec 0.45 1.27\n").parent
    assert (
        run("decode", "--grammar", dialling, folder).stdout == f"all {SAID}\nname call the doctor\n"
    )


def test_compile_then_decode_scores(run, dialling, recognizer, demo, tmp_path):
    assert run("compile", dialling, "-o", tmp_path / "G.fst").exit_code == 0
    np.save(tmp_path / "own.npy", recognizer.scores(demo))
    done = run(
        "decode", "--grammar", tmp_path / "G.fst", tmp_path / "own.npy", "--duration", "*=3:"
    )
    assert done.stdout == f"own {SAID}\n"


def test_parse_says_yes_or_no(run, dialling):
    assert records(run("parse", dialling, "Call Mom"))[0]["slots"]["name"] == "mom"
    assert run("parse", dialling, "call call").exit_code == 1
    assert run("parse", "missing.gram", "call").exit_code == 2


def test_an_unknown_word_names_its_line_and_writes_nothing(run, write, tmp_path):
    grammar = write("a.gram", "#JSGF V1.0;\ngrammar a;\npublic <a> = hello\n| capuccinno;\n")
    done = run("compile", grammar, "-o", tmp_path / "G.fst", "--strict")
    assert done.exit_code == 2
    assert "a.gram:4: 'capuccinno'" in done.stderr
    assert "cappuccino" in done.stderr
    assert not (tmp_path / "G.fst").exists()
    guessing = run("compile", grammar, "-o", tmp_path / "G.fst")
    assert guessing.exit_code == 0
    assert "a.gram:4: 'capuccinno'" in guessing.stderr and "guessed K" in guessing.stderr


def test_score_reads_each_transcript_form(run, write):
    ref = write("ref", "<s> A B C D </s> (one)\nE F (two)\nG (three)\n")
    kaldi = write("hyp", "one a x c d e\ntwo e f\n")
    lines = write("json", '{"id": "one", "text": "a x c d e"}\n{"id": "two", "text": "e f"}\n')
    for hyp in (kaldi, lines):
        (score,) = records(run("score", ref, hyp, "--format", "json"))
        assert [score[key] for key in ("words", "substitutions", "deletions", "insertions")] == [
            7,
            1,
            1,
            1,
        ]
    assert "WER 42.86%" in run("score", ref, kaldi).stdout
    assert run("score", ref, write("other", "x a\n")).exit_code == 2


def test_info_and_convert(run, dialling, tmp_path):
    run("convert", "en-us", "-o", tmp_path / "model")
    assert records(run("info", tmp_path / "model", "--format", "json"))[0]["tied_states"] == 5126
    assert "call dial control" in run("info", dialling).stdout


def test_commands_that_score_nothing_import_neither_torch_nor_the_peer(python, dialling, tmp_path):
    script = f"""
import sys
from wfst_asr.cli import cli
grammar = "{dialling}"
for line in (["info"], ["parse", grammar, "hang up"], ["compile", grammar, "-o", "{tmp_path}/G"]):
    cli(line, standalone_mode=False)
print("loaded:", sorted({{"torch", "pocketsphinx"}} & set(sys.modules)))
"""
    assert python("-c", script).endswith("loaded: []\n")


def test_help_begins_with_the_few_options_that_a_newcomer_needs(run):
    _, first, *others = re.split(r"^\w[\w ]+:$", run("decode", "--help").stdout, flags=re.M)
    flags = [re.findall(r"^  (--[\w-]+)", section, re.M) for section in (first, *others)]
    assert {"--grammar", "--lm", "--model", "--format"} <= set(flags[0]) and len(flags[0]) <= 8
    assert max(map(len, flags)) <= 12 and sum(map(len, flags)) >= 50
