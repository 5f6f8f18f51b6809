import json

import numpy as np
import pytest
from media import archived

from wfst_asr import InputError, Model, Recognizer

LETTERS = ["|", "G", "O", "N", "A"]
PIECES = ["<unk>", "▁g", "o", "▁no", "▁a"]
NEMO = "labels: [x]\ndecoder:\n  vocabulary: [' ', g, o, 'n', a]\n"


def sentence_pieces():
    pieces = (b"\n" + bytes([len(p)]) + p + b"\x15\0\0\0\0" for p in map(str.encode, PIECES))
    return b"".join(b"\n" + bytes([len(p)]) + p for p in pieces) + b"\x12\0"


# A file, the number of columns, the blank's, and those that spell "go".
SAVED = {
    "vocab.json": ('{"A": 5, "<pad>": 0, "|": 1, "G": 2, "N": 4, "O": 3}', 6, 0, [2, 3, 1]),
    "added/vocab.json": ('{"|": 0, "g": 1, "o": 2, "n": 3, "a": 4, "[PAD]": 5}', 8, 5, [1, 2]),
    "pad/vocab.json": ('{"<s>":0,"<pad>":1,"</s>":2,"<unk>":3,"g":4,"o":5,"n":6}', 7, 1, [4, 5]),
    "mms/vocab.json": ('{"eng": {"<pad>": 0, "g": 2, "o": 1, "n": 3}}', 4, 0, [2, 1]),
    "tokenizer.json": (json.dumps({"model": {"vocab": [[p, -1] for p in PIECES]}}), 6, 5, [1, 2]),
    "dict.ltr.txt": ("".join(f"{c} {90 - n}\n" for n, c in enumerate(LETTERS)), 9, 0, [5, 6, 4]),
    "counts.txt": ("| 4\nG 3\nO 2\nN 1\n", 8, 0, [5, 6, 4]),
    "from-one.txt": ("<unk> 1\ng 2\no 3\nn 4\n", 5, 0, [2, 3]),
    "labels.txt": (" \ng\no\nn\na\n", 6, 5, [1, 2, 0]),
    "tokens.txt": ("  0\ng 1\no 2\nn 3\n<blk> 4\n", 5, 4, [1, 2, 0]),
    "model_config.yaml": (NEMO, 6, 5, [1, 2, 0]),
    "model.nemo": (archived("model_config.yaml", NEMO.encode()), 6, 5, [1, 2, 0]),
    "tokenizer.vocab": ("".join(f"{p}\t{-n}\n" for n, p in enumerate(PIECES)), 6, 5, [1, 2]),
    "tokenizer.model": (sentence_pieces(), 6, 5, [1, 2]),
    "vocab.txt": ("g\n##o\nno\na\n", 6, 5, [1, 2]),
    "dict.bpe.txt": ("o 9\ng@@ 8\nno 8\n", 7, 0, [5, 4]),
}


def logits(columns, blank, said):
    path = [blank, *(column for token in said for column in (token, token, blank))]
    return 9.0 * np.eye(columns, dtype="f4")[path] + 3


def heard(model, scores):
    result = Recognizer(["go", "no"], model).decode_scores(scores)
    return result.text, result.confidence > 0.9


@pytest.mark.parametrize("name", SAVED)
def test_vocabularies_as_they_are_saved(name, write):
    content, *layout = SAVED[name]
    assert heard(Model.ctc(write(name, content)), logits(*layout)) == ("go", True)


def test_from_python(write):
    table, scores = json.loads(SAVED["vocab.json"][0]), logits(6, 0, [2, 3, 1])
    assert heard(Model.ctc(table), scores[None]) == ("go", True)
    assert heard(Model.ctc(table), np.exp(scores) / np.exp(scores).sum(1)[:, None]) == ("go", True)
    assert heard(Model.ctc(write("m/vocab.json", json.dumps(table)).parent), scores)[0] == "go"
    assert heard(Model.ctc(["<s>", "<pad>", "</s>", "<unk>", *LETTERS]), logits(9, 0, [5, 6, 4]))[1]
    for blank in ("-", "∅", "*", "ε", "PAD", "#0"):
        assert heard(Model.ctc([blank, *LETTERS]), scores) == ("go", True)
    with pytest.raises(InputError, match="check the tokens"):
        heard(Model.ctc(table), scores[:, :4])


@pytest.mark.parametrize(("blank", "column"), [("first", 0), ("N", 3), ("3", 3), ("last", 5)])
def test_a_flag_names_the_blank(blank, column, run, write, tmp_path):
    shift = int(blank == "first")
    np.save(tmp_path / "x.npy", logits(5 + (column != 3), column, [1 + shift, 2 + shift, shift]))
    options = ["--ctc", write("t.txt", "\n".join(LETTERS)), "--grammar", write("g.txt", "go\na")]
    assert run("decode", *options, "--ctc-blank", blank, tmp_path / "x.npy").stdout == "x go\n"


def test_a_wrong_blank_is_noticed(caplog):
    heard(Model.ctc(LETTERS), logits(6, 0, [0] * 9 + [2, 3]))
    assert "column 0 mostly is" in caplog.text
