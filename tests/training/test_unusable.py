import shutil

import numpy as np
import pytest
import soundfile

import wfst_asr
from wfst_asr import InputError

FAULTY = ["broken", "short", "unknown", "untold"]


@pytest.fixture
def blemished(synthetic, tmp_path):
    """A folder of twelve good recordings, and one for each kind of fault."""
    (folder := tmp_path / "data").mkdir()
    waves = dict(line.split() for line in (synthetic / "train/wav.scp").read_text().splitlines())
    for line in (synthetic / "train/text").read_text().splitlines()[:12]:
        name, words = line.split(maxsplit=1)
        shutil.copy(wave := synthetic / "train" / waves[name], folder / f"{name}.wav")
        (folder / f"{name}.txt").write_text(words)
    for name in FAULTY:
        shutil.copy(wave, folder / f"{name}.wav")
        (folder / f"{name}.txt").write_text(words + " жук" * (name == "unknown"))
    (folder / "broken.wav").write_bytes(wave.read_bytes()[:2000])
    soundfile.write(folder / "short.wav", np.zeros(80), 16000)
    (folder / "untold.txt").unlink()
    return folder


def test_unusable_recordings_are_left_out_and_named(blemished, synthetic, tmp_path, caplog):
    arguments = blemished, synthetic / "lexicon.dict", tmp_path / "model"
    with pytest.raises(InputError, match=r"(?s)3 problems.*--skip-unusable.*skip_unusable=True"):
        wfst_asr.train(*arguments)
    report = wfst_asr.train(
        *arguments, skip_unusable=True, units="monophone", iterations=2, calibration=0
    )
    assert sorted(report.skipped) == FAULTY
    assert "'жук' is not in" in report.skipped["unknown"]
    assert "4 of 16 recordings are left out" in caplog.text
    assert all(f"\n  {name}: " in caplog.text for name in FAULTY)


def test_validate_leaves_out_the_same(blemished, synthetic, run):
    done = run("validate", blemished, "--lexicon", synthetic / "lexicon.dict", "--skip-unusable")
    assert (done.exit_code, done.stdout.split(",")[0]) == (0, "12 utterances")


@pytest.mark.parametrize("flags", [[], ["--skip-unusable"]])
def test_a_folder_with_no_transcripts_is_named(blemished, synthetic, run, flags):
    for text in blemished.glob("*.txt"):
        text.unlink()
    done = run("validate", blemished, "--lexicon", synthetic / "lexicon.dict", *flags)
    assert done.exit_code == 2
    assert f"\n{blemished}: there are no transcribed words" in done.stderr
    assert "--skip-unusable" not in done.stderr
