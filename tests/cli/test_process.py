"""A full disk, a closed stream and an early Ctrl-C give one line, and no traceback."""

import os
import resource
import signal
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "wfst_asr"]
needs_full = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
INTERRUPTING = """
import os, runpy, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(10)
sys.meta_path.insert(0, Finder())
runpy.run_module("wfst_asr", run_name="__main__")
"""


def outcome(*arguments, command=COMMAND, **options):
    done = subprocess.run([*command, *arguments], stderr=subprocess.PIPE, text=True, **options)
    return done.returncode, done.stderr.splitlines()


def no_room():
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))


@pytest.mark.parametrize("stream", [pytest.param("full", marks=needs_full), "closed", "pipe"])
@pytest.mark.parametrize("is_help", [False, True])
def test_standard_output_that_cannot_be_written(dialling, stream, is_help):
    def spoil():
        if stream == "closed":
            os.close(1)
        else:  # the pipe's reading end is closed when the command starts
            os.dup2(os.open("/dev/full", os.O_WRONLY) if stream == "full" else os.pipe()[1], 1)

    arguments = ["--help"] if is_help else ["parse", dialling, "call the doctor"]
    status, [line] = outcome(*arguments, preexec_fn=spoil)
    assert status == 2 and line.startswith("error: standard output cannot be written")


def test_a_command_that_prints_nothing_needs_no_streams(write, tmp_path):
    arguments = "ngram", write("p.txt", "a b"), "-o", tmp_path / "lm"
    assert outcome(*arguments, preexec_fn=lambda: os.closerange(0, 3)) == (0, [])
    assert "\\data\\" in (tmp_path / "lm").read_text()


@needs_full
def test_a_full_disk(write):
    status, [line] = outcome("ngram", write("p.txt", "a b"), "-o", "/dev/full")
    assert status == 2 and "/dev/full: cannot be written" in line


def test_a_full_temporary_folder_and_a_full_cache(demo, dialling, write, tmp_path):
    said = write("said.srt", "1\n00:00:00,000 --> 00:00:02,000\nplease call the doctor\n")
    environment = os.environ | {"WFST_ASR_CACHE": str(tmp_path / "cache")}
    options = {"preexec_fn": no_room, "env": environment, "stdout": subprocess.DEVNULL}
    status, lines = outcome("align", "--model", "en-neural", demo, said, **options)
    [line] = [line for line in lines if "WFST_ASR_CACHE" not in line]
    assert status == 2 and "set TMPDIR" in line
    assert outcome("decode", "--model", "en-neural", "--grammar", dialling, demo, **options)[0] == 0
    assert not list(tmp_path.glob("cache/.*.part"))


@pytest.mark.parametrize("module", ["click", "numpy", "soundfile"])
def test_ctrl_c_during_an_import(module, demo, dialling):
    command = [sys.executable, "-c", INTERRUPTING.format(module=module)]
    found = outcome("decode", "--grammar", dialling, demo, command=command)
    assert found == (128 + signal.SIGINT, ["interrupted"])
