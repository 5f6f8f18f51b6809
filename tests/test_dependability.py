import html
import json
import math
import re
import resource
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
import soxr

from wfst_asr import (
    InputError,
    Lattice,
    Model,
    Recognizer,
    _core,
    estimate_language_model,
    load_grammar,
)
from wfst_asr.acoustic.sphinx_files import read_array
from wfst_asr.corpus.archives import read_matrix
from wfst_asr.fst.flat import FlatFst
from wfst_asr.lexicon.dictionary import Dictionary

SAID = "please call the doctor at the office"
STORED = Path(__file__).parent / "stored"
COMMAND = [sys.executable, "-m", "wfst_asr"]

# Recordings as people make them

RECORDINGS = {
    "8-bit": (lambda x: x, 16000, "wav", "PCM_U8"),
    "32-bit at 96 kHz": (lambda x: x, 96000, "wav", "PCM_32"),
    "double": (lambda x: x, 32000, "wav", "DOUBLE"),
    "A-law": (lambda x: x, 8000, "wav", "ALAW"),
    "SPHERE": (lambda x: x, 16000, "nist", "PCM_16"),
    "SPHERE in mu-law": (lambda x: x, 8000, "nist", "ULAW"),
    "one channel silent": (lambda x: np.c_[0 * x, x], 48000, "wav", "PCM_16"),
    "one channel inverted": (lambda x: np.c_[x, -x], 44100, "wav", "PCM_16"),
    "quiet": (lambda x: x / 300, 16000, "wav", "PCM_16"),
    "very quiet": (lambda x: x / 1e5, 16000, "wav", "FLOAT"),
    "clipped": (lambda x: (8 * x).clip(-1, 1), 16000, "wav", "PCM_16"),
    "quiet and offset": (lambda x: x / 100 + 0.6, 44100, "wav", "PCM_24"),
}


@pytest.mark.parametrize("kind", RECORDINGS)
def test_recordings_as_people_make_them(kind, recognizer, demo, tmp_path):
    change, rate, form, subtype = RECORDINGS[kind]
    samples = change(soxr.resample(*soundfile.read(demo), rate))
    soundfile.write(path := tmp_path / "запись 1.wav", samples, rate, subtype, format=form)
    for result in (recognizer.recognize(path), *recognizer.transcribe(path)[:1]):
        assert (result.text, result.rejected) == (SAID, False)
    assert len(recognizer.transcribe(path)) == 1


def test_an_inverted_channel_on_a_pipe(run, dialling, demo, tmp_path):
    samples, rate = soundfile.read(demo)
    soundfile.write(path := tmp_path / "a.wav", np.c_[samples, -samples], rate)
    assert run("listen", "--grammar", dialling, "-", input=path.read_bytes()).stdout == SAID + "\n"


@pytest.mark.parametrize("count", [0, 1, 5, 400, 700])
@pytest.mark.parametrize("rate", [8000, 44100])
def test_a_few_samples_or_none(recognizer, count, rate):
    samples = np.random.default_rng(0).normal(0, 0.1, count)
    assert recognizer.recognize(samples, rate, nbest=2).rejected
    assert recognizer.spot(samples, rate, phrases=["call"]) == []
    assert all(result.rejected for result in recognizer.transcribe(samples, rate))
    with pytest.raises(InputError, match="no recording could be used"):
        recognizer.adapt([samples], [SAID], rate)


# Limits

SRGS = "#ABNF 1.0;\nlanguage en;\nroot $a;\n$a = {};\n"
BEYOND = {
    "nesting": ("#JSGF V1.0; public <a> = " + "(" * 9999 + "x" + ")" * 9999 + ";", "100"),
    "XML nesting": (
        '<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="a">'
        + '<rule id="a">' + "<item>" * 9999 + "x" + "</item>" * 9999 + "</rule></grammar>",
        "100",
    ),
    "stacked operators": ("#JSGF V1.0; public <a> = x" + "*{a}" * 9999 + ";", "100"),
    "repeat": (SRGS.format("x <1-999999999999>"), "1,?000"),
    "repeats of repeats": (SRGS.format("((x | y z) <1000> y) <1000> <1000>"), "arcs"),
    "doubling rules": (
        "#JSGF V1.0; public <r60> = <r59>; <r0> = x | y;"
        + "".join(f"<r{n + 1}> = <r{n}> <r{n}>;" for n in range(59)),
        "arcs",
    ),
}  # fmt: skip


