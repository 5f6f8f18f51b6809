"""Which parameters of the commands name inputs, and which name outputs."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from wfst_asr.util.default_data import BUILT_IN
from wfst_asr.util.runs import note_inputs, note_outputs

# Every file that is read counts as an input. These count even if they are read late, or never.
_INPUTS = """
audio ctc data dictation grammar grammars init letter_to_sound lexicon lm model named new old
source sources text boost lm_weights vocabulary test
"""
_OUTPUTS = "output picture plot"
_UPDATING = ("adapt", "add-word")  # they add to their output, so they check it themselves


def note_paths(command: str, values: Mapping[str, Any]) -> None:
    """Tells the run of a command's files before it starts, so that a clash costs no work."""
    note_inputs(path for path in _paths(values, _INPUTS.split()) if path not in BUILT_IN)
    note_inputs(pair.partition("=")[2] for pair in values.get("lists", ()))
    if command not in _UPDATING:
        note_outputs(_paths(values, _OUTPUTS.split()))
    if command == "features" and values["output"].suffix == ".ark":
        note_outputs([values["output"].with_suffix(".scp")])


def _paths(values: Mapping[str, Any], names: Iterable[str]) -> Iterator[str | Path]:
    for value in map(values.get, names):
        for item in value if isinstance(value, tuple) else [value]:
            if item and isinstance(item, str | Path):
                yield item
