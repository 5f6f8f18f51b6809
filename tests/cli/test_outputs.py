"""No command destroys what the user wrote."""

import logging
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import wfst_asr
from wfst_asr.util.files import write_atomically, writing

SAID = "please call the doctor at the office"
NEURAL = ("--model", "en-neural")


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch, write, demo, dialling):
    monkeypatch.chdir(tmp_path)
    write("d/a.flac", demo.read_bytes())
    write("d/a.txt", SAID)
    write("g.gram", dialling.read_bytes())
    write("top.gram", "#JSGF V1.0; grammar top; import <part.*>; public <a> = <b>;")
    write("part.gram", "#JSGF V1.0; grammar part; public <b> = yes | no;")
    write("my.dict", "yes Y EH S\n")
    write("kaldi/wav.scp", "a d/a.flac\n")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize(
    ("command", "source"),
    [
        ("compile g.gram", "g.gram"),
        ("compile top.gram", "part.gram"),
        ("compile top.gram --lexicon my.dict", "my.dict"),
        ("graph top.gram --machine G --lexicon my.dict", "my.dict"),
        ("ngram d/a.txt", "d/../d/a.txt"),
        ("convert en-neural --lexicon my.dict", "my.dict"),
        ("add-word doctor d", "d/a.flac"),
        ("add-word doctor d", "d/a.txt"),
        ("add-word doctor kaldi", "kaldi/wav.scp"),
        ("train d --lexicon en-us", "d/a.txt"),
        ("train d --lexicon en-us --jobs 2", "d/a.flac"),
    ],
)
def test_an_output_that_is_an_input_is_refused(run, command, source, link):
    if link:
        link(source, source := "other")
    before = contents()
    done = run(*command.split(), "-o", source)
    assert done.exit_code == 2 and "choose another output" in done.stderr
    assert contents() == before


def test_outputs_that_the_command_names_are_checked_too(run):
    Path("out").mkdir()
    Path("out/a.txt").symlink_to("../d/a.flac")
    decode = ("decode", "d", *NEURAL, "--grammar", "g.gram")
    assert run(*decode, "--lattices", "lats").exit_code == 0
    before = contents()
    for command in (
        (*decode, "--output-dir", "out"),
        ("features", "kaldi", "-o", "kaldi/wav.ark"),
        ("lattice", "lats", "--prune", "1", "--format", "fst", "-o", "lats"),
        ("rescore", "lats", "--old", "g.gram", "--new", "g.gram", "-o", "lats"),
    ):
        done = run(*command)
        assert done.exit_code == 2 and "an input" in done.stderr
        assert contents() == before


def test_a_model_is_not_converted_over_itself(run):
    shutil.copy(Path(__file__).parents[1] / "stored/model-1", "m")
    assert run("convert", "m", "-o", "m").exit_code == 2


@pytest.mark.parametrize(
    ("form", "name"), [("text", "a.txt"), ("srt", "a.srt"), ("textgrid", "a.TextGrid")]
)
def test_a_transcript_is_moved_aside_and_never_over_another(run, write, form, name):
    command = ("decode", "d", *NEURAL, "--grammar", "g.gram", "--format", form, "--output-dir", "d")
    for number, text in enumerate(["Mine.", "Mine, corrected."], 1):
        write(f"d/{name}", text)
        done = run(*command)
        assert done.exit_code == 0 and f"kept as d/{name}.~{number}~" in done.stderr
    assert "kept as" not in run(*command).stderr
    kept = [path.read_text() for path in sorted(Path("d").glob("*~"))]
    assert kept == ["Mine.", "Mine, corrected."] and "doctor" in Path("d", name).read_text()


def test_align_keeps_the_transcript_that_it_did_not_read(run):
    for form in ("textgrid", "text"):
        assert run("align", "d", *NEURAL, "--output-dir", "d", "--format", form).exit_code == 0
    assert Path("d/a.txt.~1~").read_text() == SAID


@pytest.mark.parametrize(
    "command",
    [
        "compile top.gram -o top.fst",
        "ngram d/a.txt -o lm.arpa",
        "features kaldi -o kaldi/feats.ark",
        "add-word doctor d/a.flac -o my.dict",
        "adapt d --store voices --speaker ann",
        "convert en-neural -o en-neural",
    ],
)
def test_a_command_runs_again_over_its_own_output(run, command):
    assert [run(*command.split()).exit_code for _ in range(2)] == [0, 0]
    assert not list(Path().rglob("*~"))


def test_a_new_profile_is_private_and_an_old_one_keeps_its_mode(run):
    assert run("adapt", "d", "-o", "p").exit_code == 0 and mode("p") == 0o600
    seconds = wfst_asr.Profile.load("p").seconds
    os.chmod("p", 0o640)
    assert run("adapt", "d", "--speaker", "p", "-o", "p").exit_code == 0 and mode("p") == 0o640
    assert wfst_asr.Profile.load("p").seconds == pytest.approx(2 * seconds)


@pytest.mark.parametrize("wanted", [0o600, 0o444, 0o666])
def test_a_rewritten_file_keeps_its_mode(wanted):
    os.chmod("my.dict", wanted)
    write_atomically("my.dict", "other")
    assert mode("my.dict") == mode("my.dict.~1~") == wanted


def test_saving_over_a_source_from_python_keeps_it(caplog):
    source = Path("g.gram").read_bytes()
    with caplog.at_level(logging.WARNING):
        wfst_asr.load_grammar("g.gram").save("g.gram")
    assert Path("g.gram.~1~").read_bytes() == source and "g.gram.~1~" in caplog.text


def test_a_file_is_moved_aside_where_there_are_no_hard_links(monkeypatch, write):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    write("my.dict.~1~", "first")
    write_atomically("my.dict", "third")
    found = [path.read_text() for path in sorted(Path().glob("my.dict*"))]
    assert found == ["third", "first", "yes Y EH S\n"]


def test_only_a_killed_writers_draft_is_cleared(write):
    code = "from wfst_asr.util.files import writing\nwith writing('x'): print(flush=True); input()"
    mine = write(".download.part", "the user's")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as other:
        other.stdout.readline()
        with writing("y"):
            write_atomically("z", "")
            assert len(list(Path().glob(".*.part"))) == 3
        other.kill()
    subprocess.run([sys.executable, "-m", "wfst_asr", "ngram", "d/a.txt", "-o", "lm"], check=True)
    assert [path.name for path in Path().glob(".*.part")] == [mine.name]
