"""An option that has no effect is named in a warning."""

# ruff: noqa: E501
import pytest


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch, write, demo, dialling):
    monkeypatch.chdir(tmp_path)
    write("a.flac", demo.read_bytes())
    write("a.txt", "please call the doctor at the office")
    write("g.gram", dialling.read_bytes())


DECODE = "decode a.flac --model en-neural --grammar g.gram"


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        (DECODE, ""),
        (f"{DECODE} --nbest 2 --distinct slots --threshold 0.1", ""),
        (f"{DECODE} --lattices x --lattice-beam 3", ""),
        (f"{DECODE} --distinct slots --lattice-beam=3 --blank 0", "--distinct --lattice-beam --blank"),
        (f"{DECODE} --raw-rate 8000 --dictation en-us --context a=b", "--raw-rate --dictation --context"),
        (f"{DECODE} --run-lengths --network a:b --device cuda", "--run-lengths --network --device"),
        (f"{DECODE} --no-reject --threshold 0.5 --format ctm --nbest 2", "--threshold --nbest"),
        ("align a.flac a.txt --model en-neural --beam 9 --jobs 2", "--beam --jobs"),
        ("listen a.flac --grammar g.gram --events --microphone 1 --rate 9000", "--events --microphone --rate"),
        ("graph g.gram --machine G -o x --beam 3 --strict --no-minimise", "--beam --strict --no-minimise"),
        ("info g.gram --model en-neural", "--model"),
        ("adapt a.flac --grammar g.gram -o p", "--grammar"),
    ],
)  # fmt: skip
def test_the_options_without_effect_are_named(run, command, flags):
    done = run(*command.split())
    named = [line.split()[1] for line in done.stderr.splitlines() if "has no effect" in line]
    assert done.exit_code == 0 and sorted(named) == sorted(flags.split())


def test_repeated_options(run):
    assert run("ngram", "a.txt", "-o", "lm").exit_code == 0
    repeated = "--beam 9 --beam 12 --duration AA=1:9 --duration AA=1:40 --duration B=1:40"
    done = run(*DECODE.split(), "--grammar", "g.gram", *repeated.split())
    assert [line for line in done.stderr.splitlines() if "more than once" in line] == [
        f"warning: {flag} is given more than once; only the last is used"
        for flag in ("--beam", "--duration AA")
    ]


def test_your_own_lexicon_has_its_own_weights(run):
    assert (
        run("graph", "g.gram", "--model", "en-neural", "--machine", "L", "-o", "L.fst").exit_code
        == 0
    )
    done = run(*DECODE.split(), "--machine", "L=L.fst", "--word-cost", "3")
    assert done.exit_code == 0 and "--word-cost has no effect" in done.stderr
