import pytest

from wfst_asr import InputError, Recognizer

SAID = "please call the doctor at the office"
LISTED = "grammar phone;\npublic <call> = please call <who> {who} at the office; <who> = <VOID>;"


def test_grammars_and_rules_switch_between_utterances(dialling, model, demo):
    recognizer = Recognizer(dialling, model)
    recognizer.add_grammar(["please call a doctor at the office"], "other")

    def origin():
        result = recognizer.recognize(demo)
        return result.grammar, result.rule

    assert origin() == ("voice_dialling", "call")
    recognizer.disable("voice_dialling", "call")
    assert origin() == ("other", None)
    recognizer.enable("voice_dialling", "<call>")
    assert origin() == ("voice_dialling", "call")
    recognizer.disable("voice_dialling")
    assert origin() == ("other", None)
    recognizer.remove_grammar("other")
    with pytest.raises(InputError, match="no grammar is on"):
        origin()
    with pytest.raises(InputError, match="call, dial, control"):
        recognizer.enable("voice_dialling", "cal")


@pytest.mark.parametrize("options", [{}, {"cache_mb": 0}, {"precompose": True}])
def test_a_list_equals_the_same_words_written_in(options, model, demo):
    recognizer = Recognizer(LISTED, model, **options)
    assert not recognizer.recognize(demo).complete
    recognizer.set_list("who", ["Mom", "the doctor", " ", "the doctor"])
    listed = recognizer.recognize(demo)
    written = Recognizer(LISTED.replace("<VOID>", "Mom | the doctor"), model).recognize(demo)
    assert (listed.text, listed.slots, listed.grammar) == (SAID, {"who": "the doctor"}, "phone")
    assert listed.cost == pytest.approx(written.cost, abs=0.01)
    with pytest.raises(InputError, match="예"):
        recognizer.set_list("who", ["예"])
    assert recognizer.recognize(demo).text == SAID


def test_a_change_compiles_nothing_else(dialling, model, demo, monkeypatch):
    recognizer = Recognizer(dialling, model)
    recognizer.recognize(demo)
    pronounced = []
    monkeypatch.setattr(
        "wfst_asr.lexicon.pronouncer.Pronouncer.pronounce_all",
        lambda self, words, *_: {
            word: model.dictionary[word] for word in words if not pronounced.append(word)
        },
    )
    recognizer.set_list("contacts", ["alice", "bob"])
    recognizer.disable("voice_dialling", "dial")
    assert recognizer.recognize(demo).text == SAID
    assert pronounced == ["alice", "bob"]


def test_an_added_pronunciation_reaches_loaded_grammars(model, demo):
    recognizer = Recognizer(LISTED, model)
    recognizer.set_list("who", ["the daughter", "the boss"])
    assert recognizer.recognize(demo).slots == {"who": "the daughter"}
    recognizer.add_word("boss", "D AA K T ER")
    assert recognizer.recognize(demo).slots == {"who": "the boss"}


@pytest.mark.parametrize("cache_mb", [0, 256])
def test_self_embedding_rules_are_decoded_on_a_stack(cache_mb, model, demo):
    rule = "public <s> = please <s> office | call <s> the | the <s> {inside} at | doctor;\n"
    result = Recognizer(rule, model, cache_mb=cache_mb).recognize(demo)
    assert (result.text, result.slots) == (SAID, {"inside": "doctor"})


def test_a_wildcard_absorbs_other_speech(model, demo):
    grammar = "public <a> = <GARBAGE> (doctor | dentist) {who} <GARBAGE>;\n"
    result = Recognizer(grammar, model).recognize(demo)
    assert result.text == "... doctor ..."
    assert result.words[1].start == pytest.approx(0.82, abs=0.1)


def test_lists_rules_and_several_grammars_from_the_command_line(run, demo, dialling, write):
    arguments = [
        "--grammar",
        dialling,
        "--grammar",
        write("a.gram", LISTED.replace("<call>", "<ring>")),
    ]
    arguments += ["--list", f"who={write('names', 'the Doctor')}", "--rule", "ring"]
    assert run("decode", *arguments, demo).stdout == "demo please call the Doctor at the office\n"
    assert run("decode", demo).exit_code == 2
