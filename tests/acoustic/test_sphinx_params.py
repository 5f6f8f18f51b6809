import shutil

import numpy as np
import pocketsphinx
import pytest
import soxr

from wfst_asr import InputError, Model
from wfst_asr.acoustic.sphinx_params import front_end_of, read_params
from wfst_asr.audio.audio import read_audio
from wfst_asr.util.default_data import default_data


def front_end(path):
    return front_end_of(read_params(path), [], path)


def test_comments_quotes_and_aliases(write):
    plain = "-nfilt 25 -feat s3_1x39 -remove_dc yes -round_filters no -cmn batch -transform dct"
    other = (
        "# made by hand\n-nfilt 25 # was -nfilt 40\n#-lifter 22\n-feat 1s_12c_12d_3p_12dd\n"
        '-remove_dc T\n-round_filters\t0\n-cmn prior\n-transform "dct"\n-varnorm N\n'
    )
    assert front_end(write("other", other)) == front_end(write("plain", plain))
    for text in ("-feat 1s_3c", "-varnorm Y", "-remove_dc maybe", "-nfilt", "-nfilt 2 5"):
        with pytest.raises(InputError, match="bad:2: "):
            front_end(write("bad", f"-lifter 22\n{text}\n"))


def test_cepstra_at_22050_hz_are_those_of_pocketsphinx(write, demo, tmp_path):
    own = (default_data() / "en-us/feat.params").read_text() + "-samprate 22050\n"
    samples = (soxr.resample(read_audio(demo).samples, 16000, 22050) * 32767).astype("i2")
    path = write("feat.params", own)
    peer = pocketsphinx.Decoder(
        lm=None, featparams=str(path), mfclogdir=str(tmp_path), loglevel="FATAL"
    )
    peer.add_jsgf_string("g", "#JSGF V1.0; grammar g; public <a> = go;")
    peer.activate_search("g")
    peer.start_utt()
    peer.process_raw(samples.tobytes(), no_search=True, full_utt=True)
    peer.end_utt()
    theirs = np.fromfile(next(tmp_path.glob("*.mfc")), ">f4")[1:].reshape(-1, 13)
    ours = front_end(path).cepstra.open().feed(samples / 32768, last=True)
    np.testing.assert_allclose(ours, theirs, atol=0.05)


def test_the_words_of_a_noisedict(tmp_path):
    folder = shutil.copytree(default_data() / "en-us", tmp_path / "model")
    (folder / "noisedict").write_text("<sil> SIL\n[DOOR] +NSN+\n++LAUGH++ +NSN+\n")
    pronouncer = Model.load(folder).pronouncer()
    for word in ("[DOOR]", "++LAUGH++"):
        assert [way.phones for way in pronouncer.pronounce(word).ways] == [("+NSN+",)]
