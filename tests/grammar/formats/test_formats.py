import gzip

import pynini
import pytest

from wfst_asr import InputError, load_grammar

SAPI = """\
; a comment
[Grammar]
LangID=1033
Type=CFG

[<start>]
<Start> = [opt] please call <Name> "(dialling)"  // another
<START> = go [1+] up [0+] down ... now
<Start> = page (Tens) [opt] (units)

[(Tens)]
20=twenty
30=thirty
[(Units)]
1=one

[Lists]
=Name
[name]
=Ann Lee
=Bo
"""


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8"])
def test_sapi(encoding, write, tmp_path):
    grammar = load_grammar(write("g.txt", SAPI.replace("\n", "\r\n").encode(encoding)))
    grammar.save(tmp_path / "G.fst")
    for loaded in (grammar, load_grammar(tmp_path / "G.fst")):
        assert loaded.parse("please call ann lee").text == "please call Ann Lee (dialling)"
        assert loaded.parse("go up up down any old words now").text == "go up up down ... now"
        assert loaded.parse("go up now") and not loaded.parse("go down now")
        assert loaded.parse("page thirty one").slots == {"value": "31"}
        assert loaded.parse("call cy", lists={"Name": ["Cy"]})
        assert not loaded.parse("call bo", lists={"Name": []})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<Name> ", "<Nome> ", ":7: .*<nome> is not defined"),
        ("[1+]", "[2+]", r":8: '\[2\+\]' is not understood"),
        ("20=", "x=", ":12: expected a whole number"),
        ("[<start>]", "[<Other>]", ":7: this line defines <start>"),
    ],
)
def test_sapi_errors(old, new, message, write):
    with pytest.raises(InputError, match=message):
        load_grammar(write("g.txt", SAPI.replace(old, new)))


def test_jsgf_imports_and_qualified_names(write):
    write("com/acme/polite.gram", "grammar com.acme.polite; public <start> = please; <own> = x;")
    write(
        "colours.gram",
        "#JSGF V1.0 ISO-8859-1;\ngrammar colours; public <c> = rosé;".encode("latin-1"),
    )
    write("shirts.gram", "grammar shirts; import <main.*>; public <c> = plain | not <stop>;")

    def main(rule):
        imports = "import <com.acme.polite.start>; import <colours.*>; import <shirts.c>;"
        text = f"#JSGF V1.0;\ngrammar main; {imports}\npublic <a> = {rule}; public <stop> = stop;"
        return load_grammar(write("main.gram", text))

    grammar = main(
        "<start> <colours.c> <shirts.c> <com.acme.polite.start> <polite.start> <main.stop>"
    )
    assert grammar.parse("please rosé not stop please please stop").rule == "a"
    assert grammar.parse("stop").rule == "stop"
    for rule, message in [
        ("<c>", "could be"),
        ("<polite.own>", "not public"),
        ("<no.x>", "not found"),
    ]:
        with pytest.raises(InputError, match=f"main.gram:3: .*{message}"):
            main(rule)


FSG = "FSG_BEGIN lamp\nNUM_STATES 4\nSTART_STATE 0\nFINAL_STATE 3\n# arcs\nTRANSITION 0 1 1.0 lights\nT 1 2 .5 on\nT 1 2 .5 off\nT 2 3 1\nFSG_END\n"  # noqa: E501


@pytest.mark.parametrize(
    "text",
    [
        "lights on\n\n  Lights   off\nlights on",
        FSG,
        "0 1 lights\n1 2 on 0.5\n1 2 off\n2\n",
        "7\t1\tlights\tlights\n1 2 on on 0.5\n1 3 off off\n3 2 <eps> <eps>\n2 0.1\n",
    ],
)
def test_phrases_fsg_and_openfst_text(text, write):
    for data in (text.encode(), gzip.compress(text.encode())):
        grammar = load_grammar(write("g.txt", data))
        assert grammar.parse("lights on") and grammar.parse("lights off")
        assert not grammar.parse("lights")


def test_numbered_labels_and_translations(write):
    write("words.txt", "<eps> 0\nyes 1\nOK 2\n#0 3\n")
    assert load_grammar(write("g.att", "0 1 3 0\n1 2 1 1\n2\n")).parse("yes")
    binary = write("g.fst", pynini.cross("[1]", "[2]").write_to_string())
    assert load_grammar(binary).parse("yes").slots == {"output": "OK"}


def test_left_and_right_recursion_are_finite_and_self_embedding_needs_a_depth():
    assert load_grammar("public <a> = <a> x | <b>;\n<b> = y <b> | z;").to_fst().num_states() < 6
    nested = load_grammar("public <e> = <e> plus <e> | open <e> close | one;\n")
    assert nested.parse("open " * 40 + "one plus one" + " close" * 40)
    assert not nested.parse("open open one close")
    with pytest.raises(InputError, match=r"<e> refers to itself.*--depth"):
        nested.to_fst()
    limited = load_grammar(nested.to_fst(depth=2))
    assert limited.parse("open open one close close")
    assert not limited.parse("open open open one close close close")
