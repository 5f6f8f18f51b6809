import functools
import http.server
import shutil
import subprocess
import sys
import tarfile
import threading
import time

import kaldiio
import numpy as np
import pytest
from dask.distributed import LocalCluster

import wfst_asr
from recipes.common.download import locate
from recipes.common.stages import Stages
from wfst_asr import InputError, Model, Recognizer
from wfst_asr.audio.audio import read_audio
from wfst_asr.training.gaussian import defaults, trainer

QUICK = {"iterations": 2, "calibration": 0}


def assert_same_model(a, b):
    a, b = Model.load(a), Model.load(b)
    np.testing.assert_array_equal(a.hmms.tied, b.hmms.tied)
    np.testing.assert_allclose(a.mixtures.means, b.mixtures.means, atol=1e-3)


def test_the_tiny_recipe_and_its_stages(python, tmp_path):
    def run(*options):
        return python("-m", "recipes.tiny", "--out", tmp_path, "--jobs", 1, *options)

    assert run("--stop", "prepare") == ""
    assert not (tmp_path / "drafts").exists()
    rates = [float(line.split("|")[-2].split("%")[0]) for line in run().splitlines() if "%" in line]
    assert len(rates) == 2 and max(rates) <= 5
    assert "acoustic_scale" in Model.load(tmp_path / "best").options
    assert {"results.md", "likelihood.png", "error-rate.png"} <= {
        p.name for p in tmp_path.iterdir()
    }
    assert (tmp_path / "errors" / "sat-test.tsv").read_text().startswith("word\tsaid")


def test_stages_run_again_only_when_their_inputs_change(tmp_path):
    def run(*inputs, start="prepare"):
        ran, stages = [], Stages(tmp_path, start, "test")
        for name, given in zip(("prepare", "train"), inputs, strict=True):
            stages.run(name, given, functools.partial(ran.append, name))
        return ran

    assert [run(1, 1), run(1, 1), run(1, 2)] == [["prepare", "train"], [], ["train"]]
    assert [run(2, 2, start="train"), run(2, 2)] == [["train"], ["prepare", "train"]]


@pytest.mark.parametrize(
    "flags",
    [
        "--units whole-word --front-end lpc",
        "--units head-body-tail --method viterbi",
        "--units within-word --front-end mel --sample-rate 11025 --frame-step 0.015",
        "--units monophone --speed-perturbation --normalisation mean",
    ],
)
def test_units_and_front_ends(flags, run, wer, synthetic, tmp_path):
    arguments = [synthetic / "train", "--lexicon", synthetic / "lexicon.dict", "-o", tmp_path / "m"]
    assert run("train", *arguments, "--iterations", 2, *flags.split()).exit_code == 0
    assert [path.name for path in tmp_path.iterdir()] == ["m"]
    assert wer(tmp_path / "m") <= 0.1
    if "within-word" in flags:
        table = Model.load(tmp_path / "m").hmms.table
        assert (table[1] == table[1, :, :1]).all() and (table[2] == table[2, :, :, :1]).all()


def test_the_data_chooses_lda_unless_an_option_does(run, wer, synthetic, tmp_path, monkeypatch):
    def trained(*flags):
        arguments = [synthetic / "train", "--lexicon", synthetic / "lexicon.dict"]
        quick = ["--iterations", 2, "--calibration", 0, "--work-dir", tmp_path / "work"]
        assert run("train", *arguments, "-o", tmp_path / "m", *quick, *flags).exit_code == 0
        model = Model.load(tmp_path / "m")
        return bool(model.front_end.projection), model.options["acoustic_scale"]

    assert trained() == (False, 0.08)  # there is too little speech
    monkeypatch.setattr(defaults, "_LEAST_SECONDS", 10)
    assert trained("--no-lda") == (False, 0.08)
    assert trained() == (True, 0.05) and wer(tmp_path / "m") <= 0.1


def test_a_flat_start_on_a_sample_of_the_utterances(wer, synthetic, tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "_SAMPLE_FRAMES", 2400)
    report = wfst_asr.train(
        synthetic / "train", synthetic / "lexicon.dict", tmp_path / "m", units="monophone", **QUICK
    )
    assert not report.unaligned and wer(tmp_path / "m") <= 0.1


def test_probabilities_durations_and_unaligned_utterances(synthetic, tmp_path, caplog):
    data = shutil.copytree(synthetic / "train", tmp_path / "data")
    lines = (data / "text").read_text().splitlines()
    (data / "text").write_text("\n".join([lines[0] + " sum" * 50, *lines[1:]]))
    (tmp_path / "d").write_text((synthetic / "lexicon.dict").read_text() + "sa(2) x i\n")
    report = wfst_asr.train(data, tmp_path / "d", tmp_path / "m", **QUICK)
    assert report.unaligned == ["voice0-0"] and "1 of 60 utterances" in caplog.text
    assert [way.probability > 0.2 for way in report.model.dictionary["sa"]] == [True, False]
    assert np.exp(-report.model.options["silence_cost"]) == pytest.approx(0.5, abs=0.15)
    assert report.model.durations[1:].prod(axis=1) == pytest.approx(10.6, abs=2.5)  # their means
    audio = synthetic / "voice7" / "voice7-0.wav"
    plain, timed = (
        Recognizer(synthetic / "words.gram", report.model, duration_weight=w).recognize(audio)
        for w in (0, 1)
    )
    assert timed.text == plain.text and timed.cost > plain.cost


