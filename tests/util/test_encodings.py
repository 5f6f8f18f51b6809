import gzip

import pytest

from wfst_asr import InputError, Recognizer, load_grammar
from wfst_asr.util.encodings import text_encoding
from wfst_asr.util.files import read_text

FOREIGN = {
    "cp1251": ["включи свет", "да", "Иван"],
    "koi8-r": ["включи свет"],
    "cp1253": ["καλημέρα"],
    "cp1250": ["żółw był mały"],
    "gbk": ["打开客厅的灯", "灯", "客厅"],
    "big5": ["打開客廳的燈"],
    "cp932": ["電気をつけて", "テレビ", "はい"],
    "cp949": ["거실 불 켜", "네"],
}
WESTERN = [
    "rosé", "à côté", "Größe Füße", "informação não", "päällä hääyö", "¿Qué? ¡Él!",
    "“naïve” – l’été…", "20 °C, 5 m², 3 €, £4", "þú góður", "«Écoutez» ½", "1º 2ª",
    "Acme® Œuvre™",
]  # fmt: skip


@pytest.mark.parametrize(("name", "line"), [(n, t) for n, ts in FOREIGN.items() for t in ts])
def test_other_code_pages_must_be_named(name, line, write):
    path = write("a.txt", f"hall light\n{line}\n".encode(name))
    with pytest.raises(InputError, match=r"a\.txt:2: .*--encoding"):
        read_text(path)
    with text_encoding(name):
        assert read_text(path) == f"hall light\n{line}\n"
        for other in ("utf-8", "utf-16"):  # another file of the same run
            assert read_text(write("b.txt", f"café {line}".encode(other))) == f"café {line}"


@pytest.mark.parametrize("line", WESTERN)
def test_windows_1252_is_read_with_a_warning(line, write, caplog):
    assert read_text(write("a.txt", line.encode("cp1252"))) == line
    assert "Windows-1252" in caplog.text


def test_a_stray_byte_in_utf_8(write):
    with pytest.raises(InputError, match=r"a\.txt:2: .*not UTF-8"):
        read_text(write("a.txt", "café\nJos".encode() + b"\xe9\n"))


def test_a_named_encoding_beats_utf_8_by_chance(write):
    with text_encoding("gbk"):
        assert read_text(write("a.txt", "一".encode("gbk"))) == "一"
    with text_encoding("utf-16"):
        assert read_text(write("a.txt", "go\n\n\n\n")) == "go\n\n\n\n"


@pytest.mark.parametrize("name", ["klingon", "rot13", ""])
def test_an_unknown_encoding(name):
    with pytest.raises(InputError, match="unknown encoding"), text_encoding(name):
        pass


def test_a_gzip_bomb_is_refused(write):
    with pytest.raises(InputError, match="100 times"):
        read_text(write("a.gz", gzip.compress(b" " * (1 << 20)) * 10_000))


def test_the_option_reaches_each_file_of_a_command(run, write, demo):
    sounds = "доктор D AA K T ER\n".encode("cp1251")
    grammar = "#JSGF V1.0; public <a> = please call the <who> at the office; <who> = <VOID>;"
    who = write("who.txt", "доктор".encode("cp1251"))
    given = ["--grammar", write("g.gram", grammar), "--lexicon", write("d.dict", sounds)]
    given += ["--list", f"who={who}", demo]
    assert "the доктор at" in run("decode", *given, "--encoding", "cp1251").stdout
    assert "d.dict:1: " in run("decode", *given).stderr
    assert "unknown encoding" in run("score", who, who, "--encoding", "x").stderr
    assert load_grammar(who, encoding="cp1251").words == ["доктор"]
    recognizer = Recognizer(grammar, lexicon=given[3], encoding="cp1251")
    recognizer.set_list("who", who)
    assert "доктор" in recognizer.recognize(demo).text