def capped(*arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, preexec_fn=cap)


@pytest.mark.parametrize("kind", BEYOND)
def test_past_a_limit_the_refusal_is_clear(kind, write, tmp_path):
    text, message = BEYOND[kind]
    done = capped("compile", write("big.gram", text), "-o", tmp_path / "G.fst")
    assert done.returncode == 2 and re.match(rf"error: \S*big.gram.*{message}", done.stderr)


def test_many_optional_words_keep_their_epsilons(write):
    done = capped(
        "parse", write("big.gram", SRGS.format("(([x] [y] [z]) <1000>) <10> go")), "z x go"
    )
    assert done.returncode == 0


def test_long_chains_of_rules_and_of_imports(write):
    rules = "".join(f"<r{n}> = <r{n + 1}>;" for n in range(3000))
    assert load_grammar(f"#JSGF V1.0; public {rules} <r3000> = go;").parse("go")
    for n in range(1100):
        path = write(
            f"g{n}.gram",
            f"#JSGF V1.0; grammar g{n}; import <g{n - 1}.*>; public <a{n}> = <a{n - 1}>;",
        )
    write("g0.gram", "#JSGF V1.0; grammar g0; public <a0> = go;")
    assert load_grammar(path.with_name("g300.gram")).parse("go")
    with pytest.raises(InputError, match=r"1,?000 files"):
        load_grammar(path)


@pytest.mark.parametrize(
    "text",
    [
        "0 1 <eps> <eps> -1\n1 0 <eps> <eps> 0.5\n1 2 go go\n2\n",
        "0 0 <eps> <eps> -1\n0 1 go go\n1\n",
    ],
)
def test_a_negative_cycle_is_an_error_in_every_command(text, write, demo, tmp_path):
    path = write("loop.txt", text)
    for arguments in (
        ["decode", "--grammar", path, demo],
        ["parse", path, "go"],
        ["graph", path, "-o", tmp_path / "H"],
    ):
        done = capped(*arguments)
        assert done.returncode == 2 and "negative" in done.stderr


def test_an_endless_chain_of_epsilons_is_an_error(model, demo):
    class Endless:
        symbols = ("<eps>", "go")

        def start(self):
            return 0

        def final_weight(self, state):
            return math.inf

        def arcs(self, state):
            return [(0, 0, 0.0, state + 1)]

    with pytest.raises(InputError, match="endless"):
        Recognizer(Endless(), model).recognize(demo)


# Interruptions and the cache


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_ctrl_c_leaves_only_whole_files(dialling, demo, tmp_path, jobs):
    (audio := tmp_path / "audio").mkdir()
    for n in range(1000):
        (audio / f"{n}.flac").symlink_to(demo)
    command = [*COMMAND, "decode", "--grammar", dialling, "--format", "json", "--jobs", jobs]
    with subprocess.Popen(
        [*command, "--output-dir", tmp_path / "out", audio], stderr=subprocess.PIPE, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:  # fmt: skip
        while process.poll() is None and not any(tmp_path.glob("out/*.json")):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == ("", 130)
    written = list((tmp_path / "out").iterdir())
    assert len(written) < 1000 and all(json.loads(p.read_text())["text"] == SAID for p in written)


def test_processes_share_the_cache_and_do_without_it(write, tmp_path, monkeypatch):
    words = np.random.default_rng(0).integers(300, size=(12000, 6))
    text = write("big.txt", "\n".join(" ".join(f"w{n}" for n in row) for row in words))
    estimate_language_model(text, text := tmp_path / "big.arpa", 2)
    code = "import sys, wfst_asr; print(wfst_asr.load_grammar(sys.argv[1]))"
    command, loaded = [sys.executable, "-c", code, text], b"<Grammar big: 300 words>\n"
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "cache"))
    both = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    assert [process.communicate()[0] for process in both] == [loaded] * 2
    assert len(list((tmp_path / "cache").iterdir())) == 1
    monkeypatch.setenv("WFST_ASR_CACHE", str(text / "cannot be made"))
    assert subprocess.check_output(command) == loaded


