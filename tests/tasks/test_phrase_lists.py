import pytest

from wfst_asr import InputError, Recognizer
from wfst_asr.tasks.phrase_lists import read_phrases


def test_each_way_to_write_a_threshold(write, caplog):
    text = "# wake\nsmart  mirror /0.6/\ncomputer .9 # strict\nchannel 5\nhey\t0.8\nlights/0/\n"
    expected = {"smart mirror": 0.6, "computer": 0.9, "channel 5": None, "hey": 0.8, "lights": 0}
    assert read_phrases(write("p", text)) == expected and not caplog.text


def test_pocketsphinx_thresholds_give_way_to_the_common_one(write, caplog):
    text = "a /1e-20/\r\nb/1E+5/\r\nc /1.0/\r\nd /0.00001/\r\ne /0.5/\r\n"
    assert read_phrases(write("p", text)) == dict.fromkeys("abcd") | {"e": 0.5}
    assert "p:1: PocketSphinx's thresholds" in caplog.text
    assert read_phrases(write("p", "a /1/")) == {"a": None}


@pytest.mark.parametrize(
    "line",
    [
        "b /high/",
        "b /1e-20",
        "/0.5/",
        "b /75/",
        "b -0.5",
        "b //",
        "b /0,5/",
        "A /0.2/",
        "b,0.5",
        "b\t0,5",
    ],
)
def test_a_bad_line_is_named(write, line):
    with pytest.raises(InputError, match="p:2: "):
        read_phrases(write("p", f"a /0.5/\n{line}\n"))


def test_each_phrase_is_held_to_its_own_threshold(write, demo, run):
    recognizer = Recognizer(model="en-neural")

    def found(phrases, **options):
        return [hit.phrase for hit in recognizer.spot(demo, phrases=phrases, **options)]

    assert found({"doctor": 0, "office": 0}, threshold=1) == ["doctor", "office"]
    assert found({"doctor": 1, "office": None}, threshold=0) == ["office"]
    path = write("p", "doctor /0/\noffice /0.99999/")
    assert found(path) == ["doctor"]
    with pytest.raises(InputError, match="from 0 to 1"):
        found({"doctor": 75})
    done = run("spot", "--model", "en-neural", "--phrases", path, demo)
    assert [line.split()[-1] for line in done.stdout.splitlines()] == ["doctor"]
    assert run("spot", demo).exit_code == 2
