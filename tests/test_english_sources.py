"""What `recipes.english` may train on, and the strings that it splices."""

import pytest

from recipes.english import sources, splicing
from recipes.english.labelling import Heard
from wfst_asr import InputError, Phone, Recognizer, Word
from wfst_asr.corpus.recordings import Recording


def test_model_labelled_speech_keeps_clear_of_the_test_speakers_and_sentences(tmp_path):
    tested, other = (
        next(name for name in map(str, range(99)) if sources._is_tested(name) == wanted)
        for wanted in (True, False)
    )
    (clips := tmp_path / "clips").mkdir()
    for number in (1000, 1040, 5000, 5001, 5002, 5003, 5004, 9000):
        (clips / f"common_voice_en_{number}.mp3").touch()
    (tmp_path / "validated.tsv").write_text(
        "client_id\tpath\tsentence\n"
        f"{tested}\tcommon_voice_en_1000.mp3\tThe river is wide here.\n"
        f"{other}\tcommon_voice_en_5000.mp3\tIt rained.\n"
    )
    texts = {
        "5001": Heard("A dog barked!", 0.9),
        "5002": Heard("The river is white here.", 0.9),
        "5003": Heard("Mumbled words.", 0.5),
        "5004": Heard("In 1984.", 0.9),
        "9000": Heard("Someone else.", 0.9),
    }
    unlisted = sorted(sources.unlisted(tmp_path), key=lambda clip: clip.id)
    assert [clip.id[-4:] for clip in unlisted] == list(texts)
    heard = {clip.path: texts[clip.id[-4:]] for clip in unlisted}
    kept = sources.model_labelled(unlisted, heard, sources.speech(tmp_path)[1])
    assert [(r.speaker, r.words) for r in kept] == [
        ("sitting-5000", ("a", "dog", "barked")),
        ("sitting-9000", ("someone", "else")),
    ]


def test_arctic_and_vctk_are_read_in_their_publishers_layouts(tmp_path):
    for voice in ("cmu_us_bdl_arctic", "cmu_us_slt_arctic"):
        for folder in ("etc", "wav"):
            (tmp_path / voice / folder).mkdir(parents=True)
        (tmp_path / voice / "wav/arctic_a0001.wav").touch()
        (tmp_path / voice / "etc/txt.done.data").write_text(
            '( arctic_a0001 "It rained, Tom." )\n( arctic_a0002 "This has no audio." )\n'
        )
    for folder, name in (("wav48", "p1_001.wav"), ("txt", "p1_001.txt")):
        (tmp_path / "VCTK-Corpus" / folder / "p1").mkdir(parents=True)
        (tmp_path / "VCTK-Corpus" / folder / "p1" / name).write_text("Call home.\n")
    assert [(r.id, r.speaker, " ".join(r.words)) for r in sources.speech(tmp_path)[0]] == [
        ("cmu_us_bdl_arctic-arctic_a0001", "cmu_us_bdl_arctic", "it rained tom"),
        ("cmu_us_slt_arctic-arctic_a0001", "cmu_us_slt_arctic", "it rained tom"),
        ("p1_001", "p1", "call home"),
    ]


def test_grid_gives_its_letters_as_the_dictionary_writes_them(tmp_path, write):
    write("alignments/s1/bbaf2n.align", "0 9 sil\n9 20 bin\n20 25 sp\n25 30 f\n30 41 two\n")
    write("alignments/s1/lost.align", "0 9 now\n")
    write("s1/bbaf2n.mpg", "")
    (found,) = sources.speech(tmp_path)[0]
    assert (found.speaker, found.words) == ("grid-s1", ("bin", "f.", "two"))


@pytest.mark.parametrize(
    ("phones", "seconds", "found"),
    [
        ("T IY M", 0.1, [("t.", 0.0, 0.2)]),
        ("T IY M", 0.05, []),
        ("W EH L", 0.1, [("l.", 0.1, 0.3)]),
        ("S IH T IY", 0.25, [("e.", 0.8, 1.0)]),
    ],
)
def test_letters_are_cut_from_the_clear_ends_of_words(phones, seconds, found):
    timed = [Phone(name, n * seconds, (n + 1) * seconds) for n, name in enumerate(phones.split())]
    wanted = {("T", "IY"): ["t."], ("EH", "L"): ["l."], ("IY",): ["e."]}
    spans = splicing.spans(Word("", 0, 1, 1, tuple(timed)), wanted)
    assert [(name, round(start, 2), round(end, 2)) for name, start, end in spans] == found


def test_spliced_strings_are_heard_as_their_words_and_kept(corpora, tmp_path):
    names = {"2": "two", "4": "four", "9": "nine"}
    paths = sorted(corpora.glob("fsdd/recordings/[249]_jackson_2?.wav"))
    recordings = [Recording(p.stem, p, "jackson", (names[p.name[0]],)) for p in paths]
    strings = splicing.spliced(recordings, tmp_path, 1)
    recognizer = Recognizer(
        f"#JSGF V1.0; public <a> = ({' | '.join(names.values())})+;", "en-neural"
    )
    digits = [s for s in strings if set(s.words) <= set(names.values())]
    assert digits and [recognizer.recognize(s.path).text for s in digits] == [
        " ".join(s.words) for s in digits
    ]
    assert splicing.spliced([], tmp_path, 1) == strings
    with pytest.raises(InputError, match="--splice"):
        splicing.spliced(recordings[:1], tmp_path / "few", 1)
