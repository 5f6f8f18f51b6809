import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import wfst_asr
from recipes.common.corpora import default_folder
from wfst_asr.cli import cli, use_one_thread

use_one_thread()
ROOT = Path(__file__).parents[1]


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(*programs): a test of optional programs or data")
    config.addinivalue_line("markers", "hub: a test that downloads a model, and so runs only in CI")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "sphinx_data" in item.fixturenames:
            item.add_marker(pytest.mark.needs)
        for program in (name for mark in item.iter_markers("needs") for name in mark.args):
            if not shutil.which(program):
                item.add_marker(pytest.mark.skip(reason=f"{program} is not installed"))


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WFST_ASR_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def corpora():
    if not (default_folder() / "coffee").is_dir():
        pytest.skip("the speech corpora are absent; set WFST_ASR_CORPORA")
    return default_folder()


@pytest.fixture(scope="session")
def sphinx_data():
    folder = Path(os.environ.get("WFST_ASR_SPHINX_DATA", "/usr/share/pocketsphinx/test/data"))
    if not folder.is_dir():
        pytest.skip("Debian's pocketsphinx-testdata is not installed")
    return folder


@pytest.fixture(scope="session")
def model():
    return wfst_asr.Model.load()


@pytest.fixture(scope="session")
def neural():
    return wfst_asr.Model.load("en-neural")


@pytest.fixture(scope="session")
def demo():
    """Synthetic speech: "please call the doctor at the office"."""
    return ROOT / "grammars" / "demo.flac"


@pytest.fixture(scope="session")
def dialling():
    return ROOT / "grammars" / "voice-dialling.gram"


@pytest.fixture(scope="session")
def recognizer(dialling, model):
    return wfst_asr.Recognizer(dialling, model)


@pytest.fixture
def run():
    """Runs the command line in this process. A traceback fails the test."""

    def run(*arguments, **options):
        return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False, **options)

    return run


@pytest.fixture
def python():
    """Runs Python in a process of its own and returns what it printed."""

    def python(*arguments):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=240)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return python


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def synthetic(tmp_path_factory):
    """Synthetic: 60 utterances to train on in `train`, and 20 of other voices in `test`."""
    from recipes.common.experiment import write_data
    from recipes.tiny import run as tiny

    folder = tmp_path_factory.mktemp("speech")
    recordings = tiny.synthesise(folder)
    write_data(folder / "train", recordings[:60])
    write_data(folder / "test", recordings[60:])
    return folder


@pytest.fixture(scope="session")
def reference(synthetic, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model"
    wfst_asr.train(synthetic / "train", synthetic / "lexicon.dict", path, iterations=2)
    return path
