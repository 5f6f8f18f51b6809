"""Decoding without torch and pynini."""

import shutil
import subprocess
import sys
import tomllib
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from wfst_asr.fst.files import read_stored
from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.shortest import cheapest_paths, paths_by_cost

ROOT = Path(__file__).parents[1]


def test_a_program_runs_with_those_packages_hidden(tmp_path, demo):
    shutil.copy(demo, tmp_path)
    for step in (["compile"], ["decode", "hidden"]):
        subprocess.run(
            [sys.executable, ROOT / "tests/runtime_user.py", *step], cwd=tmp_path, check=True
        )


def test_the_runtime_asks_for_what_the_package_does():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = {line for line in (ROOT / "runtime.txt").read_text().splitlines() if line[0] != "#"}
    assert wanted < {*project["dependencies"], *project["optional-dependencies"]["server"]}


@pytest.mark.parametrize("seed", range(10))
def test_reading_and_searching_a_machine_as_openfst_does(seed):
    rng = np.random.default_rng(seed)
    arcs = [(a, b, b, rng.uniform(0.1, 3), c) for a, b, c in rng.integers(6, size=(20, 3))]
    flat = FlatFst.from_arcs(arcs, {5: 0.5, 2: 1.0})
    read = read_stored(flat.to_fst().write_to_string(), "fst").flat
    assert np.array_equal(read.arcs, flat.arcs) and np.array_equal(read.finals, flat.finals)
    ours, theirs = list(islice(paths_by_cost(read), 5)), cheapest_paths(flat, 5)
    assert [cost for _, cost in ours] == pytest.approx([cost for _, cost in theirs], abs=1e-4)
    assert [labels for labels, _ in ours[:1]] == [labels for labels, _ in theirs[:1]]
