import kaldiio
import numpy as np
import pytest
from media import encoded, written

from wfst_asr import InputError
from wfst_asr.corpus.recording import SkippedSegment
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.training.data import check_data
from wfst_asr.util.parallel import Workers

RAMP = np.arange(32000, dtype=np.float32) / 65536
CALL = written(np.c_[RAMP, -RAMP / 2], "WAV", "FLOAT")


@pytest.fixture
def directory(write):
    def directory(**files):
        write("data/call.wav", CALL)
        folder = write("data/wav.scp", "call call.wav\n").parent
        for name, text in files.items():
            write(f"data/{name}", text)
        return find_recordings([folder])

    return directory


def test_segments_choose_a_channel(directory):
    right, left = directory(
        segments="b call 1 -1 1\na call 0.5 2.4 0\n", reco2file_and_channel="other x A\n"
    )
    np.testing.assert_array_equal(left.read().samples, RAMP[8000:])
    np.testing.assert_array_equal(right.read().samples, -RAMP[16000:] / 2)
    assert (left.whole, right.whole) == (("call", "1"), ("call", "2"))
    assert left.speaker != right.speaker


@pytest.mark.parametrize("files", [{}, {"segments": "a call 0 2\n"}])
def test_without_a_channel_the_first_is_read(files, directory, caplog):
    np.testing.assert_array_equal(directory(**files)[0].read().samples, RAMP)
    assert "2 channels" in caplog.text


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0 2.5", "well past"),
        ("2 3", "starts after"),
        ("1 1.05", "shorter"),
        ("0 1 2", "channel 2"),
    ],
)
def test_segments_that_kaldi_skips(line, message, directory):
    with pytest.raises(SkippedSegment, match=f"segment a .*{message}"):
        directory(segments=f"a call {line}\n")[0].read()


def test_the_names_of_sides_and_speakers(directory):
    (found,) = directory(reco2file_and_channel="call sw02001 B\n", spk2utt="ann x call\n")
    assert (found.whole, found.speaker) == (("sw02001", "B"), "ann")


@pytest.mark.parametrize("part", ["", "[2:5]", "[2:5,1:2]", "[:,0:0]", "[7:11]"])
def test_ranges_agree_with_kaldiio(part, write, tmp_path):
    kaldiio.save_ark(ark := str(tmp_path / "f.ark"), {"a": np.arange(40.0).reshape(10, 4)})
    (found,) = find_recordings([write("feats.scp", f"a {ark}:2{part}\n")])
    np.testing.assert_array_equal(found.matrix(), kaldiio.load_mat(f"{ark}:2{part}"))
    for wrong in ("[0:13]", "[5:2]", "[0:1,0:4]"):
        with pytest.raises(InputError, match="does not fit"):
            find_recordings([write("feats.scp", f"a {ark}:2{wrong}\n")])[0].matrix()


def test_waves_in_an_archive(write, tmp_path):
    waves = {"a": (8000, np.full(900, 5, "i2")), "b": (8000, np.full(700, 9, "i2"))}
    kaldiio.save_ark(str(tmp_path / "wav.ark"), waves, scp=str(tmp_path / "wav.scp"))
    assert [len(r.read().samples) for r in find_recordings([tmp_path])] == [900, 700]


def test_a_folder_names_what_it_passes_over(write, tmp_path, caplog):
    memo = encoded(RAMP[:3000], "ipod", "aac")
    for name, data in {"a.m4a": memo, "a.wav": CALL, "blob": memo, "b/c.M4A": memo}.items():
        write(name, data)
    for name in ("a.txt", "b/notes.pdf", "list.m3u", ".DS_Store", "._a.wav"):
        write(name, "x")
    assert [r.id for r in find_recordings([tmp_path])] == ["a.m4a", "a", "c", "blob"]
    assert caplog.messages[0].endswith("not audio: b/notes.pdf, list.m3u")


def test_training_skips_such_segments_and_tells_case_apart(directory, write, tmp_path, caplog):
    directory(segments="a call 0 1 0\nb call 1 9 0\n", text="a US, us Rome [noise]\nb us\n")
    lexicon = write("d.dict", "US y u\nus a s\nrome r o\n")
    data = check_data(tmp_path / "data", lexicon, Workers())
    assert [r.words for r in data.recordings] == [("US", "us", "rome", "[noise]")]
    assert "segment b" in caplog.text and data.entries["[noise]"][0].phones == ("SIL",)
    write("data/text", "a <unk>\nb us\n")
    with pytest.raises(InputError, match="'<unk>' is not in"):
        check_data(tmp_path / "data", lexicon, Workers())


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        (["my talk.wav", "my_talk.wav"], ["my talk-2", "my_talk"]),
        (["a  b.wav", "a b.wav", "a_b-2.wav"], ["a  b", "a b-3", "a_b-2"]),
        (["e\u0301.wav", "é.wav"], ["e\u0301-2", "é"]),
        (["x/a.wav", "y/a.wav"], ["a", "a-2"]),
    ],
)
def test_different_files_are_never_written_with_one_id(names, ids, write, caplog):
    assert [r.id for r in find_recordings([write(name, b"") for name in names])] == ids
    assert "has the id of another" in caplog.text


@pytest.mark.parametrize("files", [{}, {"segments": "a call 0 2\nb other 0 2\n"}])
def test_a_run_warns_once_of_channels(files, directory, write, caplog):
    write("data/other.wav", CALL)
    for runs in (1, 2):
        for recording in directory(**files, **{"wav.scp": "call call.wav\nother other.wav\n"}):
            recording.read()
        assert caplog.text.count("has 2 channels") == runs
