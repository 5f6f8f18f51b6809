"""A command imports nothing that it does not use, since imports are most of a short run."""

import inspect
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import wfst_asr

GRAMMARS = Path(__file__).parents[2] / "grammars"
DIALLING, DEMO = GRAMMARS / "voice-dialling.gram", GRAMMARS / "demo.flac"
PROGRAM = """
import atexit, sys, wfst_asr.cli
atexit.register(lambda: print(*sys.modules))
wfst_asr.cli.main()
"""
# No command below uses any of these.
NEVER = """
torch av soxr sounddevice yaml quickjs rapidfuzz tqdm kaldiio aiohttp matplotlib dask pocketsphinx
multiprocessing xml tarfile training server speaker.store speaker.profile lattice.lattice
acoustic.ctc acoustic.sphinx acoustic.gaussian acoustic.neural.windowed frontend.cepstral
lexicon.letter_to_sound network.export pipeline.stream tasks.spotting tasks.enrolment
grammar.formats.hassil grammar.formats.srgs grammar.formats.openfst lm.arpa
"""
NO_OPENFST = "pynini pywrapfst grammar.compile.compiler"


def imported(*arguments):
    command = [sys.executable, "-c", PROGRAM, *map(str, arguments)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {name.removeprefix("wfst_asr.") for name in printed.splitlines()[-1].split()}


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        (["--version"], "numpy"),
        (
            ["decode", "--model", "en-neural", "--grammar", DIALLING, DEMO],
            f"{NO_OPENFST} numpy.ma tasks.alignment grammar.lists "
            "grammar.sentences transcripts.subtitles",
        ),
        (["align", "--model", "en-neural", DEMO, "said.txt"], NO_OPENFST),
        (["parse", DIALLING, "call the doctor"], "soundfile acoustic.model pipeline"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_command_imports_only_what_it_uses(arguments, unused, write):
    text = write("said.txt", "please call the doctor at the office")
    arguments = [text if argument == "said.txt" else argument for argument in arguments]
    forbidden = {*NEVER.split(), *unused.split()}
    if imported(*arguments) & forbidden:  # the first run may have had to fill the cache
        assert imported(*arguments) & forbidden == set()


@pytest.mark.parametrize("name", wfst_asr.__all__)
def test_public_annotations_can_be_evaluated_though_imports_are_late(name):
    thing = getattr(wfst_asr, name)
    methods = [f for key, f in vars(thing).items() if key == "__init__" or key[0] != "_"]
    for annotated in (thing, *filter(inspect.isfunction, methods)):
        assert typing.get_type_hints(annotated).keys() >= annotated.__annotations__.keys()
