import pytest

from wfst_asr import InputError, load_grammar

FOREIGN = {
    "yaml": "name: my app\nversion: 2\nservices:\n  - web\n",
    "list.yaml": "- lights on\n- lights off\n",
    "ini": "[server]\nhost = example\nport: 80\n",
    "json": '{\n"commands": ["yes", "no"]\n}',
    "rows.json": '[{"say": "yes"}]',
    "numbers.json": "[1, 2]",
    "xml": "<commands>\n<say>yes</say>\n</commands>\n",
    "page.xml": '<html lang="en"><p>yes</p></html>',
}


@pytest.mark.parametrize("suffix", FOREIGN)
def test_other_data_is_never_taken_for_phrases(suffix, write):
    for name in (f"g.{suffix}", "g.txt"):
        with pytest.raises(InputError, match=name):
            load_grammar(write(name, FOREIGN[suffix]))


@pytest.mark.parametrize(
    "text",
    ["[unk]\nyes", "note: milk\nyes\nno", "<s> no </s>\nyes\n<s> hi </s>", "[old] lamp\nyes"],
)
def test_phrases_that_look_a_little_like_data(text, write):
    parse = load_grammar(write("g.txt", text)).parse("yes")
    assert (parse.rule, parse.intent) == (None, None)


def test_without_files_text_is_text_and_no_file_is_read(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write("b.gram", "#JSGF V1.0; grammar b; public <x> = secret;")
    write("slots/s", "secret")
    write("words.txt", "<eps> 0\nsecret 1\n")
    for source in (
        path,
        "#JSGF V1.0; import <b.x>; public <a> = <x>;",
        "#JSGF V1.0; public <a> = <b.x>;",
        "#ABNF 1.0;\nlanguage en; root $a; $a = $<b.gram#x>;",
    ):
        with pytest.raises(InputError, match=r"no file is read|none is read"):
            load_grammar(source, files=False)
    for text in ("[A]\n$s", "0 1 1 1\n1\n", "b.gram"):
        assert load_grammar(text).parse("secret")
        assert not load_grammar(text, files=False).parse("secret")
    assert load_grammar("en-us", files=False).words == ["en-us"]
    number = "#JSGF V1.0; import <builtin.*>; public <a> = <number> {n} <builtin.boolean> {b};"
    assert load_grammar(number, files=False).parse("two no").meaning == {"n": 2, "b": False}
    assert load_grammar("builtin:digits?length=2").parse("oh two").meaning == "02"


def test_the_reported_cases(corpora):
    if not (folder := corpora.parent / "cases" / "meaning").is_dir():
        pytest.skip("the reported cases are absent")
    dim = {"name": "desk lamp", "brightness": 45, "domain": "light"}
    tea = {"size": "L", "drink": "tea", "hot": True}
    for name, said, intent, meaning in [
        ("default-then-override.grxml", "large tea", None, tea),
        ("rule-values.grxml", "from denver to salem", None, {"from": "DEN", "to": "salem"}),
        ("sum.grxml", "forty two", None, 42),
        ("literals.grxml", "no way", None, "no"),
        ("after-optional.grxml", "stop", None, {"action": "stop"}),
        ("sapi5.xml", "move down", None, {"way": "S"}),
        ("sentences.ini", "set volume to forty two", "SetVolume", {"volume": 42}),
        ("home.yaml", "turn on the big lights", "SwitchOn", {"name": "light.ceiling"}),
        ("home.yaml", "dim the desk lamp to forty five percent", "Dim", dim),
        ("home.yaml", "add brown rice to the list", "Remember", {"item": "brown rice"}),
    ]:  # fmt: skip
        parse = load_grammar(folder / name).parse(said)
        assert (parse.intent, parse.meaning) == (intent, meaning)
