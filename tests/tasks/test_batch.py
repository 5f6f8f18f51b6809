from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from dask.distributed import KilledWorker, LocalCluster
from media import written

from wfst_asr import InputError, Recognizer
from wfst_asr.audio.audio import read_audio
from wfst_asr.corpus.recordings import Recording
from wfst_asr.tasks import batch
from wfst_asr.util.parallel import PerProcess, Workers


def test_a_speaker_s_recordings_are_adapted_together_wherever_they_stand(model, monkeypatch):
    groups = []

    def decode(pipeline, raw_rate, request, group):
        groups.append([recording.id for recording in group])
        return [batch.Outcome(recording, None) for recording in group]

    monkeypatch.setattr(batch, "_decode", decode)
    names = ["a1", "b1", "a2", "c1", "b2"]
    pipeline = PerProcess(lambda: Recognizer(["go"], model, adapt="batch").pipeline)
    outcomes = batch.decode_batch(pipeline, [Recording(n, Path(n), n[0]) for n in names], Workers())
    assert [outcome.recording.id for outcome in outcomes] == names
    assert groups == [["a1", "a2"], ["b1", "b2"], ["c1"]]


def test_a_dask_worker_that_is_killed_again_and_again():
    def die(item):
        raise KilledWorker("task", SimpleNamespace(address="there"), 3)

    with (
        LocalCluster(
            n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Workers(scheduler=cluster.scheduler_address) as workers,
        pytest.raises(InputError, match="lost a worker each time"),
    ):
        list(workers.map(die, [1]))


def test_a_muted_stream_accepts_nothing(model, write):
    muted = np.r_[np.full(16000, 0.01), np.zeros(32000)]  # the offset goes, with a click
    recognizer = Recognizer(model=model, lm=write("lm.txt", "call the doctor\ngo home\n"))
    with recognizer.stream() as stream:
        stream.feed(muted)
    assert [(result.text, result.rejected) for result in stream.results] == [("", True)]


def test_a_stream_skips_a_header_like_its_own(recognizer, demo):
    data = written(read_audio(demo).samples, "WAV")
    found = []
    for given in (data, data[44:]):
        with recognizer.stream() as stream:
            stream.feed(given)
        found.append(stream.result.cost)
    assert found[0] == found[1]
    with pytest.raises(InputError, match="another kind"):
        recognizer.stream(8000).feed(data)
