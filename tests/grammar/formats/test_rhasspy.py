import pytest

from wfst_asr import InputError, load_grammar

SENTENCES = """\
; the lights
[Light]
state = (on | off
    | out:off){state}
turn <state> [the:] ($room){room!upper} [(0..100,5){level} percent]
\\[please] (living room):(den one){room} <Other.unit>{unit:x}

[Other]
unit = "lamp"  ; as other .ini files have it
[the] (one: hundred:100 | 7){n!int} (:1.5 ish){f!lower} [now]{when}
(yes:true | no:0){sure!bool} (two:2)!float{x!object!unit,m} ($rhasspy/days){day}
call ($who){who} (:){none}
"""


def test_tags_substitutions_converters_and_slots(write, caplog):
    write("p/slots/room", "kitchen\n\n(bed | sleeping) room:\n(down stairs):cellar\n")
    write("p/intents/more.ini", "[Other]\nstop")
    path = write("p/sentences.ini", SENTENCES)
    grammar = load_grammar(path.parent)
    said = {
        "turn out the down stairs ten percent": {"state": "off", "room": "CELLAR", "level": 10},
        "turn on sleeping room": {"state": "on", "room": "SLEEPING"},
        "please living room lamp": {"room": "den one", "unit": "x"},
        "the one hundred ish": {"n": 100, "f": "1.5 ish"},
        "seven ish now": {"n": 7, "f": "1.5 ish", "when": "now"},
        "no two monday": {"sure": False, "x": {"unit": "m", "value": 2.0}, "day": "Monday"},
        "stop": {},
    }  # fmt: skip
    assert {sentence: grammar.parse(sentence).meaning for sentence in said} == said
    assert [grammar.parse(s).intent for s in ("turn on kitchen", "stop")] == ["Light", "Other"]
    assert not grammar.parse("turn on kitchen forty six percent")
    assert "no file slots/who" in caplog.text
    lists = {"who": ["Ann"], "room": ["loft"]}
    assert load_grammar(path).parse("call ann", lists=lists).meaning == {"who": "Ann"}
    assert grammar.parse("turn on loft", lists=lists).meaning["room"] == "LOFT"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a (b", r"expected '\)'"),
        ("a <b>", "the rule <A.b> is not defined"),
        ("a{x!mine}", "there is no converter !mine"),
        ("a{x!int}", "!int cannot convert 'a'"),
        ("$../secret", "is no slot"),
        ("9..1", "holds no number"),
    ],
)
def test_errors(line, message, write):
    with pytest.raises(InputError, match=f"s.ini:3: .*{message}"):
        load_grammar(write("s.ini", f"[A]\nok\n{line}")).parse("a")
