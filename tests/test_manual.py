"""Runs the Python and the wfst-asr commands of each page, on stand-ins for their files."""

import importlib
import inspect
import re
import shlex
import shutil
from collections import Counter, defaultdict
from functools import cached_property
from pathlib import Path
from types import FunctionType

import numpy as np
import pytest

import wfst_asr
from wfst_asr.audio.audio import read_audio
from wfst_asr.tasks import commands

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPE_PAGES = sorted((ROOT / "recipes").rglob("README.md"))
SAID = "please call the doctor at the office"
AUDIO = "order.wav talk.flac call.wav take1.wav take2.wav take3.wav attempt.wav".split()  # noqa: SIM905


@pytest.fixture
def desk(tmp_path, monkeypatch, write, demo, dialling, synthetic):
    def furnish(page):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(
            "wfst_asr.cli.listen.microphone_audio", lambda *_: [read_audio(demo).samples]
        )
        shutil.copytree(ROOT / "grammars", "grammars")
        for name in ("order.gram", "names.gram"):
            shutil.copy(dialling, name)
        for name in (*AUDIO, "recordings/a.flac", "orders/a.flac", "ann/a.flac"):
            write(name, demo.read_bytes())
        for name in ("talk.txt", "sentences.txt", "ann/a.txt", "texts/a.txt", "held-back.txt"):
            write(name, SAID)
        write("terms.txt", "doctor")
        write("ref.txt", f"a {SAID}")
        write("chatter/b.wav", (synthetic / "voice0/voice0-0.wav").read_bytes())
        wfst_asr.estimate_language_model("sentences.txt", "better.arpa")
        write("tokens.txt", "\n".join(["<blk>", *"abcdefghijklmnopqrstuvwxyz"]))
        np.save("scores.npy", np.zeros((60, 27), "f4"))
        if page.name == "training.md":
            for part in ("train", "test"):
                shutil.copytree(synthetic / part, f"data/{part}")
            for name in ("wav.scp", "text", "utt2spk"):  # fewer, to be quick
                write(
                    f"data/train/{name}",
                    "".join((synthetic / "train" / name).read_text().splitlines(True)[:8]),
                )
            shutil.copy(synthetic / "lexicon.dict", "my.dict")
            wfst_asr.estimate_language_model(write("toy.txt", "sa mi xu ase sum emi"), "my.arpa")
        else:
            write("data/test/wav.scp", f"a {demo}")
            write("data/test/text", f"a {SAID}")

    return furnish


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, desk, run, demo):
    desk(page)
    names = {}
    for language, block in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python":
            exec(compile(block, str(page), "exec"), names)
            continue
        lines = block.replace("\\\n", "").splitlines()
        for words in (shlex.split(line, comments=True) for line in lines):
            if words[:2] == [
                "python",
                "-m",
            ]:  # recipes need corpora, so only their options are checked
                recipe = importlib.import_module(words[2])
                if hasattr(recipe, "__path__"):
                    recipe = importlib.import_module(f"{words[2]}.__main__")
                recipe.main.make_context("recipe", words[3:])
            elif "wfst-asr" in words:
                if "--draw" in words and not shutil.which("dot"):  # only pictures need Graphviz
                    words[words.index("--draw") + 1] += ".dot"
                arguments, _, output = "\0".join(words[words.index("wfst-asr") + 1 :]).partition(
                    "\0>\0"
                )
                piped = (read_audio(demo).samples * 32767).astype("<i2").tobytes()
                done = run(*arguments.split("\0"), input=piped)
                assert done.exit_code == 0, (words, done.stderr)
                if output:
                    Path(output).write_text(done.stdout)


@pytest.mark.parametrize("page", PAGES + RECIPE_PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.is_file(), target
        headings = re.findall(r"^#+ (.*)", path.read_text() if anchor else "", re.M)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
        ]


def test_the_manual_names_every_command_and_the_modules_that_it_names_exist():
    from wfst_asr.cli import cli

    text = "".join(page.read_text() for page in PAGES + RECIPE_PAGES)
    assert [name for name in cli.list_commands(None) if f"`{name}`" not in text] == []
    named = re.findall(r"`((?:\w+/)+\w+\.(?:py|h|cpp))`", text)
    assert [n for n in named if not ((ROOT / n).exists() or (ROOT / "wfst_asr" / n).exists())] == []


def test_every_public_name_has_a_docstring():
    lacking = []
    for name in wfst_asr.__all__:
        thing = getattr(wfst_asr, name)
        if not thing.__doc__ or thing.__doc__.startswith(f"{name}("):  # a dataclass makes that up
            lacking.append(name)
        owners = [c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("wfst_asr")]
        for member, value in (item for owner in owners for item in vars(owner).items()):
            is_code = isinstance(value, FunctionType | property | cached_property | classmethod)
            if is_code and member[0] != "_" and not inspect.getdoc(getattr(thing, member)):
                lacking.append(f"{name}.{member}")
    assert lacking == []


def test_no_two_classes_share_a_name():
    texts = (path.read_text() for path in (ROOT / "wfst_asr").rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"^class ([A-Z]\w*)", text, re.M))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_stated_defaults_are_those_of_the_code():
    """Reads each row of a table whose second column is `default`, where that is plain numbers."""
    from wfst_asr.cli import cli

    known = defaultdict(set)
    for command in (cli.get_command(None, name) for name in cli.list_commands(None)):
        for option in command.params:
            known[option.name].add(str(option.default))
    ctc = wfst_asr.Model.ctc(["<blank>", "a"]).options
    own = (vars(wfst_asr.SearchOptions()), vars(wfst_asr.TrainingOptions()), ctc)
    # These hold only after a wake word.
    for options in (*own, {"no_input": commands._NO_INPUT, "max_speech": commands._MAX_SPEECH}):
        for name, value in options.items():
            known[name].add(str(value))
    checked = 0
    for page in PAGES:
        for table in re.findall(r"^\|[^|]*\| default \|.*\n((?:\|.*\n)+)", page.read_text(), re.M):
            for cells in (row.split("|")[1:3] for row in table.splitlines()):
                names = re.findall(r"`(?:--)?([a-z_-]+)", cells[0])
                stated = re.sub(
                    r"(?<=\d),(?=\d{3})| (s|bytes|characters|of CPU time) $", "", cells[1]
                )
                if not re.fullmatch(r"[\d., ]*\d[\d., ]*", stated):
                    continue
                for name, value in zip(names, stated.split(","), strict=True):
                    if values := known.get(name.replace("-", "_")):
                        assert values & {value.strip(), str(float(value))}, (
                            page.name,
                            name,
                            values,
                        )
                        checked += 1
    assert checked > 30
