"""The neural preset from audio to a model, on synthetic speech."""

import shutil

import numpy as np
import pytest
from dask.distributed import LocalCluster

import wfst_asr
from wfst_asr import InputError, Model, Recognizer
from wfst_asr.acoustic.neural.layout import outputs_of
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.errors import Problems
from wfst_asr.training.neural import batches, learner, loop

SMALL = {"width": 24, "blocks": 2, "epochs": 6}


def error_rate(synthetic, model):
    recognizer = Recognizer(synthetic / "words.gram", model)
    recordings = find_recordings([synthetic / "test"], problems=Problems())
    said = {r.id: " ".join(r.words) for r in recordings}
    return wfst_asr.error_rate(
        said, {r.id: recognizer.recognize(r.path).text for r in recordings}
    ).wer


@pytest.fixture(scope="module")
def train(synthetic):
    def train(output, **options):
        return wfst_asr.train(synthetic / "train", synthetic / "lexicon.dict", output, **options)

    return train


@pytest.fixture(scope="module")
def neural(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("neural")
    return folder, train(folder / "model", preset="neural", plot=folder / "curves.png", **SMALL)


def test_it_trains_from_nothing_in_three_stages(synthetic, neural):
    folder, report = neural
    stages = list(dict.fromkeys(record["stage"] for record in report.history))
    assert stages == ["first alignments", "cross-entropy", "mmi"] and report.unaligned == []
    assert sorted(path.name for path in folder.iterdir()) == ["curves.png", "model"]
    assert (report.model.kind, report.model.step) == ("neural", pytest.approx(0.03))
    assert error_rate(synthetic, folder / "model") <= 0.05


def test_a_new_student_learns_from_a_teacher(synthetic, train, neural, tmp_path, monkeypatch):
    agreed, make = [], batches.BatchMaker.batch

    def compared(self, *arguments):
        batch = make(self, *arguments)
        outputs, shares = batch.targets
        best = np.take_along_axis(outputs, shares.argmax(axis=2)[..., None], axis=2)[..., 0]
        phones = self.hmms.phones_of_states(self.hmms.tied.max() + 1)
        labels = np.stack([its.states(self.hmms) for its in batch.labels])
        same = phones[outputs_of(self.hmms)[best]] == phones[labels]
        agreed.extend(same[shares.sum(axis=2) > 0.99])
        return batch

    monkeypatch.setattr(batches.BatchMaker, "batch", compared)
    options = SMALL | {"epochs": 10, "calibration": 0}
    student = train(tmp_path / "student", teacher=neural[0] / "model", **options).model
    assert len(agreed) > 1000 and np.mean(agreed) > 0.8  # the posteriors follow the cuts and tempi
    assert np.array_equal(student.hmms.tied, neural[1].model.hmms.tied)
    assert error_rate(synthetic, student) <= 0.05
    with pytest.raises(InputError, match="tied states differ"):
        train(tmp_path / "other", teacher=neural[0] / "model", init="en-neural")


def test_a_run_that_is_killed_goes_on_to_the_same_model(train, neural, tmp_path, monkeypatch):
    options, step, steps = {"init": neural[0] / "model", "epochs": 1}, learner.Learner.step, []
    options["add_blocks"] = 1
    whole = train(tmp_path / "whole", **options)

    def counted(self, loss):
        steps.append(self.progress.steps)
        if len(steps) == 6:
            raise KeyboardInterrupt
        step(self, loss)

    monkeypatch.setattr(loop, "_CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(learner.Learner, "step", counted)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "broken", **options)
    resumed = train(tmp_path / "broken", calibration=0, **options)  # which is not part of the steps
    assert steps[:8] == [0, 1, 2, 3, 4, 5, 5, 6]
    assert resumed.model.fingerprint == whole.model.fingerprint != neural[1].model.fingerprint
    assert whole.model.emissions.facts()["blocks"] == 3


def test_two_processes_fine_tune_under_torchrun_with_a_dask_cluster(
    synthetic, neural, python, tmp_path
):
    shutil.copytree(synthetic / "voice0", noises := tmp_path / "noises")
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", dashboard_address=None) as dask:
        python(
            "-m", "torch.distributed.run", "--nproc-per-node", 2, "--rdzv-backend", "c10d",
            "--rdzv-endpoint", "127.0.0.1:0", "--local-addr", "127.0.0.1", "-m", "wfst_asr",
            "train", synthetic / "train", "--lexicon", synthetic / "lexicon.dict", "--epochs", 1,
            "-o", tmp_path / "model", "--init", neural[0] / "model", "--learning-rate", 1e-4,
            "--noise", noises, "--scheduler", dask.scheduler_address,
        )  # fmt: skip
    before, after = (Model.load(f / "model").emissions.unquantised() for f in (neural[0], tmp_path))
    assert 0 < np.abs(before["last.bias"] - after["last.bias"]).max() < 0.01
    assert error_rate(synthetic, tmp_path / "model") <= 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "neural", "sat": True}, "sat does not go with the neural preset"),
        ({"preset": "neural", "add_blocks": 1}, "add_blocks needs a neural model as init"),
        ({"width": 64}, "width needs the neural preset"),
        ({"init": "nowhere.model"}, "nowhere.model"),
        ({"preset": "neural", "device": "abacus"}, "cannot use the device 'abacus'"),
        ({"preset": "neural", "plot": "curves.doc"}, "a picture's name ends in"),
        ({"preset": "neural", "noise": "no-noises"}, "no-noises"),
    ],
)
def test_bad_options_are_refused_before_any_work(options, message, train, tmp_path):
    with pytest.raises(InputError, match=message):
        train(tmp_path / "model", **options)
    assert not any(tmp_path.iterdir())