def test_validation_reports_every_problem_at_once(run, synthetic, write, tmp_path):
    audio, marker = synthetic / "voice0" / "voice0-0.wav", tmp_path / "ran"
    command = f"touch {marker}; cat {audio} |"
    write("d/wav.scp", f"a {audio}\nb missing.wav\nc {command}\nd {audio}\na {audio}\n")
    write("d/text", "a sa zzz\nb sa\nc mi\nghost sa\n")
    done = run("validate", tmp_path / "d", "--lexicon", synthetic / "lexicon.dict")
    assert done.exit_code == 2 and not marker.exists()
    for problem in (
        "text:1: 'zzz'",
        "missing.wav",
        "wav.scp:3: this is a command",
        "'d' has no transcript",
        "wav.scp:5: 'a'",
        "text:4: 'ghost'",
    ):
        assert problem in done.stderr
    write("d/wav.scp", f"c {command}\n")
    write("d/text", "c Mi.\n")
    done = run(
        "validate", tmp_path / "d", "--lexicon", synthetic / "lexicon.dict", "--allow-commands"
    )
    assert done.stdout.startswith("1 utterances") and marker.exists()


def test_folders_and_sphinx_listings(run, synthetic, write, tmp_path):
    shutil.copytree(synthetic / "voice0", tmp_path / "wav" / "s")
    write("etc/x_train.fileids", "s/voice0-0\ns/voice0-1\n")
    write("etc/x_train.transcription", "<s> SA MI(2) </s> (voice0-0)\n<s> XU </s> (voice0-1)\n")
    for data, expected in (
        (synthetic, "80 utterances, 8 speakers"),
        (tmp_path, "2 utterances, 1 speakers"),
    ):
        assert run("validate", data, "--lexicon", synthetic / "lexicon.dict").stdout.startswith(
            expected
        )


def test_kaldi_archives_in_and_out(run, wer, synthetic, reference, tmp_path):
    expected = wer(reference)
    assert wer(reference, "--reject") == expected <= 0.1
    for flags in ([], ["--scores"]):
        run("features", synthetic / "test", "--model", reference, "-o", tmp_path / "a.ark", *flags)
        assert len(kaldiio.load_scp(str(tmp_path / "a.scp"))) == 20
        assert [wer(reference, data=tmp_path / name) for name in ("a.ark", "a.scp")] == [
            expected
        ] * 2

    cepstra = Model.load(reference).front_end.cepstra
    for part in ("train", "test"):  # compressed, as Kaldi's recipes write them
        folder = shutil.copytree(synthetic / part, tmp_path / part)
        lines = map(str.split, (folder / "wav.scp").read_text().splitlines())
        matrices = {n: cepstra.open().feed(read_audio(p).samples, True) for n, p in lines}
        kaldiio.save_ark(
            str(folder / "f.ark"), matrices, str(folder / "feats.scp"), compression_method=2
        )
        (folder / "wav.scp").unlink()
    wfst_asr.train(tmp_path / "train", synthetic / "lexicon.dict", tmp_path / "m", **QUICK)
    assert wer(tmp_path / "m", data=tmp_path / "test") <= 0.1

    kaldiio.save_ark(str(tmp_path / "p.ark"), {"a": {}}, write_function="pickle")
    assert run("decode", "--lm", synthetic / "words.gram", tmp_path / "p.ark").exit_code == 2


def test_a_killed_run_goes_on_to_the_same_model(run, synthetic, reference, tmp_path):
    arguments = [
        "train",
        synthetic / "train",
        "--lexicon",
        synthetic / "lexicon.dict",
        "-o",
        tmp_path / "m",
    ]
    arguments += ["--iterations", 2, "--calibration", 0]
    command = [sys.executable, "-m", "wfst_asr", *map(str, arguments), "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "iteration 3" in line)
        process.kill()
    assert not (tmp_path / "m").exists()
    messages = run(*arguments).stderr
    assert "Going on after step" in messages and "flat start, iteration 2" not in messages
    assert_same_model(tmp_path / "m", reference)


def test_a_dask_cluster_gives_the_same_model_though_a_worker_is_killed(
    wer, synthetic, reference, tmp_path
):
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=str(tmp_path), **options
    ) as cluster:
        killed = []

        def kill_a_busy_worker():
            deadline = time.time() + 60
            while not killed and time.time() < deadline:
                busy = {w.name for w in list(cluster.scheduler.workers.values()) if w.processing}
                if busy and list(tmp_path.glob("m.work/0002-*")):
                    killed.append(cluster.workers[min(busy)].pid)
                    subprocess.run(["kill", "-9", str(killed[0])], check=True)
                time.sleep(0.002)

        (thread := threading.Thread(target=kill_a_busy_worker)).start()
        address = cluster.scheduler_address
        wfst_asr.train(
            synthetic / "train",
            synthetic / "lexicon.dict",
            tmp_path / "m",
            scheduler=address,
            **QUICK,
        )
        thread.join()
        assert killed
        assert_same_model(tmp_path / "m", reference)
        assert wer(reference, "--scheduler", address) == wer(reference)


def test_downloading_a_corpus(write, tmp_path):
    write("source/corpus-1/etc/landmark", "here")
    with tarfile.open(tmp_path / "source" / "c.tar.gz", "w:gz") as tar:
        tar.add(tmp_path / "source" / "corpus-1", "corpus-1")
    write("source/cut.tar.gz", (tmp_path / "source" / "c.tar.gz").read_bytes()[:90])
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "source")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()

        def fetch(name):
            url = f"http://127.0.0.1:{server.server_port}/{name}"
            return locate(None, tmp_path / "absent", "etc/landmark", url, tmp_path / "out")

        for name in ("missing.tar.gz", "cut.tar.gz"):
            with pytest.raises(InputError, match="cannot be fetched"):
                fetch(name)
        assert not list((tmp_path / "out").iterdir())
        assert fetch("c.tar.gz") == fetch("missing.tar.gz") == tmp_path / "out/download/corpus-1"
        server.shutdown()
