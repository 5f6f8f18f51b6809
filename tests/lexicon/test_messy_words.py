import json

import pynini
import pytest

from wfst_asr import InputError, Recognizer, load_grammar
from wfst_asr.lexicon.dictionary import Dictionary

CALL = (
    "#JSGF V1.0; public <a> = please call <who> {who} at the (office | home) {at}; <who> = <VOID>;"
)
ODD = ["客厅", "💡 ⭐", "{open}", "x" * 5000]


@pytest.fixture(scope="module")
def caller(model):
    return Recognizer(CALL, model)


@pytest.mark.parametrize(
    "entry",
    ["💡 the doctor", "the . doctor -", "the Doctor™ ❤️", "\u202athe doctor*", "the 医生 doctor"],
)
def test_signs_are_passed_over_and_kept(entry, caller, demo):
    caller.set_list("who", ["hall light", entry])
    result = caller.recognize(demo)
    assert result.slots == result.meaning == {"who": entry, "at": "office"}
    assert result.text == f"please call {entry} at the office" and len(result.words) == 7
    caller.set_list("who", ["hall light", "the doctor"])
    assert result.slot_confidence == pytest.approx(caller.recognize(demo).slot_confidence, abs=0.01)


def test_an_odd_entry_costs_no_other_and_is_named(model, write, demo, caplog):
    caller = Recognizer(CALL.replace("call", "call the doctor"), model)
    caller.set_list("who", write("l.txt", "\n".join([*ODD, "Mom", "mom ❤"])))
    assert caller.recognize(demo).slots.get("who") != "💡 ⭐"  # which would fit best, unsaid
    for line, entry in enumerate(ODD, 1):
        assert f"l.txt:{line}: '{entry}'" in caplog.text
    assert "'mom ❤' differs from 'Mom'" in caplog.text


def test_an_entry_that_is_all_said_wins(caller, demo):
    caller.set_list("who", ["the doctor 💡", "the doctor", "💡 the doctor"])
    assert caller.recognize(demo).slots["who"] == "the doctor"


def test_a_grammar_does_without_another_script(model, demo, caplog):
    grammar = "#JSGF V1.0; public <a> = please call - the (doctor | 医生) at the office;"
    assert "call - the doctor" in Recognizer(grammar, model).recognize(demo).text
    assert "'医生'" in caplog.text
    with pytest.raises(InputError, match="'医生' is not in"):
        Recognizer("#JSGF V1.0; public <a> = call 医生;", model)


def sounds(pronouncer, word):
    return [" ".join(way.phones) for way in pronouncer.pronounce(word).ways]


@pytest.mark.parametrize(
    ("written", "plain"),
    [("Weiß", "weiss"), ("Bjørn", "bjorn"), ("٣", "3"), ("ＴＶ", "TV"), ("oʼclock", "o'clock")],
)
def test_other_forms_of_letters(written, plain, model):
    pronouncer = model.pronouncer(strict=True)
    assert sounds(pronouncer, written)[:1] == sounds(pronouncer, plain)[:1] != []


@pytest.mark.parametrize(
    ("words", "phone"),
    [
        ("[unk] <unk> <UNK> [UNK]", "<garbage>"),
        ("[NOISE] <noise> ++NOISE++ ++DOOR++", "+NSN+"),
        ("[SPEECH] <SPOKEN_NOISE> [vocalized-noise] [laughter] {spn}", "+SPN+"),
        ("!SIL <sil> <s> </s>", "SIL"),
        ("[old]", "OW L D"),
    ],
)
def test_markers(words, phone, model, write):
    kaldi = write("lexicon.txt", "<unk> SPN\n[noise] NSN\n!SIL SIL\n")  # for another model
    for word in words.split():
        assert sounds(model.pronouncer(kaldi), word) == [phone]


@pytest.mark.parametrize("form", ["file", "text", "list"])
def test_a_vosk_phrase_list(form, write, model, demo):
    text = '["yes", "no thanks", "[unk]", "[NOISE] go !SIL"]'
    source = {"file": write("p.json", text), "text": text, "list": json.loads(text)}[form]
    grammar = load_grammar(source)
    parses = [grammar.parse(said).text for said in ("no thanks", "some tea", "go")]
    assert parses == ["no thanks", "[unk]", "[NOISE] go !SIL"]
    if form == "list":
        result = Recognizer(grammar, model).recognize(demo)
        assert (result.text, result.rejected) == ("[unk]", False)
    with pytest.raises(InputError, match=r"p\.json:2: not valid JSON"):
        load_grammar(write("p.json", '["yes",\n no]'))


def test_an_exact_spelling_wins(model, write):
    both = Dictionary("US Y UW EH S\nus AH S\nRome R OW M\n")
    assert [len(both[word]) for word in ("US", "us", "Us", "rome")] == [1, 1, 2, 1]
    assert list(both) == ["US", "us", "rome"]
    own = model.pronouncer(write("a.dict", "US Y UW EH S\nNice N IY S\nTOMATO T OW\nZq Z IH K"))
    assert [sounds(own, word)[0] for word in ("US", "us", "Nice", "nice", "tomato", "zq")] == [
        "Y UW EH S", "AH S", "N IY S", "N AY S", "T OW", "Z IH K",
    ]  # fmt: skip


def test_a_no_break_space_within_a_word_and_between_fields(write):
    arpa = "\\data\\\nngram 1=3\n\\1-grams:\n-1 </s>\n-1\tno\xa0way\n-1\xa0yes\xa0-1\n\\end\\\n"
    grammar = load_grammar(write("a.arpa", arpa))
    assert grammar.words == ["no\xa0way", "yes"] and grammar.parse("yes no\xa0way")
    assert list(Dictionary("no\xa0way N OW W EY\nyes\xa0Y EH S\n")) == ["no\xa0way", "yes"]


def test_files_of_other_toolkits_are_named(write, tmp_path, model):
    for kind in ("sttable", "stlist"):
        with pynini.Far(str(tmp_path / kind), "w", far_type=kind) as archive:
            archive["a"] = pynini.accep("go")
    graph = Recognizer(["go home"], model).machines("HCLG")["HCLG"]
    write("ours.fst", graph.write_to_string())
    write("words.txt", "".join(f"w{n} {n}\n" for n in range(6000)))
    write("kaldi.fst", graph.set_input_symbols(None).set_output_symbols(None).write_to_string())
    write("lm.arpa", "iARPA\n\n\\data\\\nngram 1=1\n\\1-grams:\n-1 a\n\\end\\\n")
    write("lm.bin", b"mmap lm http://kheafield.com/code format version 5\n\0")
    for name, what in {
        "sttable": "archive", "stlist": "archive", "ours.fst": "HCLG", "kaldi.fst": "HCLG",
        "lm.arpa": "iARPA", "lm.bin": "KenLM",
    }.items():  # fmt: skip
        with pytest.raises(InputError, match=f"{name}: this is .*{what}"):
            load_grammar(tmp_path / name)


def test_half_an_emoji_can_be_compiled():
    assert load_grammar('["go \\ud83d"]').to_fst().input_symbols().member("\ufffd")