# Users' words stay text

ODD = ['say"so', "<b>x</b>", "a-->b", "back\\n", "R&amp;D", "$x^$"]


@pytest.fixture
def odd(write):
    """The options for a grammar that writes the sample sentence with these words."""
    sounds = ["P L IY Z", "K AO L", "DH AH", "D AA K T ER", "AE T DH IY", "AO F IH S"]
    lexicon = write("odd.dict", "".join(f"{w} {s}\n" for w, s in zip(ODD, sounds, strict=True)))
    return ["--grammar", write("odd.txt", " ".join(ODD)), "--lexicon", lexicon]


def test_words_stay_text_in_results(run, odd, demo):
    def printed(form):
        return run("decode", *odd, "--format", form, demo).stdout

    assert json.loads(printed("json"))["text"].split() == ODD
    texts = re.findall(r'text = "((?:[^"]|"")+)"\n', printed("textgrid"))
    assert [text.replace('""', '"') for text in texts[:6]] == ODD
    cues = [cue.splitlines()[2] for cue in printed("srt").split("\n\n") if cue]
    assert html.unescape(" ".join(cues)).split() == ODD and not re.search("[<>]", "".join(cues))


@pytest.mark.needs("dot")
def test_words_stay_text_in_pictures(run, odd, demo, tmp_path):
    run("graph", odd[1], "--draw", tmp_path / "G.svg")
    assert set(ODD) <= set(ElementTree.parse(tmp_path / "G.svg").getroot().itertext())
    assert run("show", demo, *odd, "-o", tmp_path / "show.svg").stdout.split()[1:] == ODD
    drawn = (tmp_path / "show.svg").read_text()
    assert (
        ElementTree.fromstring(drawn) is not None
        and "<!-- $x^$ -->" in drawn
        and "<!-- AO -->" in drawn
    )


# What fuzzing found


def test_the_fuzzer_finds_nothing_in_a_short_run(python):
    assert python(Path(__file__).with_name("fuzz.py"), "--blind", "--cases", 4) == "0 findings\n"


@pytest.mark.parametrize(
    ("name", "load"), [("grammar-1.fst", load_grammar), ("lattice-1.fst", Lattice.load)]
)
@pytest.mark.parametrize("damage", ["next state", "label", "symbol"])
def test_damaged_fst_files(name, load, damage, write):
    data = bytearray((STORED / name).read_bytes())
    arc = last_arc(data)
    if damage == "symbol":
        data = data.replace(b"emi", b"e\xb2i")
    else:
        struct.pack_into("<i", data, arc + (12 if damage == "next state" else 0), 1 << 30)
    with pytest.raises(InputError, match=name):
        load(write(name, bytes(data)))


def last_arc(data):
    """The last state has either arcs, which end the file, or only its weight and a count of 0."""
    return len(data) - 16 - 12 * data.endswith(bytes(8))


@pytest.mark.parametrize(
    ("old", "new"),
    [(rb"0\.97", b"null"), (rb"100\.0", b"[[0]]"), (rb'\\"e\\"', rb"\"a\""), (rb"8000", b"1e-9")],
)
def test_impossible_values_in_a_model(old, new, write):
    with pytest.raises(InputError, match="not a usable model"):
        Model.load(
            write("model", re.sub(old, lambda _: new, (STORED / "model-1").read_bytes(), count=1))
        )


def test_other_findings(write):
    assert Dictionary("a " + "9" * 5000 + " b")["a"][0].phones[1] == "b"
    with pytest.raises(InputError, match="not a whole matrix"):
        read_matrix(write("a.npy", b"\x93NUMPY\1\0\x08\0{'a': (\n"))
    with pytest.raises(InputError, match="empty"):
        read_array(
            write("matrices", b"endhdr\n" + struct.pack("<5i", 0x11223344, 2**30, 2**30, 0, 0))
        )
    with pytest.raises(ValueError, match="too large"):
        _core.Forest(FlatFst.from_arcs([(0, 1, 2**31 - 1, 0.0, 0)], {0: 0}).machine)
